"""Typical years: dates without a year, or whose months each come from another."""

from dataclasses import replace

import numpy as np

from gridnest_data.arrays import Floats, Ints
from gridnest_data.clock import DAY_S, LEAP_YEAR
from gridnest_data.readers.row_times import RowTimes


def _months(day_s: Floats) -> tuple[Ints, Ints]:
    """Months since 1970, and days since the first of the month."""
    days = (day_s // DAY_S).astype(np.int64).astype("M8[D]")
    months = days.astype("M8[M]")
    return months.astype(int), (days - months).astype(int)


def has_mixed_years(times: RowTimes) -> bool:
    """Whether the months follow on each other while the years jump about."""
    months = _months(times.day_s[np.diff(times.day_s, prepend=np.nan) != 0])[0]
    moves = np.diff(months)[np.diff(months) != 0]
    is_one_year = (moves % 12 == 1).all() and months[0] % 12 + len(moves) < 12
    return bool(is_one_year and ((moves < 0).any() or np.count_nonzero(moves != 1) > 1))


def in_typical_year(times: RowTimes) -> RowTimes:
    """In a year that has a 29 February only if the file has."""
    months, days = _months(times.day_s)
    year = LEAP_YEAR + (not ((months % 12 == 1) & (days == 28)).any())
    firsts = (12 * (year - 1970) + months % 12).astype("M8[M]").astype("M8[D]").astype(int)
    return replace(times, day_s=DAY_S * (firsts + days).astype(float), anchor="year")
