"""Days of load, solar and wind for the market devices: the user's, or synthetic ones."""

from dataclasses import replace
from itertools import accumulate

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.clock import HOUR_S
from gridnest_data.horizon import Horizon
from gridnest_data.readers.settings import SeriesFile
from hierarchy.errors import InputError
from hierarchy.settings.market import Placement

SYNTHETIC_DAYS = 21
# Hour of the day, and a load that peaks in the early evening.
_LOAD = (0, 4, 8, 13, 16, 18, 21, 24), (0.74, 0.68, 0.88, 0.85, 0.89, 1.0, 0.92, 0.74)


def synthetic_days(source: str, horizon: Horizon, rng: np.random.Generator) -> Floats:
    """(day, step), with a mean of 1 over whole days. They are plausible, not measured."""
    start = horizon.start.hour + horizon.start.minute / 60
    middles_s = 60 * horizon.step_minutes * (np.arange(horizon.steps) + 0.5)
    hours = start + horizon.on_wall_clock(middles_s) / HOUR_S
    clock = np.arange(24 * int(hours[-1] // 24 + 2))
    memory = {"load": 0.9, "solar": 0.95, "wind": 0.97}[source]
    shocks = rng.normal(size=(len(clock), SYNTHETIC_DAYS))
    shocks[1:] *= np.sqrt(1 - memory**2)
    weather = np.array(list(accumulate(shocks, lambda last, new: memory * last + new))).T
    if source == "load":
        days = np.interp(clock % 24, *_LOAD) * (1 + 0.03 * weather)
    elif source == "solar":
        daylight = np.maximum(np.sin(np.pi * (clock % 24 - 7) / 10), 0) * (abs(clock % 24 - 12) < 5)
        days = daylight / (1 + np.exp(-weather))
    else:
        days = 1 / (1 + np.exp(0.7 - weather))
    return np.array([np.interp(hours, clock, day) for day in days]) / days.mean()


def recorded_days(
    file: SeriesFile, placement: Placement, horizon: Horizon, count: int, notes: list[str]
) -> tuple[Floats, Floats]:
    """(day, `count`, step) and each column's mean over whole days. One column serves all."""
    from gridnest_data.history import whole_days
    from gridnest_data.readers.conversion import converted
    from gridnest_data.readers.series import read_series

    plants = filter(None, (placement.solar, placement.wind))
    in_mw = any(plant.history is file and not plant.mean_mw for plant in plants)
    series = converted(
        read_series(file), file, "power" if in_mw else "shape", horizon.step_hours, notes
    )
    if len(series.columns) not in (1, count):
        raise InputError(
            f"{series.source} has {len(series.columns)} columns ({', '.join(series.columns[:8])}) "
            f"for {count} bus(es). Choose one with `column`, or list one for each bus."
        )
    first, last = placement.history_from, placement.history_to

    def chosen(span: Horizon) -> Floats:
        days = whole_days(series, span)
        notes.extend(days.notes if span is horizon else ())
        kept = [(first or d.date()) <= d.date() <= (last or d.date()) for d in days.dates]
        if not any(kept):
            raise InputError(
                f"{series.source} has no whole day from {first or 'its start'} to "
                f"{last or 'its end'}: its days run from {days.dates[0]:%Y-%m-%d} to "
                f"{days.dates[-1]:%Y-%m-%d}. Change history_from or history_to."
            )
        return np.broadcast_to(days.values[kept], (sum(kept), count, span.steps))

    notes.extend(series.notes)
    values = chosen(horizon)
    mean = chosen(replace(horizon, steps=1, step_minutes=24 * 60, shifts=())).mean(axis=(0, 2))
    if values.min() < 0 or mean.min() <= 0:
        raise InputError(
            f"{series.source}: a market's history must be at least 0 and not 0 throughout, but its "
            f"least value is {values.min():g} and its mean {mean.min():g}. Correct the file, or "
            "choose another column."
        )
    return values, mean
