"""The outdoor temperature, from a number, a list or a file."""

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.readers.settings import SeriesFile
from hierarchy.devices.microgrid.part import Site
from hierarchy.errors import InputError

_DEFAULT_OUTDOOR_C = 5.0
_ON_EARTH_C = (-70, 60)


def outdoor_c(
    given: float | tuple[float, ...] | SeriesFile | None, site: Site, notes: list[str]
) -> Floats:
    """One value for each step of the study."""
    span = site.uncertainty.span
    where, remedy = f"{site.grid}: microgrids.outdoor_temperature_c", "Give it in °C"
    if given is None:
        notes.append(
            f"Heat pumps work at {_DEFAULT_OUTDOOR_C:g} °C outdoors. Set "
            "microgrids.outdoor_temperature_c for other weather."
        )
        values = np.full(span.steps, _DEFAULT_OUTDOOR_C)
    elif isinstance(given, SeriesFile):
        from gridnest_data.readers.conversion import in_celsius
        from gridnest_data.readers.series import read_series

        series = read_series(given)
        series.single(span)  # a choice of columns is a plainer fault than their units
        values, where = in_celsius(series, given, notes).single(span), series.source
        remedy = "State its unit in the header, as in `temperature (K)`, or correct the value"
    elif isinstance(given, tuple):
        if len(given) < span.steps:
            raise InputError(
                f"{where} has {len(given)} values, but the study covers {span.steps} steps. Give "
                "one for each step, or a single number."
            )
        if len(given) > span.steps:
            notes.append(
                f"{where} has {len(given)} values, and the run uses the first {span.steps}."
            )
        values = np.array(given[: span.steps])
    else:
        values = np.full(span.steps, given)
    low, high = _ON_EARTH_C
    if len(wrong := np.flatnonzero((values < low) | (values > high))):
        raise InputError(
            f"{where} gives {values[wrong[0]]:g} °C at {span.time(int(wrong[0])):%Y-%m-%d %H:%M}, "
            f"but an outdoor temperature must be from {low} to {high} °C. {remedy}."
        )
    return values
