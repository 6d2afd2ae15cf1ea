"""Values per step, whether the user listed them or named a file."""

from typing import TYPE_CHECKING

import numpy as np

from hierarchy.errors import InputError
from stochastic.arrays import Floats
from stochastic.horizon import Horizon
from stochastic.readers.settings import SeriesFile

if TYPE_CHECKING:
    from stochastic.series import Series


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


def require_non_negative(values: Floats, series: "Series", horizon: Horizon, what: str) -> None:
    """`values` is (column, step)."""
    if (values < 0).any():
        column, step = np.unravel_index(values.argmin(), values.shape)
        raise InputError(
            f"{series.source}, column {series.columns[column]!r}: {values.min():g} at "
            f"{horizon.time(int(step)):%Y-%m-%d %H:%M}, but {what} cannot be negative. "
            "Correct the value."
        )
