"""Scenarios from history: whole days of a time series, and whole sessions of a charging log."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial

import numpy as np

from gridnest_data.arrays import Floats, Ints
from gridnest_data.clock import DAY_S, HOUR_S, Times, moment_at, wall_seconds
from gridnest_data.errors import InputError
from gridnest_data.horizon import Horizon
from gridnest_data.series import Series
from gridnest_data.timeline import lead_s

MAX_DAY_VALUES = 100_000_000  # days times columns times steps


@dataclass(frozen=True, eq=False, kw_only=True)
class Sessions:
    """The usable rows of a charging log, on the local clock."""

    source: str
    day: Ints  # of the arrival, since 1970
    arrival_hour: Floats  # since that day's midnight
    stay_hours: Floats
    energy_kwh: Floats
    power_kw: Floats  # NaN where the log has none
    offset_s: Floats  # of the arrival from UTC; NaN where the log has none
    zone: str | None = None
    rejected: dict[str, int] = field(default_factory=dict)  # the other rows, by cause
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.day)

    @property
    def arrivals(self) -> Times:
        return Times(self.day * DAY_S + self.arrival_hour * HOUR_S, self.offset_s, self.zone)

    def take(self, rows: Ints) -> "Sessions":
        """The given sessions, by index or mask."""
        columns = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **columns)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Days:
    """Stretches of a series, each as long as the horizon and from the same time of day."""

    values: Floats  # (day, column, step)
    dates: tuple[datetime, ...]  # the start of each
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.values)


def whole_days(series: Series, horizon: Horizon) -> Days:
    """Every complete stretch of the series. Those with a gap or a duplicate are counted."""
    if series.anchor not in ("date", "year", "midnight"):
        raise InputError(
            f"{series.source} has no dates, so it cannot be cut into days. Add a column of dates."
        )
    notes: list[str] = []
    first_s = wall_seconds(horizon.start) + lead_s(series.source, series.times, horizon, notes)
    edges_s = horizon.on_wall_clock(60 * horizon.step_minutes * np.arange(horizon.steps + 1))
    first_day, last_day = (
        (ends_s[row] + series.offset_s[row]) // DAY_S
        for ends_s, row in ((series.begin_s, 0), (series.end_s, -1))
    )
    clock_s = DAY_S * np.arange(first_day, last_day + 1) + first_s % DAY_S
    start_s = series.instants(clock_s)
    inside = (start_s >= series.begin_s[0]) & (start_s + edges_s[-1] <= series.end_s[-1])
    if inside.sum() * len(series.columns) * horizon.steps > MAX_DAY_VALUES:
        raise InputError(
            f"{series.source}: its days times columns times the horizon's steps are past the limit "
            f"of {MAX_DAY_VALUES:,} values. Choose fewer columns or a shorter history."
        )
    values, dates, faulty = [], [], []
    for clock, start in zip(clock_s[inside], start_s[inside], strict=True):
        try:
            values.append(horizon.wall_means(partial(series.means, after_s=start)))
            dates.append(moment_at(clock))
        except InputError:
            faulty.append(moment_at(clock))
    if not values:
        raise InputError(
            f"{series.source} has no complete stretch of {edges_s[-1] / HOUR_S:g} hours from "
            f"{horizon.start:%H:%M}. Give a longer history, or set `fill_gap_minutes`."
        )
    notes += [
        f"{series.source}: {len(values):,} days are used, and {len(faulty):,} with a gap or a "
        f"duplicate are left out (the first is {day:%Y-%m-%d})."
        for day in faulty[:1]
    ]
    return Days(np.array(values), tuple(dates), tuple(notes))
