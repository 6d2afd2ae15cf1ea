"""What the time columns of a table say about each row."""

import re
from dataclasses import replace

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.clock import DAY_S, HOUR_S, LEAP_YEAR, fixed_zone, offsets_on_clock
from gridnest_data.errors import InputError
from gridnest_data.names import key, listed, quoted
from gridnest_data.readers import dates
from gridnest_data.readers.publishers import ELEXON, ERCOT, NYISO, PVWATTS
from gridnest_data.readers.reshape import LABEL_NAMES
from gridnest_data.readers.row_times import RowTimes
from gridnest_data.readers.settings import SeriesFile
from gridnest_data.readers.table import Table
from gridnest_data.readers.table_times import (
    NO_ZONE,
    Zoning,
    checked_stamps,
    lacks_year,
    zoning,
)
from gridnest_data.readers.time_columns import TimeColumns, marks_end
from gridnest_data.readers.typical import has_mixed_years, in_typical_year

# `HE02`, `01 - 02`, and marks of the repeated hour such as `2B` or `02X`.
_SPELLED_HOUR = re.compile(r"(?:he?|hour)? ?(\d\d?)(\s?[-–]\s?\d\d?)? ?[abxh*]?")
# How many periods a day can have, with the 23- and 25-hour days of each.
_PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)


def read_row_times(table: Table, columns: TimeColumns, settings: SeriesFile) -> RowTimes:
    times, roles = _as_written(table, columns, settings), columns.roles
    given_by = [roles[role] for role in ("clock", "hour", "date") if role in roles]
    if times.anchor == "midnight" and times.zoning is NO_ZONE:
        return replace(times, zoning=zoning(table, *given_by))
    if times.anchor != "date":
        return times
    has_year = not lacks_year(table, roles["date"]) if "date" in roles else "year" in roles
    if not has_year or has_mixed_years(times):
        times = in_typical_year(times)
    if not np.isnan(times.offset_s).all():
        return times
    stated = zoning(table, *given_by)
    zone, publisher = stated.zones[0], table.publisher
    if publisher.name == ELEXON.name and None in stated.zones and not times.counted:
        return times  # only its periods are on the local clock
    if publisher.name == ELEXON.name and zone and times.counted:  # they count on from midnight
        times = replace(times, offset_s=offsets_on_clock(zone, times.day_s), counted=False)
    if publisher is ERCOT and (flags := table.find("dstflag", "repeatedhourflag")) is not None:
        texts, which = table.cells(flags).distinct()
        repeated = np.array([text.lower() in ("y", "true") for text in texts])[which]
        times = replace(times, repeated=repeated if repeated.any() else None)
    return replace(times, zoning=stated)


def _as_written(table: Table, columns: TimeColumns, settings: SeriesFile) -> RowTimes:
    roles = columns.roles
    stamps = checked_stamps(table, roles["date"]) if "date" in roles else None
    if stamps is not None and np.nan_to_num(stamps.time_s).any():
        if others := [table.columns[c] for c in columns.other_dates]:
            table.notes.append(
                f"{table.source}: times are from {quoted(table.columns[roles['date']])}, not from "
                f"{listed(others)}. Set `time` to change that."
            )
        ends = _stamps_are_ends(table, roles["date"], np.nan_to_num(stamps.time_s), settings)
        return RowTimes(stamps.day_s, np.nan_to_num(stamps.time_s), stamps.offset_s, ends=ends)
    day_s = _calendar_days(table, roles) if stamps is None else stamps.day_s
    no_offsets = np.full(len(table), np.nan)
    if day_s is None:
        return _undated(table, roles, settings)
    days = RowTimes(day_s, np.zeros(len(table)), no_offsets if stamps is None else stamps.offset_s)
    if "step" in roles and len(np.unique(day_s)) < len(day_s):  # such as `time` from 1 to 24
        counter = roles["step"]
        if table.named[counter] and table.numbers(counter).max() <= _PERIODS_A_DAY[-1]:
            roles = {"hour" if table.numbers(counter).max() <= 25 else "period": counter} | roles
    if times := _within_days(table, roles, settings, days):
        return times
    is_long = table.find(*LABEL_NAMES, *table.publisher.labels) is not None
    if len(table) > 2 * len(np.unique(day_s)) and not is_long:
        raise InputError(
            f"{table.source} has several rows for a day, and no column that is known to give their "
            f"times. Call one of {listed(table.columns)} `hour` or `period`, or list the columns "
            "of date and hour beside `file` with `time`."
        )
    return replace(days, ends=settings.stamps == "end")


