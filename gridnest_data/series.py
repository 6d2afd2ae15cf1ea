"""A time series, and its values on the steps of a horizon."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Literal

import numpy as np

from gridnest_data.arrays import Floats, Ints
from gridnest_data.clock import DAY_S, Times, moment_at, offsets_at_instants, spelled, wall_seconds
from gridnest_data.errors import InputError
from gridnest_data.horizon import Horizon
from gridnest_data.names import key, listed, no_such_column, quoted
from gridnest_data.units import Unit

# What times count from: 1970; 1970, in a year that stands for any; midnight of the horizon's first
# day; the horizon's start; or the horizon's start, in steps of the horizon instead of seconds.
Anchor = Literal["date", "year", "midnight", "start", "step"]
_SLACK_S = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """Values that each hold from `begin_s` to `end_s`, in order of time.

    These count elapsed time, and adding `offset_s` gives the wall clock. Gaps, duplicates and
    missing values (NaN) are kept, and refused only when a horizon needs that time.
    """

    source: str
    columns: tuple[str, ...]
    values: Floats  # (row, column)
    begin_s: Floats
    end_s: Floats
    offset_s: Floats
    lines: Ints  # of each row in the file
    anchor: Anchor = "date"
    zoned: bool = False  # whether the offsets are from UTC, or only mark clock changes
    zone: str | None = None  # whose clock it is, if that is known
    units: tuple[tuple[Unit, ...], ...] = ()  # what the file states for each column
    rating_mw: float | None = None  # of the plant, if the file states it
    row_name: str = "line"
    notes: tuple[str, ...] = ()

    @property
    def start(self) -> datetime | None:
        return self.moment(self.begin_s[0]) if self.anchor == "date" else None

    @property
    def times(self) -> Times:
        is_known = self.zoned or self.zone is not None
        offset_s = self.offset_s if is_known else np.full(len(self.offset_s), np.nan)
        return Times(self.begin_s + self.offset_s, offset_s, self.zone)

    @cached_property
    def peak(self) -> Floats:
        """The largest magnitude in each column."""
        return np.nanmax(np.abs(self.values), axis=0)

    def select(self, names: Sequence[str]) -> "Series":
        """These columns, whatever their letter case."""
        positions = {key(name): c for c, name in enumerate(self.columns) if not name[0].isdigit()}
        positions |= {name.casefold(): c for c, name in enumerate(self.columns)}
        positions |= {name: c for c, name in enumerate(self.columns)}
        chosen = []
        for name in names:
            spelling = next((s for s in (name, name.casefold(), key(name)) if s in positions), None)
            if spelling is None:
                raise no_such_column(self.source, name, self.columns)
            chosen.append(positions[spelling])
        columns = tuple(self.columns[c] for c in chosen)
        units = tuple(self.units[c] for c in chosen) if self.units else ()
        return replace(self, columns=columns, values=self.values[:, chosen], units=units)

    def single(self, horizon: Horizon) -> Floats:
        """The only column on the horizon's steps."""
        if len(self.columns) > 1:
            raise InputError(
                f"{self.source} has the columns {listed(self.columns)}, and one is needed. "
                f"Choose it beside `file`, as in `column: {self.columns[0]}`."
            )
        return self.on(horizon)[0]

    def on(self, horizon: Horizon) -> Floats:
        """The mean of each column over each step, (column, step), so energy is conserved."""
        step_s = 1.0 if self.anchor == "step" else horizon.step_minutes * 60
        series = self.dated(horizon.start, step_s * horizon.steps)
        start_s = series.locate(horizon.start)
        if self.anchor != "midnight" or self.end_s[-1] - self.begin_s[0] != DAY_S:
            return series.means(step_s * np.arange(horizon.steps + 1), start_s)
        return horizon.wall_means(
            lambda edges_s: self._repeated(*(start_s + edges_s[[0, -1]])).means(edges_s, start_s)
        )

    def dated(self, start: datetime, span_s: float = 0.0) -> "Series":
        """A typical year's days on the dates around this span. Any other series stays as it is."""
        if self.anchor != "year":
            return self
        own, firsts = np.unique((self.begin_s + self.offset_s) // DAY_S * DAY_S, return_index=True)
        groups = zip(own, np.split(np.arange(len(self.lines)), firsts[1:]), strict=True)
        known = {f"{moment_at(day_s):%m%d}": (day_s, rows) for day_s, rows in groups}
        first = wall_seconds(start) // DAY_S
        rows, shift_s = [], []
        for day_s in DAY_S * np.arange(first - 2, first + span_s // DAY_S + 3):
            name = f"{moment_at(day_s):%m%d}"
            if found := known.get(name) or known.get(name.replace("0229", "0228")):
                rows.append(found[1])
                shift_s.append(np.full(len(found[1]), day_s - found[0]))
        if not rows:
            raise InputError(
                f"{self.source} covers {self._when(self.begin_s[0])} to "
                f"{self._when(self.end_s[-1])} of a typical year, but the horizon starts at "
                f"{spelled(start)}. Change horizon.start."
            )
        series = replace(self._moved(np.concatenate(rows), np.concatenate(shift_s)), anchor="date")
        if self.zone is None:
            return series
        return replace(series, offset_s=offsets_at_instants(self.zone, series.begin_s))

    def locate(self, start: datetime) -> float:
        """`start` in elapsed time. Unless both have UTC offsets, they are on the same clock."""
        if self.anchor in ("start", "step"):
            return 0.0
        clock_s = wall_seconds(start)
        if self.anchor == "midnight":
            if self.zone is not None and start.tzinfo is not None:
                instant_s = np.array([start.timestamp()])
                clock_s = (instant_s + offsets_at_instants(self.zone, instant_s)).item()
            # A file that runs from the evening into the night goes on after midnight.
            clock_s %= DAY_S
            return clock_s + DAY_S * (
                clock_s < self.begin_s[0] and clock_s + DAY_S < self.end_s[-1]
            )
        if self.zoned and start.tzinfo is not None:
            return start.timestamp()
        return float(self.instants(np.array([clock_s]))[0])

    def instants(self, clock_s: Floats) -> Floats:
        """Wall times in elapsed time. Of a time that came twice, the first is meant."""
        rows = np.searchsorted(np.maximum.accumulate(self.end_s + self.offset_s), clock_s, "right")
        return clock_s - self.offset_s[np.minimum(rows, len(self.end_s) - 1)]

    def moment(self, instant_s: float) -> datetime:
        row = max(int(np.searchsorted(self.begin_s, instant_s, "right")) - 1, 0)
        offset_s = self.offset_s[row]
        return moment_at(instant_s + offset_s, offset_s if self.zoned else np.nan)

    def means(self, edges_s: Floats, after_s: float = 0.0) -> Floats:
        """The mean of each column between consecutive edges, (column, step)."""
        edges_s = edges_s + after_s
        first = int(np.searchsorted(self.end_s, edges_s[0] + _SLACK_S))
        last = int(np.searchsorted(self.begin_s, edges_s[-1] - _SLACK_S))
        self._check_cover(edges_s[0], edges_s[-1], first, last)
        cuts_s = np.union1d(edges_s, self.begin_s[first + 1 : last])
        rows = first + np.searchsorted(self.begin_s[first + 1 : last], cuts_s[:-1], "right")
        step = np.searchsorted(edges_s, cuts_s[:-1], "right") - 1
        shares = np.diff(cuts_s) / np.diff(edges_s)[step]
        firsts = np.searchsorted(cuts_s, edges_s[:-1])
        return np.add.reduceat(self.values[rows] * shares[:, None], firsts).T

    def faults(self, first: int = 0, last: int | None = None) -> list[str]:
        """The first duplicate, gap and missing value among these rows, each with its count."""
        begin_s, end_s = self.begin_s[first:last], self.end_s[first:last]
        found = []
        if len(rows := first + np.flatnonzero(begin_s[1:] == begin_s[:-1])):
            found.append(
                f"{self._pair(rows[0])}: duplicate time {self._when(self.begin_s[rows[0]])}"
                + _more(len(rows))
            )
        if len(rows := first + np.flatnonzero(begin_s[1:] > end_s[:-1])):
            found.append(
                f"{self._pair(rows[0])}: a gap from {self._when(self.end_s[rows[0]])} to "
                f"{self._when(self.begin_s[rows[0] + 1])}{_more(len(rows))}"
            )
        missing = np.isnan(self.values[first:last])
        if missing.any():
            row, column = np.unravel_index(np.argmax(missing), missing.shape)
            found.append(
                f"{self.row_name} {self.lines[first + row]}, "
                f"column {quoted(self.columns[column])}: "
                f"a gap, with no value for {self._when(begin_s[row])}{_more(missing.sum())}"
            )
        return found

    def _check_cover(self, from_s: float, to_s: float, first: int, last: int) -> None:
        early, late = from_s < self.begin_s[0] - _SLACK_S, to_s > self.end_s[-1] + _SLACK_S
        if early or late:
            raise self._not_covered(from_s, to_s, early)
        # A horizon that begins or ends inside a gap needs the row beyond it to name the gap.
        low = first - int(self.begin_s[first] > from_s + _SLACK_S)
        high = last + int(self.end_s[last - 1] < to_s - _SLACK_S)
        if faults := self.faults(low, high):
            remedy = (
                "Keep one row for each time"
                if "duplicate time" in faults[0]
                else "Add the values, or set `fill_gap_minutes` beside `file` to interpolate"
            )
            clocks = self.anchor == "date" and not self.zoned
            hint = " If the clocks changed then, set `timezone`." if clocks else ""
            raise InputError(f"{self.source}, {'; '.join(faults)}. {remedy}.{hint}")

    def _not_covered(self, from_s: float, to_s: float, early: bool) -> InputError:
        if self.anchor == "step":
            return InputError(
                f"{self.source} ends early: it has {self.end_s[-1]:g} steps and the horizon has "
                f"{to_s:g}. Add rows, lower horizon.steps, or say how long a row lasts with "
                "`step_minutes` beside `file`."
            )
        remedy = "Change horizon.start or horizon.steps, or extend the series"
        if self.anchor == "midnight":
            remedy += "; to count rows from the horizon's start, call the time column `step`"
        return InputError(
            f"{self.source} {'starts too late' if early else 'ends early'}: it covers "
            f"{self._when(self.begin_s[0])} to {self._when(self.end_s[-1])}, but the horizon runs "
            f"from {self._when(from_s)} to {self._when(to_s)}. {remedy}."
        )

    def _pair(self, row: int) -> str:
        return f"{self.row_name}s {self.lines[row]} and {self.lines[row + 1]}"

    def _when(self, instant_s: float) -> str:
        if self.anchor == "step":
            return f"step {instant_s + 1:g}"
        if self.anchor == "year":
            return f"{self.moment(instant_s):%d %B %H:%M}"
        if self.anchor == "date":
            try:
                return spelled(self.moment(instant_s))
            except OverflowError:
                return "beyond the calendar"
        hours, minutes = divmod(round(instant_s / 60), 60)
        return f"{hours:02}:{minutes:02}"

    def _repeated(self, from_s: float, to_s: float) -> "Series":
        """A day's profile, for as many days as the span touches."""
        days = np.arange((from_s - self.begin_s[0]) // DAY_S, (to_s - self.begin_s[0]) // DAY_S + 1)
        rows = np.tile(np.arange(len(self.lines)), len(days))
        return self._moved(rows, np.repeat(days * DAY_S, len(self.lines)))

    def _moved(self, rows: Ints, shift_s: Floats) -> "Series":
        return replace(
            self,
            values=self.values[rows],
            begin_s=self.begin_s[rows] + shift_s,
            end_s=self.end_s[rows] + shift_s,
            offset_s=self.offset_s[rows],
            lines=self.lines[rows],
        )


def _more(count: int) -> str:
    return f" (and {count - 1:,} more)" if count > 1 else ""
