"""Values per step, whether the user listed them or named a file."""

import re
from typing import TYPE_CHECKING

import numpy as np

from hierarchy.errors import InputError
from stochastic.arrays import Floats
from stochastic.horizon import Horizon
from stochastic.readers.settings import SeriesFile

if TYPE_CHECKING:
    from stochastic.series import Series

_POWER = re.compile(r"(?i)(?<![a-z])([kmg])w(h?)(?![a-z])")
_CENTS = re.compile(r"(?i)(?<![a-z])(c|ct|cents?|p|øre|öre|¢)[ _]*(/|per|_)[ _]*kwh")
_TO_MEGA = {"k": 0.001, "m": 1, "g": 1000}


def open_series(file: SeriesFile) -> "Series":
    from stochastic.readers.series import read_series

    plain = SeriesFile.model_construct(
        **{key: getattr(file, key) for key in SeriesFile.model_fields}
    )
    return read_series(plain)


def per_step(
    given: float | tuple[float, ...] | SeriesFile, horizon: Horizon, key: str, notes: list[str]
) -> Floats:
    """One value for each step. `key` says where the user gave them."""
    if isinstance(given, SeriesFile):
        return open_series(given).single(horizon)
    if not isinstance(given, tuple):
        return np.full(horizon.steps, given)
    if len(given) < horizon.steps:
        raise InputError(
            f"{key} has values for {len(given)} of the run's {horizon.steps} steps. "
            "Give one for each step, or lower horizon.steps."
        )
    if len(given) > horizon.steps:
        notes.append(f"{key} has {len(given)} values, and the run uses the first {horizon.steps}.")
    return np.array(given[: horizon.steps])


def power_column(file: SeriesFile) -> str | None:
    """A column whose header gives a unit of power or energy, unless the user has rescaled it."""
    return next((column for column, _ in _units(file)), None)


def require_mw(file: SeriesFile) -> None:
    for column, unit in _units(file):
        scale: float = _TO_MEGA[unit[1].lower()]
        if unit[2]:
            series = open_series(file)
            minutes = float(np.median(series.end_s - series.begin_s)) / 60
            scale *= 1 if series.anchor == "step" else 60 / minutes
        _refuse_unless_one(scale, file, column, "in MW")


def require_per_mwh(file: SeriesFile) -> None:
    for column, unit in _units(file):
        scale = 1 / _TO_MEGA[unit[1].lower()]
        cents = _CENTS.search(column)
        _refuse_unless_one(scale / 100 if cents else scale, file, column, "a price per MWh")


def _units(file: SeriesFile) -> list[tuple[str, re.Match[str]]]:
    if file.normalize or "scale" in file.model_fields_set:
        return []
    columns = open_series(file).columns
    return [(column, unit) for column in columns if (unit := _POWER.search(column))]


def _refuse_unless_one(scale: float, file: SeriesFile, column: str, wanted: str) -> None:
    if abs(scale - 1) > 1e-9:
        raise InputError(
            f"{file.file}: by its header, column {column!r} is not {wanted}. Beside `file`, add "
            f"`scale: {scale:g}` to convert it, or `scale: 1` to take it as it is."
        )


def require_non_negative(values: Floats, series: "Series", horizon: Horizon, what: str) -> None:
    """`values` is (column, step)."""
    if (values < 0).any():
        column, step = np.unravel_index(values.argmin(), values.shape)
        raise InputError(
            f"{series.source}, column {series.columns[column]!r}: {values.min():g} at "
            f"{horizon.time(int(step)):%Y-%m-%d %H:%M}, but {what} cannot be negative. "
            "Correct the value."
        )
