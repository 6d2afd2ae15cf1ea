"""Tables of known vehicles: one stay a row."""

from typing import NamedTuple

from gridnest_data.arrays import Floats
from gridnest_data.clock import Times
from gridnest_data.errors import InputError
from gridnest_data.readers.cache import read_once
from gridnest_data.readers.conversion import Wanted
from gridnest_data.readers.sessions import implausible
from gridnest_data.readers.settings import TableFile
from gridnest_data.readers.table import Table, read_table
from gridnest_data.readers.table_times import read_times
from gridnest_data.readers.table_units import find_quantity, in_kilo

COLUMNS = ("bus", "arrival", "departure", "energy_kwh", "power_kw")


class KnownStays(NamedTuple):
    table: Table
    arrival: Times
    departure: Times
    energy_kwh: Floats
    power_kw: Floats


def read_vehicles(file: TableFile) -> KnownStays:
    return read_once(_read, file)


def _read(file: TableFile) -> KnownStays:
    table = read_table(file, expect=(*COLUMNS, "energy", "power"))
    for name in COLUMNS[:3]:
        table.index(name)
    energy, power = (_quantity(table, name) for name in COLUMNS[3:])
    if not len(table):
        raise InputError(f"{table.source} lists no vehicles. Add some, or remove `vehicles`.")
    arrival, departure = read_times(table, "arrival"), read_times(table, "departure")
    if arrival.has_offsets != departure.has_offsets:
        bare = "departure" if arrival.has_offsets else "arrival"
        raise table.fault(0, bare, "has no time zone, unlike the row's other time. Give both one")
    energy_kwh, power_kw = _values(table, energy, "energy"), _values(table, power, "power")
    table.require(energy_kwh >= 0, energy, "must be 0 or more")
    table.require(power_kw > 0, power, "must be above 0")
    table.notes += implausible(table.source, energy_kwh, power_kw)
    return KnownStays(table, arrival, departure, energy_kwh, power_kw)


def _quantity(table: Table, name: str) -> int:
    found = find_quantity(table, name)
    return table.index(name) if found is None else found


def _values(table: Table, index: int, wanted: Wanted) -> Floats:
    table.numbers(index)  # which refuses any cell without one
    return in_kilo(table, index, wanted, "Correct the header or the values")[0]
