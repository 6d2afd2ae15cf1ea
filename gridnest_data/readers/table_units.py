"""The units that a table states for its columns."""

from gridnest_data.arrays import Bools, Floats
from gridnest_data.names import key, quoted, stem
from gridnest_data.readers.conversion import Wanted, agreed, misfit
from gridnest_data.readers.layout import is_units
from gridnest_data.readers.remarks import units_in_remarks
from gridnest_data.readers.table import Table
from gridnest_data.units import (
    Unit,
    is_unit,
    unit_in_cell,
    units_in_name,
    without_unit,
)

_UNIT_NAMES = ("unit", "units", "uom", "einheit", "unitofmeasure", "unitofmeasurement", "unité")
_KILO = {"power": "kW", "energy": "kWh"}


def unit_column(table: Table) -> int | None:
    """A column that gives each row's unit. One called `unit` may name generators instead."""
    for index, name in enumerate(table.columns[:100]):
        sample = table.sample(index) if stem(name) in _UNIT_NAMES else []
        if sample and (stem(name) != "unit" or any(map(is_unit, sample))):
            return index
    return None


def listed_units(table: Table, listing: int | None) -> tuple[Unit, ...]:
    """All that the column of units has."""
    texts = [] if listing is None else table.cells(listing).distinct()[0]
    return tuple(unit for text in texts for unit in unit_in_cell(text, "column of units"))


def stated_units(table: Table, columns: list[int]) -> list[tuple[Unit, ...]]:
    """For each column, from its header and the rows below that, or else from the remarks."""
    are_units = [is_units(row) for row in table.caption_rows]
    publisher, beside, found = table.publisher, table.columns[:100], []
    remarked = units_in_remarks(table.remarks, table.columns[:1000])
    for index in columns:
        name = table.columns[index]
        units = () if stem(name) in publisher.unitless else units_in_name(name, beside)
        for row, of_units in zip(table.caption_rows, are_units, strict=True):
            units += (
                unit_in_cell(row[index], "row of units") if of_units else units_in_name(row[index])
            )
        if all(unit.kind == "money" for unit in units):
            units += remarked.get(name) or remarked.get("", ())
        if publisher.unit and stem(name) in publisher.values and not any(u.certain for u in units):
            units = unit_in_cell(publisher.unit, f"origin, {publisher.name}")
        if any(unit.kind == "share" for unit in units) and "%" in "".join(table.sample(index)):
            units = ()  # such cells are read as shares
        found.append(units)
    return found


def find_quantity(table: Table, *names: str) -> int | None:
    """The column with the first of these names, or with such a name in another unit."""
    if (found := table.find(*names)) is not None:
        return found
    bare = {key(without_unit(name)): name for name in reversed(table.columns[:1000])}
    wanted = (key(without_unit(name)) for name in names)
    matches = (table.index(bare[name]) for name in wanted if name in bare)
    return next((index for index in matches if stated_units(table, [index])[0]), None)


def in_kilo(table: Table, index: int, wanted: Wanted, remedy: str) -> tuple[Floats, Bools]:
    """A column in kW or kWh, which it is in if it states no unit, and its unreadable cells."""
    where = f"{table.source}: column {quoted(table.columns[index])}"
    values, bad = table.parse_numbers(index)
    (stated,) = stated_units(table, [index])
    if wanted == "energy":
        stated += listed_units(table, unit_column(table))
    # A remark on all columns cannot mean both the energy and the power.
    stated = tuple(u for u in stated if u.place != "remarks" or u.kind in (wanted, "unknown"))
    unit = agreed(stated, wanted, where)
    if unit is not None and unit.kind != wanted:
        raise misfit(unit, where, _KILO[wanted], remedy)
    if unit is None or unit.factor == 1e-3:
        return values, bad
    table.notes.append(
        f"{where} is in {quoted(unit.text)} by the file's {unit.place}, and multiplied by "
        f"{1000 * unit.factor:g} to give {_KILO[wanted]}."
    )
    return values * (1000 * unit.factor), bad
