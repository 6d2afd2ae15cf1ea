"""Time series in netCDF files: variables over time, or over time and one other dimension."""

import io
import re
import warnings
from typing import Any

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.clock import DAY_S, STEP_START
from gridnest_data.errors import InputError
from gridnest_data.names import as_id, key, listed, quoted
from gridnest_data.readers.cells import check_size
from gridnest_data.readers.dates import Written, time_of_day
from gridnest_data.readers.row_times import RowTimes
from gridnest_data.readers.settings import Names, SeriesFile
from gridnest_data.readers.spans import Spans
from gridnest_data.readers.table_times import NO_ZONE, Zoning
from gridnest_data.readers.zones import zones_in
from gridnest_data.units import Unit, unit_in_cell, units_in_name

_CLASSIC, _HDF5 = (b"CDF\x01", b"CDF\x02", b"CDF\x05"), b"\x89HDF"
_ZONE_ATTRIBUTES = ("utc_offset", "timezone", "time_zone", "tz")

Units = tuple[tuple[Unit, ...], ...]


def is_netcdf(data: bytes) -> bool:
    return data.startswith((*_CLASSIC, _HDF5))


def read_netcdf(data: bytes, settings: SeriesFile) -> tuple[RowTimes, Names, Floats, Units, Names]:
    """The times; the columns' names, values (time, column) and units; and those still to select."""
    import h5py
    import xarray as xr

    engine = "h5netcdf" if data.startswith(_HDF5) else "scipy"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what they warn of is checked below
            if engine == "h5netcdf":  # which prints a traceback if it fails this early
                with h5py.File(io.BytesIO(data)) as file:
                    dict(file.attrs)
            # Nothing is loaded until its size is known: a small file can declare huge arrays.
            with xr.open_dataset(
                io.BytesIO(data), engine=engine, decode_times=False, create_default_indexes=False
            ) as dataset:
                time = _time_coordinate(dataset, settings)
                names, values, units = _columns(dataset, time.dims[0], settings)
                # `column` may have named the variable whose labels are now the columns.
                spent = set(map(key, map(str, dataset.data_vars))) - set(map(key, names))
                wanted = tuple(name for name in settings.column or () if key(name) not in spent)
                return _row_times(time, dataset.attrs, settings), names, values, units, wanted
    except InputError:
        raise
    except Exception as error:  # the libraries fail in many ways on a damaged file
        raise InputError(
            f"{settings.file} cannot be read as netCDF ({type(error).__name__}: "
            f"{quoted(error)}). Write it again as netCDF-4 or netCDF-3."
        ) from None


def _time_coordinate(dataset: Any, settings: SeriesFile) -> Any:
    lines = {str(name): dataset[name] for name, v in dataset.variables.items() if v.ndim == 1}
    if settings.time:
        found = [name for name in lines if key(name) == key(settings.time[0])]
    else:
        found = [name for name, v in lines.items() if " since " in str(v.attrs.get("units", ""))]
        found = [name for name in found if name in dataset.dims] or found
        found = found or [name for name in lines if key(name) in ("time", "timestamp", "date")]
    if len(found) != 1:
        raise InputError(
            f"{settings.file} needs one time coordinate. Name it beside `file` with `time`, "
            f"out of {listed(found or list(lines)) or 'none'}."
        )
    check_size(lines[found[0]].size, 1, settings.file)
    return lines[found[0]]


def _zoning(time: Any, attributes: dict[Any, Any], settings: SeriesFile) -> Zoning:
    """Of times without an offset. Counted ones are in UTC by the CF conventions."""
    stated = {str(name).lower(): value for name, value in (attributes | time.attrs).items()}
    for name in (name for name in _ZONE_ATTRIBUTES if name in stated):
        if zones := zones_in(re.sub(r"^(?=\d)", "+", str(stated[name]))):
            return Zoning(zones, f"as the attribute {quoted(name)} says")
        if settings.timezone is None:
            raise InputError(
                f"{settings.file}: the attribute {quoted(name)} is {quoted(stated[name])}, which "
                "is no time zone. Name the zone beside `file`, as in `timezone: Europe/Oslo`."
            )
    is_result = time.attrs.get("long_name") == STEP_START  # ours give their offset if they have one
    if settings.timezone or is_result or time.dtype.kind in "OSU":
        return Zoning((settings.timezone,))
    return Zoning(("UTC", None), "by the convention of netCDF. Set `timezone` if they are local")


