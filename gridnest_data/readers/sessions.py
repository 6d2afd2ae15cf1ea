"""Charging logs: one session a row. Rows that cannot be used are counted by cause."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridnest_data.arrays import Bools, Floats
from gridnest_data.clock import DAY_S, HOUR_S, Times
from gridnest_data.errors import Doubt, InputError
from gridnest_data.history import Sessions
from gridnest_data.names import listed, quoted
from gridnest_data.readers import dates
from gridnest_data.readers.cache import read_once
from gridnest_data.readers.settings import LogFile
from gridnest_data.readers.table import Table, read_table
from gridnest_data.readers.table_times import on_local_clock, parse_stamps
from gridnest_data.readers.table_units import find_quantity, in_kilo

_USUAL_NAMES = {
    "arrival": "arrival arrival_time start_plugin plug_in plug_in_time connection_time "
    "session_start start start_datetime start_date start_time",
    "departure": "departure departure_time end_plugout plug_out plug_out_time disconnect_time "
    "session_end end end_datetime end_date end_time stop stop_time",
    "energy": "energy_kwh energy el_kwh kwh kwh_delivered delivered_energy energy_delivered "
    "total_kwh kwh_total total_energy",
    "power": "power_kw max_power_kw max_power",
}
_POWER_SLACK = 1.1  # meters, ratings and logged minutes are not exact


def read_sessions(file: LogFile | str | Path) -> Sessions:
    """The usable sessions of a log. `rejected` and `notes` account for the other rows."""
    return read_once(_read, LogFile.of(file))


def _read(settings: LogFile) -> Sessions:
    stated = (*(settings.arrival or ()), *(settings.departure or ()), settings.energy or "energy")
    table = read_table(settings, (*stated, *" ".join(_USUAL_NAMES.values()).split()))
    arrival, bad_arrival = _times(table, "arrival", settings.arrival)
    departure, bad_departure = _times(table, "departure", settings.departure)
    energy_kwh, bad_energy = _energy(table, settings)
    power = table.index(settings.power) if settings.power else _usual(table, "power")
    power_kw, bad_power = np.full(len(table), np.nan), np.zeros(len(table), dtype=bool)
    if power is not None:
        power_kw, bad_power = in_kilo(table, power, "power", "Name another as `power`")
    stay_hours = (departure.instant_s - arrival.instant_s) / HOUR_S
    longest = f"a stay of more than {settings.max_stay_hours:g} hours (`max_stay_hours`)"
    causes = {
        "an unreadable arrival": bad_arrival,
        "no arrival": np.isnan(arrival.clock_s),
        "an unreadable departure": bad_departure,
        "no departure": np.isnan(departure.clock_s),
        "a UTC offset on one time only": np.isnan(arrival.offset_s) != np.isnan(departure.offset_s),
        "a departure that is not after the arrival": stay_hours <= 0,
        longest: stay_hours > settings.max_stay_hours,
        "an unreadable energy": bad_energy,
        "no energy": ~(energy_kwh > 0),
        "an unreadable power, or none above zero": bad_power | (power_kw <= 0),
        "more energy than its power could deliver": energy_kwh
        > _POWER_SLACK * power_kw * stay_hours,
    }
    usable, rejected, account = _sort_out(table, causes)
    if not usable.any():
        raise InputError(
            f"{table.source} has no usable session: {account or 'it has no rows of data'}. "
            "Check the columns given as `arrival`, `departure` and `energy`."
        )
    if rejected:
        table.notes.append(
            f"{table.source}: {usable.sum():,} of {len(table):,} sessions are used. "
            f"Left out: {account}."
        )
    if settings.timezone is None and (arrival.offset_s[usable] == 0).all():
        table.notes.append(
            f"{table.source} is in UTC, and so are its times of day. Set `timezone` for local time."
        )
    table.notes += implausible(table.source, energy_kwh[usable], power_kw[usable])
    day, arrival_s = np.divmod(arrival.clock_s[usable], DAY_S)
    return Sessions(
        source=table.source,
        day=day.astype(int),
        arrival_hour=arrival_s / HOUR_S,
        stay_hours=stay_hours[usable],
        energy_kwh=energy_kwh[usable],
        power_kw=power_kw[usable],
        offset_s=arrival.offset_s[usable],
        zone=arrival.zone,
        rejected=rejected,
        notes=tuple(table.notes),
    )


def _sort_out(table: Table, causes: dict[str, Bools]) -> tuple[Bools, dict[str, int], str]:
    """The usable rows, and the others counted under the first cause that applies."""
    usable = np.ones(len(table), dtype=bool)
    rejected, account = {}, []
    for cause, applies in causes.items():
        if len(rows := np.flatnonzero(usable & applies)):
            rejected[cause] = len(rows)
            account.append(f"{len(rows):,} with {cause} (first on line {table.lines[rows[0]]})")
            usable[rows] = False
    return usable, rejected, "; ".join(account)


def _usual(table: Table, role: str) -> int | None:
    names = _USUAL_NAMES[role].split()
    if role in ("energy", "power"):
        return find_quantity(table, *names)
    return table.find(*names, *(f"{name}_utc" for name in names))


def _needed(table: Table, role: str) -> int:
    column = _usual(table, role)
    if column is None:
        raise InputError(
            f"{table.source}: which column holds the {role}? Name one of {listed(table.columns)} "
            f"beside `file`, as `{role}: ...`."
        )
    return column


def _times(table: Table, role: str, names: tuple[str, ...] | None) -> tuple[Times, Bools]:
    """The times, from one column or from a date and a time of day, and which are unreadable."""
    column = table.index(names[0]) if names else _needed(table, role)
    stamps = parse_stamps(table, column)
    clock = table.index(names[1]) if names and len(names) > 1 else None
    dated = ~np.isnan(stamps.day_s)
    if clock is None and dated.any() and not np.nan_to_num(stamps.time_s).any():
        clock = table.find(re.sub("(?i)(date)?$", "time", table.columns[column], count=1))
        if clock is None and np.isnan(stamps.time_s).all():
            raise table.fault(
                int(np.argmax(dated)),
                column,
                f"has no time of day. Name both columns, as `{role}: [date, time]`",
            )
    if clock is not None:
        time_s, offset_s, bad = dates.times_of_day(table.cells(clock))
        offset_s = np.where(np.isnan(offset_s), stamps.offset_s, offset_s)
        day_s = np.where(np.isnan(time_s), np.nan, stamps.day_s)
        stamps = replace(
            stamps, day_s=day_s, time_s=time_s, offset_s=offset_s, bad=stamps.bad | bad
        )
    times = on_local_clock(table, stamps, *(c for c in (clock, column) if c is not None))
    return times, stamps.bad | (np.isnan(times.clock_s) & ~np.isnan(stamps.day_s))


def _energy(table: Table, settings: LogFile) -> tuple[Floats, Bools]:
    column = table.index(settings.energy) if settings.energy else _needed(table, "energy")
    name = table.columns[column]
    if (
        settings.energy is None
        and sum(bool(re.search("(?i)energy|kwh", c)) for c in table.columns) > 1
    ):
        table.notes.append(
            f"{table.source}: energy is from {quoted(name)}. Set `energy` for another."
        )
    if not settings.is_scaled:
        return in_kilo(table, column, "energy", "Name another as `energy`, or give its `scale`")
    values, bad = table.parse_numbers(column)
    return values * settings.scale, bad


def implausible(source: str, energy_kwh: Floats, power_kw: Floats) -> list[str]:
    """A warning if most vehicles are beyond any lorry, or below any bicycle."""
    for values, unit in ((energy_kwh, "kWh"), (power_kw, "kW")):
        known = values[values > 0]
        if len(known) and not 0.1 <= (median := np.median(known)) <= 2000:
            return [
                Doubt(
                    f"{source}: the median vehicle has {median:g} {unit}, which is implausible. "
                    "If the column is in another unit, write that in its header."
                )
            ]
    return []
