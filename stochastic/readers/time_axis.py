"""From the times that rows are labelled with to the stretch of elapsed time that each covers."""

from dataclasses import dataclass, replace

import numpy as np

from stochastic.arrays import Bools, Floats, Ints
from stochastic.clock import (
    DAY_S,
    HOUR_S,
    clock_change,
    moment_at,
    offsets_at_instants,
    offsets_on_clock,
    spelled,
)
from stochastic.errors import InputError
from stochastic.readers.settings import SeriesFile
from stochastic.series import Anchor, Series

# One zone for each widespread rule of when clocks change.
_USUAL_ZONES = (
    "Europe/Berlin",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
    "America/Mexico_City",
)
_NIGHT_S = 4 * HOUR_S  # those clocks change before this time of day
_STEADY_ROWS = 12  # so many equal steps in a row are a resolution, and no series of gaps


@dataclass(frozen=True, eq=False)
class RowTimes:
    """What the file says about each row's time."""

    day_s: Floats
    time_s: Floats  # since midnight
    offset_s: Floats  # NaN without UTC offsets
    anchor: Anchor = "date"
    ends: bool = False  # whether the times mark the ends of their intervals
    counted: bool = False  # whether they are numbered hours or periods, which may run to 25 hours
    step_s: float | None = None  # if the numbering fixes it

    def take(self, rows: Ints) -> "RowTimes":
        return replace(
            self, day_s=self.day_s[rows], time_s=self.time_s[rows], offset_s=self.offset_s[rows]
        )


