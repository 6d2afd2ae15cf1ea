"""Wall clocks, UTC offsets and the days on which clocks change.

A time is held as seconds since 1970 on its wall clock, with an offset; their difference is the
instant. An unknown offset is NaN.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from stochastic.arrays import Bools, Floats

HOUR_S = 3600
DAY_S = 86400
_EPOCH = datetime(1970, 1, 1)


def wall_seconds(moment: datetime) -> float:
    return (moment.replace(tzinfo=None) - _EPOCH).total_seconds()


def moment_at(clock_s: float, offset_s: float = np.nan) -> datetime:
    zone = None if np.isnan(offset_s) else timezone(timedelta(seconds=float(offset_s)))
    return (_EPOCH + timedelta(seconds=float(clock_s))).replace(tzinfo=zone)


def spelled(moment: datetime) -> str:
    return moment.isoformat(" ", "seconds" if moment.second else "minutes")


def _offset(zone: str, clock_s: float, fold: int = 0) -> float:
    offset = moment_at(clock_s).replace(tzinfo=ZoneInfo(zone), fold=fold).utcoffset()
    return offset.total_seconds() if offset else 0.0


@lru_cache(maxsize=65536)
def clock_change(zone: str, day_s: float) -> tuple[float, float] | None:
    """When the skipped or repeated time of that day begins, and by how much the clock moves."""
    if _offset(zone, day_s) == _offset(zone, day_s + DAY_S - 1, fold=1):
        return None
    for clock_s in np.arange(day_s, day_s + DAY_S, 900):
        if move_s := _offset(zone, clock_s, fold=1) - _offset(zone, clock_s):
            return float(clock_s), move_s
    return None


def offsets_on_clock(zone: str, clock_s: Floats, second_pass: Bools | None = None) -> Floats:
    """The offset of each wall time: NaN if the clock skipped it, the earlier if it came twice."""
    offsets = np.full(len(clock_s), np.nan)
    known = np.flatnonzero(~np.isnan(clock_s))
    days, day = np.unique(clock_s[known] // DAY_S * DAY_S, return_inverse=True)
    offsets[known] = np.array([_offset(zone, day_s) for day_s in days])[day]
    changing = np.array([clock_change(zone, day_s) is not None for day_s in days], dtype=bool)
    for row in known[changing[day]]:
        before, after = (_offset(zone, clock_s[row], fold) for fold in (0, 1))
        later = second_pass is not None and second_pass[row]
        offsets[row] = np.nan if after > before else after if later else before
    return offsets


def offsets_at_instants(zone: str, instant_s: Floats) -> Floats:
    quarters, quarter = np.unique(np.nan_to_num(instant_s) // 900 * 900, return_inverse=True)
    local = (moment_at(s).replace(tzinfo=UTC).astimezone(ZoneInfo(zone)) for s in quarters)
    offsets = np.array([wall_seconds(moment) for moment in local]) - quarters
    return np.where(np.isnan(instant_s), np.nan, offsets[quarter])


@dataclass(frozen=True, eq=False)
class Times:
    """A column of date-times, with an offset for all of them or for none."""

    clock_s: Floats
    offset_s: Floats
    zone: str | None = None

    @property
    def instant_s(self) -> Floats:
        return self.clock_s - np.nan_to_num(self.offset_s)

    def at(self, row: int) -> datetime:
        return moment_at(self.clock_s[row], self.offset_s[row])

    def hours_after(self, start: datetime) -> Floats:
        """Elapsed hours. Where only one side has an offset, both are on the same clock."""
        start_s = wall_seconds(start)
        if np.isnan(self.offset_s).all():
            return (self.clock_s - start_s) / HOUR_S
        if start.tzinfo is not None:
            start_s = start.timestamp()
        elif self.zone is not None:
            start_s -= _offset(self.zone, start_s)
        else:
            start_s -= self.offset_s[np.nanargmin(np.abs(self.clock_s - start_s))]
        return (self.instant_s - start_s) / HOUR_S
