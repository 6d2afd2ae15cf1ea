"""How the clocks of a study's inputs meet on the horizon's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from gridnest_data.clock import (
    DAY_S,
    HOUR_S,
    Times,
    changes_between,
    fixed_zone,
    moment_at,
    offsets_at_instants,
    spelled,
    wall_seconds,
)
from gridnest_data.errors import InputError
from gridnest_data.horizon import Horizon
from gridnest_data.series import Series

_MARGIN_S = 40 * DAY_S  # vehicles may stay this far beyond the horizon
_YEAR_S = 365.2425 * DAY_S
# A winter's log and a summer's horizon are on one clock if their offsets fit one of these.
_SUMMER_TIME_ZONES = (
    *(f"Europe/{city}" for city in ("London", "Berlin", "Helsinki")),
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles")),
    *("Australia/Sydney", "Pacific/Auckland"),
)

Changes = list[tuple[float, float]]  # seconds after the horizon's start, and the clock's move


def common_start(
    series: Sequence[Series],
    given: datetime | None,
    default: datetime,
    tables: Mapping[str, Times] | None = None,
) -> tuple[datetime, tuple[str, ...]]:
    """The start of a horizon that uses all these series, and a note if they decided it.

    Without a `given` start it is the first moment that every dated series covers. The result has
    a UTC offset if any series or table has, so that all of them are read at the same instant.
    """
    starts = [(one.start, one) for one in series if one.start is not None]
    if given is None and not starts:
        for one in (one for one in series if one.anchor == "year"):
            first = one.moment(one.begin_s[0])
            first = first.replace(year=2024 if f"{first:%m%d}" == "0229" else default.year)
            dated = one.dated(first)
            starts.append((dated.moment(dated.locate(first)), dated))
    start, decider = given, None
    if start is None and starts:
        reference = next((one for _, one in starts if one.zoned), starts[0][1])
        start, decider = max(starts, key=lambda pair: reference.locate(pair[0]))
    elif start is None:
        daily = [one for one in series if one.anchor == "midnight"]
        decider = max(daily, key=lambda one: one.begin_s[0], default=None)
        start = default
        if decider is not None:
            start += timedelta(seconds=decider.begin_s[0] - wall_seconds(default) % DAY_S)
    if start.tzinfo is None:
        start = _with_offset(start, series, tables or {})
    if decider is None:
        return start, ()
    return start, (
        f"The horizon starts at {spelled(start)}, where {decider.source} begins. "
        "Set horizon.start for another time.",
    )


def _with_offset(
    start: datetime, series: Sequence[Series], tables: Mapping[str, Times]
) -> datetime:
    zoned = [one.dated(start) for one in series if one.zoned]
    readings = {
        start.replace(tzinfo=one.moment(one.locate(start)).tzinfo): one.source for one in zoned
    }
    if not readings:
        readings = {times.zoned(start): source for source, times in tables.items()}
        readings.pop(start, None)
    if len(readings) > 1:
        (one, first), (other, second) = list(readings.items())[:2]
        raise InputError(
            f"horizon.start could be {spelled(one)} as in {first}, or {spelled(other)} as "
            f"in {second}. Give it a UTC offset, as in horizon.start={one.isoformat()}."
        )
    return next(iter(readings), start)


def with_clock_changes(
    horizon: Horizon, series: Sequence[Series], tables: Mapping[str, Times], notes: list[str]
) -> Horizon:
    """The horizon, with the clock changes of the first input on its clock that has any."""
    span_s = 60 * horizon.step_minutes * horizon.steps
    start_s = wall_seconds(horizon.start)
    shown = [(one.source, _changes_of(one, horizon, span_s)) for one in series]
    shown += [
        (source, _changes_in(times.zone, horizon, span_s)) for source, times in tables.items()
    ]
    for source, changes in shown:
        if near := [
            (at_s, move_s) for at_s, move_s in changes if -_MARGIN_S < at_s < span_s + _MARGIN_S
        ]:
            shift_s = -sum(move_s for at_s, move_s in near if at_s <= 0)
            shifts = [(-np.inf, shift_s)]
            for at_s, move_s in near:
                shifts.append((start_s + at_s, shifts[-1][1] + move_s))
            notes += [
                f"The clocks go {'forward' if move_s > 0 else 'back'} {at_s / HOUR_S:g} hours into "
                f"the horizon, as in {source}. Vehicles and daily profiles follow them; the "
                "result's times stay on the clock of the start."
                for at_s, move_s in near
                if 0 < at_s < span_s
            ][:1]
            return replace(horizon, shifts=tuple(shifts))
    return horizon


def _changes_in(zone: str | None, horizon: Horizon, span_s: float) -> Changes:
    if zone is None or horizon.start.tzinfo is None:
        return []
    start_s = horizon.start.timestamp()
    if offsets_at_instants(zone, np.array([start_s]))[0] != _offset_s(horizon.start):
        return []
    changes = changes_between(zone, start_s - _MARGIN_S, start_s + span_s + _MARGIN_S)
    return [(instant_s - start_s, move_s) for instant_s, move_s in changes]


def _changes_of(series: Series, horizon: Horizon, span_s: float) -> Changes:
    if series.zone is not None or series.anchor != "date":
        return _changes_in(series.zone, horizon, span_s)
    start_s = series.locate(horizon.start)
    if series.zoned and series.moment(start_s).utcoffset() != horizon.start.utcoffset():
        return []
    moves_s = np.diff(series.offset_s, prepend=series.offset_s[0])
    rows = np.flatnonzero(moves_s)
    return list(zip((series.begin_s[rows] - start_s).tolist(), moves_s[rows].tolist(), strict=True))


def _offset_s(moment: datetime) -> float:
    return wall_seconds(moment) - moment.timestamp()


def unzoned_notes(horizon: Horizon, sources: Sequence[str]) -> list[str]:
    """For inputs without a zone, if the horizon has one."""
    if horizon.start.tzinfo is None:
        return []
    zone = fixed_zone(_offset_s(horizon.start))
    return [
        f"{source} has no time zone, so it is read on the clock of the horizon's start, which is "
        f"{zone}. If it is on another, set `timezone` beside `file`."
        for source in sources
    ]


def lead_s(source: str, times: Times, horizon: Horizon, notes: list[str]) -> float:
    """How far the clock of a log or a history is ahead of the horizon's, in the horizon's season.

    Its days stand in for the horizon's, so they keep their local times of day all year.
    """
    if not times.has_offsets:
        notes += unzoned_notes(horizon, [source])
        return 0.0
    if horizon.start.tzinfo is None:
        notes.append(
            f"{source} has a time zone and the horizon has none, so they are taken to be on one "
            "clock. If they are not, give horizon.start a UTC offset."
        )
        return 0.0
    start_s, own_s = horizon.start.timestamp(), _offset_s(horizon.start)
    if times.zone is not None:
        offset_s = offsets_at_instants(times.zone, np.array([start_s]))[0]
    else:
        row = np.nanargmin(
            np.abs((times.instant_s - start_s + _YEAR_S / 2) % _YEAR_S - _YEAR_S / 2)
        )
        offset_s, both_s = times.offset_s[row], np.array([times.instant_s[row], start_s])
        fits = (
            (offsets_at_instants(z, both_s) == (offset_s, own_s)).all() for z in _SUMMER_TIME_ZONES
        )
        if np.nan_to_num(times.offset_s).any() and any(fits):
            return 0.0
    if offset_s != own_s:
        notes.append(
            f"{source} is on {fixed_zone(offset_s)} and the horizon on {fixed_zone(own_s)}, so its "
            f"12:00 is the horizon's {spelled(moment_at(12 * HOUR_S + own_s - offset_s))[11:]}."
        )
    return float(offset_s - own_s)