def _calendar_days(table: Table, roles: dict[str, int]) -> Floats | None:
    parts = [role for role in ("year", "month", "day") if role in roles]
    if not parts:
        return None
    if parts[-2:] != ["month", "day"]:
        given = listed([table.columns[roles[part]] for part in parts])
        raise InputError(
            f"{table.source} gives only part of a date, in {given}. "
            "It needs the columns month and day, with or without a year, or a column of dates."
        )
    texts, which = table.cells(roles["month"]).distinct()
    names = [dates.MONTHS.get(text.lower().rstrip(".")) for text in texts]
    months = np.array(names)[which] if all(names) else table.integers(roles["month"])
    years = np.full(len(table), LEAP_YEAR)
    if "year" in roles:
        years = table.integers(roles["year"])
        table.require(
            (years >= 1800) & (years <= 2400), roles["year"], "is not a year such as 2024"
        )
    table.require((months >= 1) & (months <= 12), roles["month"], "is not a month from 1 to 12")
    days = np.clip(table.integers(roles["day"]), 0, 99)
    unique, inverse = np.unique(10_000 * years + 100 * months + days, return_inverse=True)
    midnights = [dates.midnight(n // 10_000, n // 100 % 100, n % 100) for n in unique.tolist()]
    day_s = np.array(midnights, dtype=float)[inverse]
    table.require(~np.isnan(day_s), roles["day"], "is not a day of that month")
    return day_s


def _stamps_are_ends(table: Table, column: int, time_s: Floats, settings: SeriesFile) -> bool:
    if settings.stamps:
        return settings.stamps == "end"
    ends = marks_end(table.columns[column]) or (time_s.max() == DAY_S and time_s.min() > 0)
    # Its real-time prices and fuel mix run from 00:05 to the next 00:00.
    ends |= table.publisher is NYISO and time_s[0] == 300 and time_s[-1] == 0
    if ends:
        table.notes.append(
            f"{table.source}: each time in {quoted(table.columns[column])} was read as the end of "
            "its interval. Set `stamps: start` if that is wrong."
        )
    return bool(ends)


def _within_days(
    table: Table, roles: dict[str, int], settings: SeriesFile, days: RowTimes
) -> RowTimes | None:
    """The times of day, from a clock, an hour or a period."""
    if "clock" in roles:
        time_s, offset_s, _ = dates.times_of_day(table.cells(roles["clock"]))
        table.require(
            ~np.isnan(time_s), roles["clock"], "is not a time of day. Write it like 18:00"
        )
        zoned = ~np.isnan(offset_s)
        table.require(zoned | ~zoned.any(), roles["clock"], "has no UTC offset, unlike other rows")
        ends = _stamps_are_ends(table, roles["clock"], time_s, settings)
        return replace(
            days, time_s=time_s, offset_s=offset_s if zoned.any() else days.offset_s, ends=ends
        )
    if "hour" in roles:
        time_s = _hours(table, roles, settings, days.anchor == "date") * HOUR_S
        if "minute" in roles:
            minutes = table.numbers(roles["minute"])
            table.require((minutes >= 0) & (minutes < 60), roles["minute"], "is not from 0 to 59")
            time_s += 60 * minutes
        elif "period" in roles and (
            table.publisher is ERCOT or len(np.unique(days.day_s + time_s)) < len(table)
        ):
            periods = table.integers(roles["period"])
            table.require((periods >= 1) & (periods <= 60), roles["period"], "is not from 1 to 60")
            if table.publisher is ERCOT and periods.max() <= 4:  # a file may hold a single one
                return replace(days, time_s=time_s + 900 * (periods - 1), counted=True, step_s=900)
            time_s += HOUR_S * (periods - 1) / periods.max() if periods.max() <= 12 else 0
        return replace(days, time_s=time_s, counted=True)
    if "period" in roles and days.anchor == "date":
        periods = table.integers(roles["period"])
        table.require((periods >= 0) & (periods <= 90_000), roles["period"], "is not a period")
        periods -= int(periods.min() > 0)
        step_s = 60 * (settings.step_minutes or _period_minutes(table, days.day_s, periods))
        return replace(days, time_s=periods * step_s, counted=True, step_s=step_s)
    return None


def _hours(table: Table, roles: dict[str, int], settings: SeriesFile, dated: bool) -> Floats:
    """Hours since midnight. Hour 1 of 1 to 24 is the one that ends at 01:00."""
    column = roles["hour"]
    hours, bad = table.parse_numbers(column)
    spans = False
    if bad.any():
        texts, which = table.cells(column)[bad].distinct()
        matches = [_SPELLED_HOUR.fullmatch(text.lower()) for text in texts]
        hours[bad] = np.array([int(match[1]) if match else np.nan for match in matches])[which]
        spans = any(match and match[2] for match in matches)
    most = 25 if dated else 1e6
    table.require((hours >= 0) & (hours <= most), column, "is not an hour from 0 to 23 or 1 to 24")
    name = table.columns[column]
    is_end = marks_end(name) or table.publisher is ERCOT
    is_start = re.search("^hb$|begin|start", key(name)) or table.publisher is PVWATTS
    if spans:
        return hours
    if settings.stamps:
        ends = settings.stamps == "end"
    elif hours.min() == 0 or is_start or (hours % 1).any():
        ends = hours.min() > 0 and hours.max() == 24
    elif is_end or hours.max() >= 24 or hours.min() == 1:
        ends = True
    else:
        raise table.fault(
            0,
            column,
            f"could be the hour that begins or ends at {hours[0]:02.0f}:00, as no row has hour "
            "0, 1 or 24. Say which beside `file`: `stamps: start` or `stamps: end`",
        )
    if ends and hours.max() < 24 and not settings.stamps and not is_end:
        table.notes.append(
            f"{table.source}: hour 1 was read as 00:00 to 01:00. Set `stamps: start` if it begins "
            "at 01:00."
        )
    steps = np.diff(np.unique(hours))
    return hours - ends * (steps.min() if (hours % 1).any() and len(steps) else 1)


def _period_minutes(table: Table, day_s: Floats, periods: Floats) -> float:
    """From the number of periods in a day. A lone day of up to 25 is taken to be in hours."""
    count = int(periods.max()) + 1
    if table.publisher.name == ELEXON.name and count <= 50:
        return 30
    for full in _PERIODS_A_DAY:
        if count in (full, full * 23 // 24, full * 25 // 24):
            return 1440 / full
    if day_s.min() < day_s.max() and 1440 % count == 0:
        table.notes.append(f"{table.source}: its {count} periods were read as a whole day.")
        return 1440 / count
    if count <= 25:
        table.notes.append(f"{table.source}: a period was read as an hour; see `step_minutes`.")
        return 60
    raise InputError(
        f"{table.source} has {count} periods a day, which leaves their length open. "
        "Give it beside `file`, as in `step_minutes: 30`."
    )


def _mind_empty_lines(table: Table) -> None:
    """Without times, a lost row would move every later value a step forward."""
    lines = (
        table.lines if table.heading_line is None else np.append(table.heading_line, table.lines)
    )
    spacing = np.diff(lines)
    if table.settings.where or not len(spacing) or spacing.max() == spacing.min():
        return
    where = f"{table.source}, line {lines[np.argmax(spacing)] + 1}"
    if len(table.columns) == 1:
        raise InputError(
            f"{where}: an empty line in a column without times could be a missing value. "
            "Fill it in or remove it."
        )
    table.notes.append(f"{where}: a line without values was not counted as a step.")


def _undated(table: Table, roles: dict[str, int], settings: SeriesFile) -> RowTimes:
    zeros, no_offsets = np.zeros(len(table)), np.full(len(table), np.nan)
    days = RowTimes(zeros, zeros, no_offsets, anchor="midnight")
    if times := _within_days(table, roles, settings, days):
        # A fall by more than half a day is midnight passing.
        passed = np.cumsum(np.diff(times.time_s, prepend=times.time_s[0]) < -DAY_S / 2)
        if not np.isnan(times.offset_s[0]) and not np.ptp(times.offset_s):
            times = replace(times, zoning=Zoning((fixed_zone(times.offset_s[0]),)))
        return replace(times, day_s=DAY_S * passed, offset_s=no_offsets, counted=False)
    if "minute" in roles:
        minutes = table.numbers(roles["minute"])
        table.require(np.abs(minutes) < 1e8, roles["minute"], "is too large")
        return replace(days, time_s=60 * (minutes - minutes.min()), anchor="start")
    counter = roles.get("period", roles.get("step"))
    if counter is None:
        steps = np.arange(len(table))
        _mind_empty_lines(table)
    else:
        steps = table.integers(counter)
        steps -= steps.min()
        if len(steps) > 2 and 1 not in np.abs(np.diff(np.unique(steps))):
            raise table.fault(
                1, counter, "counts neither steps nor a known unit. Call the column hour or minute"
            )
    if settings.step_minutes:
        return replace(days, time_s=60.0 * settings.step_minutes * steps, anchor="start")
    table.notes.append(
        f"{table.source} has no times, so each row is one step from the horizon's start. "
        "Set `step_minutes` if a row is longer or shorter."
    )
    return replace(days, time_s=steps.astype(float), anchor="step", step_s=1.0)
