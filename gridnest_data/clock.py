"""Wall clocks, UTC offsets and the days on which clocks change.

A time is held as seconds since 1970 on its wall clock, with an offset; their difference is the
instant. An unknown offset is NaN.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from gridnest_data.arrays import Bools, Floats

HOUR_S = 3600
DAY_S = 86400
LEAP_YEAR = 2000  # stands in where dates have no year
STEP_START = "start of the step"  # what a result calls its times
_WEEK_S = 7 * DAY_S
_EPOCH = datetime(1970, 1, 1)


def wall_seconds(moment: datetime) -> float:
    return (moment.replace(tzinfo=None) - _EPOCH).total_seconds()


def moment_at(clock_s: float, offset_s: float = np.nan) -> datetime:
    zone = None if np.isnan(offset_s) else timezone(timedelta(seconds=float(offset_s)))
    return (_EPOCH + timedelta(seconds=float(clock_s))).replace(tzinfo=zone)


def spelled(moment: datetime) -> str:
    return moment.isoformat(" ", "seconds" if moment.second else "minutes")


def fixed_zone(offset_s: float) -> str:
    """The name of a zone without clock changes, such as UTC+01:00."""
    return timezone(timedelta(seconds=float(offset_s))).tzname(None)


@lru_cache(maxsize=64)
def _rules(zone: str) -> tzinfo:
    if zone.startswith(("UTC+", "UTC-")):
        return datetime.strptime(zone[3:], "%z").tzinfo or UTC
    return ZoneInfo(zone)


def _offset(zone: str, clock_s: float, fold: int = 0) -> float:
    moment = _EPOCH + timedelta(0, float(clock_s))
    offset = _rules(zone).utcoffset(moment.replace(fold=1) if fold else moment)
    return offset.total_seconds() if offset else 0.0


def standard_offset(zone: str) -> float:
    """Without summer time, in either hemisphere."""
    return min(_offset(zone, wall_seconds(datetime(2025, month, 1))) for month in (1, 7))


@lru_cache(maxsize=16384)
def _steady_offset(zone: str, week: float) -> float | None:
    """None if the clocks change in that week since 1970. They never do so twice in one."""
    first_s = _offset(zone, week * _WEEK_S)
    return first_s if first_s == _offset(zone, (week + 1) * _WEEK_S - 1, fold=1) else None


@lru_cache(maxsize=65536)
def clock_change(zone: str, day_s: float) -> tuple[float, float] | None:
    """When the skipped or repeated time of that day begins, and by how much the clock moves."""
    if _steady_offset(zone, day_s // _WEEK_S) is not None:
        return None
    if _offset(zone, day_s) == _offset(zone, day_s + DAY_S - 1, fold=1):
        return None
    for clock_s in np.arange(day_s, day_s + DAY_S, 900):
        if move_s := _offset(zone, clock_s, fold=1) - _offset(zone, clock_s):
            return float(clock_s), move_s
    return None


def changes_between(zone: str, from_s: float, to_s: float) -> list[tuple[float, float]]:
    """The instants at which the clocks change on these days, and by how much they move."""
    days_s = DAY_S * np.arange(from_s // DAY_S, to_s // DAY_S + 1)
    changes = filter(None, (clock_change(zone, day_s) for day_s in days_s.tolist()))
    return [(at_s - min(move_s, 0) - _offset(zone, at_s), move_s) for at_s, move_s in changes]


def offsets_on_clock(zone: str, clock_s: Floats, second_pass: Bools | None = None) -> Floats:
    """The offset of each wall time: NaN if the clock skipped it, the earlier if it came twice."""
    offsets = np.full(len(clock_s), np.nan)
    known = np.flatnonzero(~np.isnan(clock_s))
    days, day = np.unique(clock_s[known] // DAY_S * DAY_S, return_inverse=True)
    daily = (_steady_offset(zone, s // _WEEK_S) or _offset(zone, s) for s in days.tolist())
    offsets[known] = np.fromiter(daily, float)[day]
    changing = np.array(
        [clock_change(zone, day_s) is not None for day_s in days.tolist()], dtype=bool
    )
    for row in known[changing[day]]:
        before, after = (_offset(zone, clock_s[row], fold) for fold in (0, 1))
        later = second_pass is not None and second_pass[row]
        offsets[row] = np.nan if after > before else after if later else before
    return offsets


def offsets_at_instants(zone: str, instant_s: Floats) -> Floats:
    def offsets(instants_s: Floats) -> Floats:
        epoch, rules = _EPOCH.replace(tzinfo=UTC), _rules(zone)
        found = (
            (epoch + timedelta(0, s)).astimezone(rules).utcoffset() for s in instants_s.tolist()
        )
        return np.array([offset.total_seconds() if offset else 0.0 for offset in found])

    found, rows = np.empty(len(instant_s)), np.arange(len(instant_s))
    for length_s in (_WEEK_S, DAY_S, 900):  # ever closer to the changes
        spans, span = np.unique(np.nan_to_num(instant_s[rows]) // length_s, return_inverse=True)
        first, last = offsets(spans * length_s), offsets((spans + 1) * length_s)
        found[rows] = first[span]
        rows = rows[(first != last)[span]]
    return np.where(np.isnan(instant_s), np.nan, found)


@dataclass(frozen=True, eq=False)
class Times:
    """A column of date-times, with an offset for all of them or for none."""

    clock_s: Floats
    offset_s: Floats
    zone: str | None = None

    @property
    def instant_s(self) -> Floats:
        return self.clock_s - np.nan_to_num(self.offset_s)

    @property
    def has_offsets(self) -> bool:
        return not np.isnan(self.offset_s).all()

    def at(self, row: int) -> datetime:
        return moment_at(self.clock_s[row], self.offset_s[row])

    def zoned(self, start: datetime) -> datetime:
        """`start` with a UTC offset. Without one of its own, it is on the clock of these times."""
        start_s = wall_seconds(start)
        if start.tzinfo is not None or not self.has_offsets:
            return start
        if self.zone is not None:
            return moment_at(start_s, _offset(self.zone, start_s))
        return moment_at(start_s, self.offset_s[np.nanargmin(np.abs(self.clock_s - start_s))])