def occurrence(labels: Floats) -> Ints:
    """How often each label has come before."""
    order = np.argsort(labels, kind="stable")
    counts = np.empty(len(labels), dtype=int)
    counts[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return counts


def lay_out(times: RowTimes, unplaced: Series, settings: SeriesFile) -> Series:
    """The rows of `unplaced` in order of time, each with its interval."""
    rows = np.arange(len(times.day_s))
    moves = np.diff(times.day_s + times.time_s)
    if (moves < 0).sum() > (moves > 0).sum():  # newest first
        rows = rows[::-1]
    times, lines = times.take(rows), unplaced.lines[rows]
    zone, notes = settings.timezone, list(unplaced.notes)
    zoned = not np.isnan(times.offset_s).all()
    clock_s, offset_s = times.day_s + times.time_s, np.nan_to_num(times.offset_s)
    stated_s = 60 * settings.step_minutes if settings.step_minutes else times.step_s
    step_s = stated_s or _usual_step(np.diff(np.unique(clock_s - offset_s)))
    if times.anchor == "date" and not zoned:
        where = f"{unplaced.source}, {unplaced.row_name}"
        clock_s, offset_s = _follow_clock_changes(times, step_s, zone, where, lines)
        changes = np.unique(clock_s[1:][np.diff(offset_s) != 0] // DAY_S)
        if len(changes) and zone is None:
            days = ", ".join(f"{moment_at(day * DAY_S):%Y-%m-%d}" for day in changes[:4])
            notes.append(
                f"{unplaced.source}: a skipped or repeated hour was read as a clock change, "
                f"on {days}{' and later' if len(changes) > 4 else ''}."
            )
    order = np.argsort(clock_s - offset_s, kind="stable")
    marks_s, offset_s = (clock_s - offset_s)[order], offset_s[order]
    if zoned and zone is not None:
        offset_s = offsets_at_instants(zone, marks_s)
    if len(np.unique(marks_s)) == 1 and not stated_s:
        notes.append(f"{unplaced.source} has a single time, whose values were held for an hour.")
    if times.ends and (zoned or times.anchor != "date"):
        begin_s, end_s = -_reach(-marks_s[::-1], step_s, bool(stated_s))[::-1], marks_s
    else:
        begin_s, end_s = marks_s, _reach(marks_s, step_s, bool(stated_s))
    return replace(
        unplaced,
        values=unplaced.values[rows[order]],
        begin_s=begin_s,
        end_s=end_s,
        offset_s=offset_s,
        lines=lines[order],
        anchor=times.anchor,
        zoned=times.anchor == "date" and (zoned or zone is not None),
        notes=tuple(notes),
    )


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


def _follow_clock_changes(
    times: RowTimes, step_s: float, zone: str | None, where: str, lines: Ints
) -> tuple[Floats, Floats]:
    """Wall times at which rows begin, with offsets that take skipped and repeated hours out.

    Without a zone, the file must skip and repeat an hour on every day on which one usual zone does.
    """
    early_s = step_s * times.ends
    plain_s = times.day_s + times.time_s - early_s
    overlong = times.counted & (times.time_s >= DAY_S)
    if zone is None and not overlong.any() and (np.diff(np.sort(plain_s)) == step_s).all():
        return plain_s, np.zeros(len(plain_s))
    for candidate in [zone] if zone else _USUAL_ZONES:
        changes = [c for day_s in np.unique(times.day_s) if (c := clock_change(candidate, day_s))]
        time_s = _renumbered(times, step_s, changes) if times.counted else times.time_s
        if times.counted and time_s.max() >= DAY_S:
            continue
        clock_s = times.day_s + time_s - early_s
        moved_s = _moves_shown(clock_s, step_s, changes)
        if zone is None and moved_s is not None and moved_s.any():
            return clock_s, moved_s
        if zone is not None:
            offset_s = offsets_on_clock(zone, clock_s, occurrence(clock_s) > 0)
            skipped = np.isnan(offset_s)
            if skipped.any() and moved_s is not None and not skipped[np.argmin(clock_s)]:
                return clock_s, moved_s + offset_s[np.argmin(clock_s)]  # it labels another hour
            if skipped.any():
                row = np.argmax(skipped)
                raise InputError(
                    f"{where} {lines[row]}: {spelled(moment_at(clock_s[row]))} does not exist in "
                    f"{zone}, as the clocks went forward. Check `timezone`; a file in standard "
                    "time needs none."
                )
            return clock_s, offset_s
    if overlong.any():
        row = np.argmax(overlong)
        raise InputError(
            f"{where} {lines[row]}: {moment_at(times.day_s[row]):%Y-%m-%d} has more than 24 hours. "
            "Number the hours 0 to 23 or 1 to 24, or set `timezone` if the clocks went back then."
        )
    return plain_s, np.zeros(len(plain_s))


def _renumbered(times: RowTimes, step_s: float, changes: list[tuple[float, float]]) -> Floats:
    """Wall times of day for 23- and 25-hour days whose hours are simply counted through."""
    time_s = times.time_s.copy()
    for clock_s, move_s in changes:
        rows = np.flatnonzero(times.day_s == clock_s // DAY_S * DAY_S)
        day, change_s = time_s[rows], clock_s % DAY_S
        if day.max() + step_s != DAY_S - move_s:
            continue
        extra = day >= DAY_S
        if extra.any() and not extra[-1] and (np.diff(day[~extra]) > 0).all():
            # Some markets call the repeated hour 25, and list it where it happened.
            time_s[rows[extra]] += day[np.argmax(extra) - 1] + step_s + move_s - DAY_S
        else:
            time_s[rows] += move_s * (day >= change_s + max(-move_s, 0))
    return time_s


def _moves_shown(
    clock_s: Floats, step_s: float, changes: list[tuple[float, float]]
) -> Floats | None:
    """How far the clock has moved by each row, or None if the rows ignore one of the changes."""
    moved_s = np.zeros(len(clock_s))
    repeats: Bools = occurrence(clock_s) == 1
    for change_s, move_s in changes:
        day_s = change_s // DAY_S * DAY_S
        night = (clock_s >= day_s - step_s) & (clock_s <= day_s + _NIGHT_S)
        marks_s, twice_s = np.unique(clock_s[night]), clock_s[night & repeats]
        skips = np.flatnonzero(np.diff(marks_s) == step_s + move_s)
        if step_s > HOUR_S:
            return None
        if move_s > 0 and len(skips) == 1:
            moved_s += move_s * (clock_s > marks_s[skips[0]])
        elif move_s < 0 and len(twice_s) * step_s == -move_s == np.ptp(twice_s) + step_s:
            moved_s += move_s * ((clock_s > twice_s.max()) | (night & repeats))
        elif len(marks_s) and marks_s[0] < change_s < marks_s[-1]:
            return None
    return moved_s
