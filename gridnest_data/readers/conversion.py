"""From the unit that a file states to the one that its key needs."""

from collections.abc import Sequence
from dataclasses import replace
from math import isclose
from typing import Literal

import numpy as np

from gridnest_data.clock import HOUR_S
from gridnest_data.errors import InputError
from gridnest_data.names import listed, quoted
from gridnest_data.readers.settings import SeriesFile
from gridnest_data.series import Series
from gridnest_data.units import Unit, temperature_scales

# Only the course of a `shape` counts, so it may have any unit.
Wanted = Literal["power", "energy", "price", "share", "shape"]
_FITTING = {
    "power": ("power", "energy"),
    "energy": ("energy",),
    "price": ("price", "money"),
    "share": ("share", "yield"),
}
_NAMES = {"power": "MW", "price": "a price per MWh", "share": "a share of 1"}
_LARGEST_SHARE = 1.5  # a column of "%" that stays below this is in shares already


def agreed(stated: Sequence[Unit], wanted: Wanted, where: str) -> Unit | None:
    """The one unit that the statements about a column come to."""
    if wanted == "price":
        stated = [replace(u, kind="price", factor=u.as_price) if u.as_price else u for u in stated]
        stated = [u for u in stated if u.kind != "money"] or stated
    units = [u for u in stated if u.certain] or [u for u in stated if u.kind in _FITTING[wanted]]
    for other in units[1:]:
        if other.kind != units[0].kind or not isclose(other.factor, units[0].factor):
            raise InputError(
                f"{where} is in {quoted(units[0].text)} by the file's {units[0].place}, but in "
                f"{quoted(other.text)} by its {other.place}. Correct one of them."
            )
    return units[0] if units else None


def misfit(unit: Unit, where: str, needed: str, remedy: str) -> InputError:
    fault = "is no unit that can be converted to" if unit.kind == "unknown" else "is not"
    return InputError(
        f"{where} is in {quoted(unit.text)} by the file's {unit.place}, which {fault} {needed}. "
        f"{remedy}."
    )


def is_rescaled(file: SeriesFile) -> bool:
    return file.normalize is not None or file.is_scaled


def states_power(series: Series, file: SeriesFile) -> bool:
    """Whether the file says that it holds power or energy, and the user has not overruled it."""
    stated = (unit for units in series.units for unit in units)
    return not is_rescaled(file) and any(unit.kind in _FITTING["power"] for unit in stated)


def converted(
    series: Series, file: SeriesFile, wanted: Wanted, step_hours: float, notes: list[str]
) -> Series:
    """The series in MW, per MWh or as shares. `scale` and `normalize` take the place of this."""
    if not any(series.units):
        return series
    hours = (series.end_s - series.begin_s) * (
        step_hours if series.anchor == "step" else 1 / HOUR_S
    )
    if wanted == "shape" or file.normalize:
        return series
    if file.is_scaled:
        notes += _overruled(series, file, wanted)
        return series
    factors, by_row = np.ones(len(series.columns)), np.zeros(len(series.columns), dtype=bool)
    changed: dict[str, list[str]] = {}
    for column, name in enumerate(series.columns):
        where = f"{series.source}: column {quoted(name)}"
        if (unit := agreed(series.units[column], wanted, where)) is None:
            continue
        factors[column], how = _factor(series, column, unit, wanted, where)
        by_row[column] = unit.kind in ("energy", "yield") and (hours != 1).any()
        if by_row[column]:
            how += ", over the length of each row"
        if factors[column] != 1 or how:
            said = f"in {quoted(unit.text)} by the file's {unit.place}"
            change = f"multiplied by {factors[column]:g} to give {_NAMES[wanted]}{how}"
            changed.setdefault(f"{said}, and {change}", []).append(name)
    notes += [f"{series.source}: {listed(names, 3)} is {what}." for what, names in changed.items()][
        :5
    ]
    if not changed:
        return series
    values = series.values * factors
    values[:, by_row] /= hours[:, None]
    return replace(series, values=values, units=((),) * len(series.columns))


def in_celsius(series: Series, file: SeriesFile, notes: list[str]) -> Series:
    """A series of temperatures in °C. `scale` takes the place of its unit."""
    if file.normalize:
        raise InputError(
            f"{series.source}: `normalize` has no meaning for a temperature. Remove it."
        )
    values = series.values.copy()
    for column, name in enumerate(series.columns):
        where = f"{series.source}: column {quoted(name)}"
        stated = series.units[column] if series.units else ()
        scales = [
            own for text in (name, *(u.text for u in stated)) for own in temperature_scales(text)
        ]
        if file.is_scaled:
            notes.append(f"{where} is taken to be in °C after `scale: {file.scale:g}`.")
            continue
        if other := [u for u in stated if u.certain and not temperature_scales(u.text)]:
            remedy = "Choose another `column`; `scale: 1` beside `file` takes it as °C"
            raise misfit(other[0], where, "°C", remedy)
        if len({own[1:] for own in scales}) > 1:
            raise InputError(
                f"{where} is in {listed([own[0].upper() for own in scales])}. Keep one unit."
            )
        if not scales:
            notes.append(f"{where} states no unit, and is taken to be in °C.")
        elif (scale := scales[0])[2]:
            values[:, column] = scale[1] * values[:, column] + scale[2]
            notes.append(f"{where} is in {'K' if scale[1] == 1 else '°F'}, and is converted to °C.")
    return replace(series, values=values, units=((),) * len(series.columns))


def _factor(
    series: Series, column: int, unit: Unit, wanted: Wanted, where: str
) -> tuple[float, str]:
    """What the column is multiplied by, and any assumption behind that."""
    remedy = (
        "Choose another `column`, or give the factor beside `file`; `scale: 1` takes it as it is"
    )
    if wanted == "share":
        peak = np.nanmax(np.abs(series.values[:, column]))
        if unit.kind == "share" and unit.text[-1] == "%" and peak <= _LARGEST_SHARE:
            return 1.0, f", since it reaches only {peak:g}; `scale: 0.01` takes it as percent"
        if unit.kind in _FITTING["power"] and series.rating_mw:
            return (
                unit.factor / series.rating_mw,
                f", for its rating of {1000 * series.rating_mw:g} kW",
            )
        if unit.kind in _FITTING["power"] and unit.factor == 1e-3 and peak <= 1:
            return 1.0, ", as the output of a plant of 1 kW"
        remedy = "Beside `file`, add `normalize: peak`, or a `scale` that turns it into shares"
    elif wanted == "power" and unit.kind in _FITTING["share"]:
        remedy = "For shares, give a plant its `capacity_mw` and a load no `unit`; or add `scale`"
    if unit.kind not in _FITTING[wanted]:
        raise misfit(unit, where, _NAMES[wanted], remedy)
    return unit.factor, ""


def _overruled(series: Series, file: SeriesFile, wanted: Wanted) -> list[str]:
    """A note if `scale` is not what the stated unit would have given."""
    for name, stated in zip(series.columns, series.units, strict=True):
        for unit in stated:
            if unit.kind == wanted and not isclose(unit.factor, file.scale):
                return [
                    f"{series.source}: {quoted(name)} is in {quoted(unit.text)} by the file's "
                    f"{unit.place}. `scale: {file.scale:g}` is applied in place of the "
                    f"{unit.factor:g} that gives {_NAMES[wanted]}."
                ]
    return []
