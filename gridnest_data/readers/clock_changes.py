"""Skipped and repeated hours in rows that have no UTC offsets."""

from dataclasses import replace
from itertools import product

import numpy as np

from gridnest_data.arrays import Bools, Floats, Ints
from gridnest_data.clock import (
    DAY_S,
    HOUR_S,
    clock_change,
    moment_at,
    offsets_on_clock,
    spelled,
)
from gridnest_data.errors import InputError
from gridnest_data.readers.row_times import RowTimes, occurrence
from gridnest_data.series import Series

# One zone for each widespread rule of when clocks change.
_USUAL_ZONES = (
    "Europe/Berlin",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
    "America/Mexico_City",
)
_NIGHT_S = 4 * HOUR_S  # those clocks change before this time of day


def in_best_zone(
    times: RowTimes, step_s: float, unplaced: Series, rows: Ints, notes: list[str]
) -> tuple[str | None, Ints, Floats, Floats]:
    """The zone, the `rows` that count, their wall times, and their offsets.

    Of the zones that the file may be in, it is the first with the fewest gaps and duplicates.
    """
    empty = np.isnan(unplaced.values[:, 0])
    empty[empty] = np.isnan(unplaced.values[empty]).all(axis=1)
    where, lines = f"{unplaced.source}, {unplaced.row_name}", unplaced.lines[rows]
    readings, faults = [], []
    # The step that ends as the clocks change is labelled by the old clock or by the new.
    for zone, ends in product(times.zoning.zones, dict.fromkeys([times.ends, False])):
        if zone is None and ends != times.ends:
            continue
        try:
            kept, clock_s, offset_s = _followed(
                replace(times, ends=ends), step_s, zone, where, lines, empty[rows]
            )
        except InputError as fault:
            faults.append(fault)
            continue
        clock_s = clock_s + step_s * ends
        uneven = np.count_nonzero(np.diff(np.sort(clock_s - offset_s)) != step_s)
        readings.append((uneven, zone, kept, clock_s, offset_s))
        if not uneven:
            break
    if not readings:
        raise faults[0]
    _, zone, kept, clock_s, offset_s = min(readings, key=lambda reading: reading[0])
    changes = np.unique(clock_s[1:][np.diff(offset_s) != 0] // DAY_S)
    if len(changes) and zone is None:
        days = ", ".join(f"{moment_at(day * DAY_S):%Y-%m-%d}" for day in changes[:4])
        notes.append(
            f"{unplaced.source}: a skipped or repeated hour was read as a clock change, "
            f"on {days}{' and later' if len(changes) > 4 else ''}."
        )
    if len(dropped := np.delete(lines, kept)):
        notes.append(f"{where} {dropped[0]}: the empty hour that the clocks skipped is left out.")
    return zone, rows[kept], clock_s, offset_s


def _followed(
    every: RowTimes, step_s: float, zone: str | None, where: str, lines: Ints, empty: Bools
) -> tuple[Ints, Floats, Floats]:
    """The rows that count, their wall times, and offsets that take the clock changes out.

    Without a zone, the file must skip and repeat an hour on every day on which one usual zone does.
    """
    early_s = step_s * every.ends
    plain_s = every.day_s + every.time_s - early_s
    plain = np.arange(len(plain_s)), plain_s, np.zeros(len(plain_s))
    overlong = every.counted & (every.time_s >= DAY_S)
    if not (zone or overlong.any() or empty.any()) and (np.diff(np.sort(plain_s)) == step_s).all():
        return plain
    days_s = np.unique(every.day_s).tolist()
    for candidate in [zone] if zone else _USUAL_ZONES:
        changes = [c for day_s in days_s if (c := clock_change(candidate, day_s))]
        kept = np.flatnonzero(~_skipped(plain_s, empty, step_s, changes, every.counted))
        times = every.take(kept)
        time_s = _renumbered(times, step_s, changes) if times.counted else times.time_s
        if times.counted and time_s.max() >= DAY_S:
            continue
        clock_s = times.day_s + time_s - early_s
        moved_s = _moves_shown(clock_s, step_s, changes)
        if zone is None and moved_s is not None and moved_s.any():
            return kept, clock_s, moved_s
        if zone is not None:
            again = occurrence(clock_s) > 0 if times.repeated is None else times.repeated
            offset_s = offsets_on_clock(zone, clock_s, again)
            skipped, first = np.isnan(offset_s), np.argmin(clock_s)
            if skipped.any() and moved_s is not None and not skipped[first]:
                return kept, clock_s, moved_s + offset_s[first]  # it labels another hour
            if skipped.any():
                row = np.argmax(skipped)
                raise InputError(
                    f"{where} {lines[kept[row]]}: {spelled(moment_at(clock_s[row]))} does not "
                    f"exist in {zone}, as the clocks went forward. Check the zone in `timezone` "
                    "or in the file; a file in standard time needs none."
                )
            return kept, clock_s, offset_s
    if overlong.any():
        row = np.argmax(overlong)
        raise InputError(
            f"{where} {lines[row]}: {moment_at(every.day_s[row]):%Y-%m-%d} has more than 24 hours. "
            "Number the hours 0 to 23 or 1 to 24, or set `timezone` if the clocks went back then."
        )
    return plain


def _skipped(
    clock_s: Floats, empty: Bools, step_s: float, changes: list[tuple[float, float]], counted: bool
) -> Bools:
    """Empty rows that stand for the hour that the clocks skip, where a file lists one."""
    skipped = np.zeros(len(clock_s), dtype=bool)
    for change_s, move_s in changes if empty.any() and not empty.all() else ():
        last_s = (change_s // DAY_S + 1) * DAY_S - move_s  # of hours that are counted through
        starts_s = [change_s, change_s - move_s, change_s + move_s, *[last_s] * counted]
        for start_s in starts_s if step_s <= move_s else ():
            hour = (clock_s >= start_s) & (clock_s < start_s + move_s)
            if empty[hour].all():
                skipped |= hour
                break
    return skipped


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
    if not changes:
        return moved_s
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
