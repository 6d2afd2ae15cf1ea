"""From the times that rows are labelled with to the stretch of elapsed time that each covers."""

from dataclasses import replace

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.clock import (
    DAY_S,
    HOUR_S,
    offsets_at_instants,
    standard_offset,
)
from gridnest_data.readers.clock_changes import in_best_zone
from gridnest_data.readers.row_times import RowTimes
from gridnest_data.readers.settings import SeriesFile
from gridnest_data.series import Series

_STEADY_ROWS = 12  # so many equal steps in a row are a resolution, and no series of gaps


def lay_out(times: RowTimes, unplaced: Series, settings: SeriesFile) -> Series:
    """The rows of `unplaced` in order of time, each with its interval."""
    rows = np.arange(len(times.day_s))
    moves = np.diff(times.day_s + times.time_s)
    if (moves < 0).sum() > (moves > 0).sum():  # newest first
        rows = rows[::-1]
    notes = list(unplaced.notes)
    times = _with_days_ending(times.take(rows), unplaced.source, settings, notes)
    zoned, zone = not np.isnan(times.offset_s).all(), times.zoning.zones[0]
    clock_s, offset_s = times.day_s + times.time_s, np.nan_to_num(times.offset_s)
    stated_s = 60 * settings.step_minutes if settings.step_minutes else times.step_s
    step_s = stated_s or _usual_step(np.diff(np.unique(clock_s - offset_s)))
    if times.anchor == "year" and zone is not None and not zoned:
        offset_s += standard_offset(zone)  # a typical year has no clock changes
    elif times.anchor == "date" and not zoned:
        zone, rows, clock_s, offset_s = in_best_zone(times, step_s, unplaced, rows, notes)
    notes += times.zoning.note(unplaced.source, zone)
    order = np.argsort(clock_s - offset_s, kind="stable")
    rows, marks_s, offset_s = rows[order], (clock_s - offset_s)[order], offset_s[order]
    if marks_s[0] == marks_s[-1] and not stated_s:
        notes.append(f"{unplaced.source} has a single time, whose values were held for an hour.")
    if times.ends:
        begin_s, end_s = -_reach(-marks_s[::-1], step_s, bool(stated_s))[::-1], marks_s
    else:
        begin_s, end_s = marks_s, _reach(marks_s, step_s, bool(stated_s))
    is_dated = times.anchor in ("date", "year")
    shown = (settings.timezone or zone) if is_dated else zone
    if shown is not None and times.anchor == "date" and (zoned or times.ends or shown != zone):
        offset_s = offsets_at_instants(shown, begin_s)
    is_in_order = np.array_equal(rows, np.arange(len(unplaced.lines)))
    return replace(
        unplaced,
        values=unplaced.values if is_in_order else unplaced.values[rows],
        begin_s=begin_s,
        end_s=end_s,
        offset_s=offset_s,
        lines=unplaced.lines[rows],
        anchor=times.anchor,
        zoned=is_dated and (zoned or zone is not None),
        zone=shown,
        notes=tuple(notes),
    )


def _with_days_ending(
    times: RowTimes, source: str, settings: SeriesFile, notes: list[str]
) -> RowTimes:
    """A 00:00 that follows the last time of its own date means 24:00."""
    day_s, time_s = times.day_s, times.time_s
    rows = 2 + np.flatnonzero((time_s[2:] <= 0) & (day_s[2:] == day_s[1:-1]) & (time_s[1:-1] > 0))
    before_s = (day_s + time_s)[rows - 1] - (day_s + time_s)[rows - 2]
    is_next = np.abs(time_s[rows] + DAY_S - time_s[rows - 1] - before_s) <= 0.12 * before_s
    rows = rows[is_next & (np.append(day_s, np.inf)[rows + 1] > day_s[rows])]
    is_open = settings.stamps is None and not times.ends
    if not len(rows) or times.anchor not in ("date", "year"):
        is_late = len(time_s) > 2 and time_s[-1] == 0 < time_s[0] == time_s[1] - time_s[0]
        if is_open and is_late and not times.counted:
            notes.append(
                f"{source}: each time was read as the start of its interval, although the file "
                "would then not cover whole days. Set `stamps: end` if times mark the ends."
            )
        return times
    time_s = time_s.copy()
    time_s[rows] += DAY_S
    ends = is_open and bool(time_s.min() > 0)
    more = ", and each time as the end of its interval. Set `stamps: start` if that is wrong" * ends
    notes.append(f"{source}: 00:00 at the end of a date's rows was read as 24:00{more}.")
    return replace(times, time_s=time_s, ends=times.ends or ends, counted=False)


def _usual_step(steps_s: Floats) -> float:
    """The most frequent step, or the shortest of those."""
    lengths, counts = np.unique(steps_s, return_counts=True)
    return float(lengths[np.argmax(counts)]) if len(lengths) else HOUR_S


def _reach(marks_s: Floats, usual_s: float, fixed: bool) -> Floats:
    """Where each row ends: at the next one, unless that is further off than the resolution.

    The resolution may change along the file, as when a market goes from hours to quarters.
    """
    unique_s, row = np.unique(marks_s, return_inverse=True)
    steps_s = np.diff(unique_s)
    resolution_s = np.full(len(unique_s), usual_s)
    firsts = np.flatnonzero(np.diff(steps_s, prepend=np.nan) != 0)
    steady = firsts[np.diff(firsts, append=len(steps_s)) >= _STEADY_ROWS]
    if len(steady) and not fixed:
        run = np.maximum(np.searchsorted(steady, np.arange(len(unique_s)), "right") - 1, 0)
        resolution_s = steps_s[steady[run]]
    end_s = unique_s + resolution_s
    # Loggers drift by seconds, and days and months differ in length.
    joined = steps_s <= 1.12 * resolution_s[:-1]
    end_s[:-1][joined] = unique_s[1:][joined]
    return end_s[row]