def stated_zone(time: Any, attributes: dict[Any, Any], source: str) -> str | None:
    """Of an xarray coordinate. It is in UTC by convention only if it was read from a file."""
    zone, *others = _zoning(time, attributes, SeriesFile(file=source)).zones
    return None if None in others and "units" not in time.encoding else zone


def _row_times(time: Any, attributes: dict[Any, Any], settings: SeriesFile) -> RowTimes:
    import xarray as xr

    units = str(time.attrs.get("units", ""))
    clock_s = offset_s = np.full(time.size, np.nan)
    if time.dtype.kind in "OSU":
        written = Written(Spans.of(time.values.astype(str).tolist()))
        stamps = written.stamps(settings.date_order or "")
        clock_s, offset_s = stamps.clock_s, stamps.offset_s
    elif " since " in units:
        calendar = str(time.attrs.get("calendar", "standard"))
        if "gregorian" not in calendar.lower() and calendar.lower() != "standard":
            raise InputError(
                f"{settings.file} uses the calendar {quoted(calendar)}. Convert it to the standard "
                "one, as with xarray's convert_calendar."
            )
        moments = xr.decode_cf(xr.Dataset({"at": time.variable}))["at"].values
        clock_s = np.round((moments - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
        # xarray has turned times into UTC if the units give an offset.
        origin = re.search(r"[ T](\d\d?:\d.*)", units)
        offset_s = np.full(time.size, ((origin and time_of_day(origin[1])) or (0, np.nan))[1])
        clock_s = clock_s + np.nan_to_num(offset_s)
    bad = ~((clock_s > -5e9) & (clock_s < 13e9))
    if bad.any():
        raise InputError(
            f"{settings.file}, record {np.argmax(bad) + 1} of {quoted(time.name)}: "
            f"{quoted(time.values[np.argmax(bad)])} is not a date. Store date-times, with units "
            "such as 'hours since 2024-01-01'."
        )
    days, time_s = np.divmod(clock_s, DAY_S)
    zoning = _zoning(time, attributes, settings) if np.isnan(offset_s).all() else NO_ZONE
    return RowTimes(days * DAY_S, time_s, offset_s, ends=settings.stamps == "end", zoning=zoning)


def _columns(dataset: Any, time: str, settings: SeriesFile) -> tuple[Names, Floats, Units]:
    variables = {
        str(name): variable.squeeze(
            [d for d in variable.dims if d != time and variable.sizes[d] == 1 and variable.ndim > 2]
        )
        for name, variable in dataset.data_vars.items()
        if time in variable.dims
        and variable.dtype.kind in "iuf"
        and " since " not in str(variable.attrs.get("units", ""))
        and not str(name).endswith(("_bnds", "_bounds"))
    }
    # `column` may name the variable too.
    named = [settings.variable] if settings.variable else settings.column or ()
    chosen = {n: v for n, v in variables.items() if key(n) in map(key, named)}
    if not chosen and not settings.variable:
        chosen = variables
    if not chosen or (len(chosen) > 1 and any(v.ndim > 1 for v in chosen.values())):
        raise InputError(
            f"{settings.file} has these variables over {quoted(time)}: "
            f"{listed(list(variables)) or 'none'}. Choose one beside `file` with `variable`."
        )
    rows = dataset.sizes[time]
    check_size(rows, sum(v.size for v in chosen.values()) // max(rows, 1), settings.file)
    name, variable = next(iter(chosen.items()))
    said = {own: str(v.attrs.get("units", v.attrs.get("unit", ""))) for own, v in chosen.items()}
    units = tuple(units_in_name(own) + unit_in_cell(said[own], "attribute `units`") for own in said)
    if variable.ndim == 1:
        values = np.column_stack([v.values for v in chosen.values()])
        return tuple(chosen), values.astype(float), units
    if variable.ndim > 2:
        raise InputError(
            f"{settings.file}: {quoted(name)} has the dimensions {listed(variable.dims)}. "
            "Select or average until only time and one other are left."
        )
    variable = variable.transpose(time, ...)
    other = variable.dims[1]
    if variable.shape[1] == 1 and other not in variable.coords:
        return (name,), variable.values.astype(float), units
    if other not in variable.coords:
        raise InputError(
            f"{settings.file}: the dimension {quoted(other)} of {quoted(name)} has no labels. "
            "Give it a coordinate, such as the bus ids."
        )
    labels = (as_id(str(label)) for label in variable[other].values.astype(str))
    return tuple(labels), variable.values.astype(float), units * variable.shape[1]
