"""Values per step, whether the user listed them or named a file."""

from typing import TYPE_CHECKING

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.errors import Doubt
from gridnest_data.horizon import Horizon
from gridnest_data.readers.settings import SeriesFile
from hierarchy.errors import InputError
from hierarchy.grid.network import Network

if TYPE_CHECKING:
    from gridnest_data.readers.conversion import Wanted
    from gridnest_data.series import Series

_LEAST_PRICE = 1.0  # per MWh
_MOST_TIMES_LOAD = 20.0


def open_series(file: SeriesFile) -> "Series":
    """The series as the file has it."""
    from gridnest_data.readers.series import read_series

    keys = {key: getattr(file, key) for key in SeriesFile.model_fields}
    return read_series(SeriesFile.model_construct(file.model_fields_set & keys.keys(), **keys))


def series_in(wanted: "Wanted", file: SeriesFile, horizon: Horizon, notes: list[str]) -> "Series":
    """The series in MW, per MWh or as shares, whatever unit the file states."""
    from gridnest_data.readers.conversion import converted

    return converted(open_series(file), file, wanted, horizon.step_hours, notes)


def per_step(
    given: float | tuple[float, ...], horizon: Horizon, key: str, notes: list[str]
) -> Floats:
    """One value for each step. `key` says where the user gave them."""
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


def prices(file: SeriesFile, horizon: Horizon, notes: list[str]) -> "Series":
    series = series_in("price", file, horizon, notes)
    peak = series.peak.max()
    if 0 < peak < _LEAST_PRICE:
        notes.append(
            Doubt(
                f"{series.source}: its prices reach only {peak:g} per MWh. If they are per kWh, "
                "say so in the header, or add `scale: 1000` beside `file`."
            )
        )
    return series


def doubt_size(source: str, peak_mw: float, least: float, network: Network) -> list[str]:
    """A warning of power that is absurd beside the grid's load. `least` is a share of that."""
    load_mw = np.abs(network.buses.load_mw).sum()
    if not (load_mw and peak_mw) or least <= peak_mw / load_mw <= _MOST_TIMES_LOAD:
        return []
    return [
        Doubt(
            f"{source} reaches {peak_mw:.4g} MW, beside {load_mw:.4g} MW of load in "
            f"{network.source}. If it is in another unit, say so in its header, as in "
            "`power (kW)`, or add `scale` beside `file`."
        )
    ]


def require_non_negative(values: Floats, series: "Series", horizon: Horizon, what: str) -> None:
    """`values` is (column, step)."""
    if (values < 0).any():
        column, step = np.unravel_index(values.argmin(), values.shape)
        raise InputError(
            f"{series.source}, column {series.columns[column]!r}: {values.min():g} at "
            f"{horizon.time(int(step)):%Y-%m-%d %H:%M}, but {what} cannot be negative. "
            "Correct the value."
        )
