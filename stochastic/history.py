"""Scenarios from history: whole days of a time series, and whole sessions of a charging log."""

from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from stochastic.arrays import Floats, Ints
from stochastic.clock import DAY_S, HOUR_S, moment_at, wall_seconds
from stochastic.errors import InputError
from stochastic.horizon import Horizon
from stochastic.series import Series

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
    rejected: dict[str, int] = field(default_factory=dict)  # the other rows, by cause
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.day)

    def take(self, rows: Ints) -> "Sessions":
        """The given sessions, by index or mask."""
        columns = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **columns)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class SessionPool:
    """Sessions laid on a horizon, in hours after its start.

    An arrival before zero means that the vehicle is already plugged in, and a departure may lie
    beyond the end. The energy is that of the whole stay.
    """

    arrival_hours: Floats
    departure_hours: Floats
    energy_kwh: Floats
    power_kw: Floats
    per_session: float  # how many of these there are for each session of the log

    def __len__(self) -> int:
        return len(self.arrival_hours)

    def draw(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> "SessionPool":
        """Sessions drawn with replacement. Each keeps its own arrival, stay, energy and power."""
        rows = rng.integers(len(self), size=shape)
        return SessionPool(
            self.arrival_hours[rows],
            self.departure_hours[rows],
            self.energy_kwh[rows],
            self.power_kw[rows],
            self.per_session,
        )


def session_pool(log: Sessions, horizon: Horizon) -> SessionPool:
    """Every way to move a logged session by whole days so that it overlaps the horizon."""
    arrival = log.arrival_hour - wall_seconds(horizon.start) % DAY_S / HOUR_S
    first_day = np.floor(-(arrival + log.stay_hours) / 24) + 1
    last_day = np.ceil((horizon.steps * horizon.step_hours - arrival) / 24) - 1
    copies = np.maximum(last_day - first_day + 1, 0).astype(int)
    if not copies.any():
        raise InputError(
            f"{log.source} has no session at the horizon's time of day, which starts at "
            f"{horizon.start:%H:%M}. Change horizon.start or horizon.steps."
        )
    rows = np.repeat(np.arange(len(log)), copies)
    copy = np.arange(len(rows)) - (np.cumsum(copies) - copies)[rows]
    arrival = arrival[rows] + 24 * (first_day[rows] + copy)
    return SessionPool(
        arrival,
        arrival + log.stay_hours[rows],
        log.energy_kwh[rows],
        log.power_kw[rows],
        len(rows) / len(log),
    )


@dataclass(frozen=True, eq=False)
class Days:
    """Stretches of a series, each as long as the horizon and from the same time of day."""

    values: Floats  # (day, column, step)
    dates: tuple[datetime, ...]  # the start of each
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Days drawn with replacement, (count, column, step). Steps and columns stay together."""
        return self.values[rng.integers(len(self), size=count)]


def whole_days(series: Series, horizon: Horizon) -> Days:
    """Every complete stretch of the series. Those with a gap or a duplicate are counted."""
    if series.anchor not in ("date", "midnight"):
        raise InputError(
            f"{series.source} has no dates, so it cannot be cut into days. Add a column of dates."
        )
    edges_s = 60 * horizon.step_minutes * np.arange(horizon.steps + 1)
    first_day, last_day = (
        (ends_s[row] + series.offset_s[row]) // DAY_S
        for ends_s, row in ((series.begin_s, 0), (series.end_s, -1))
    )
    clock_s = DAY_S * np.arange(first_day, last_day + 1) + wall_seconds(horizon.start) % DAY_S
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
            values.append(series.means(start + edges_s))
            dates.append(moment_at(clock))
        except InputError:
            faulty.append(moment_at(clock))
    if not values:
        raise InputError(
            f"{series.source} has no complete stretch of {edges_s[-1] / HOUR_S:g} hours from "
            f"{horizon.start:%H:%M}. Give a longer history, or set `fill_gap_minutes` if it has gaps."
        )
    notes = [
        f"{series.source}: {len(values):,} days are used, and {len(faulty):,} with a gap or a "
        f"duplicate are left out (the first is {day:%Y-%m-%d})."
        for day in faulty[:1]
    ]
    return Days(np.array(values), tuple(dates), tuple(notes))
