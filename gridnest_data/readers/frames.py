"""NumPy, pandas and xarray data as CSV, which the readers of files then take as any other."""

import csv
import io
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api import types

from gridnest_data.errors import InputError
from gridnest_data.names import listed, quoted, stem
from gridnest_data.readers.cells import check_size
from gridnest_data.readers.netcdf import stated_zone
from gridnest_data.readers.time_columns import TIME_NAMES
from gridnest_data.readers.zones import zones_in

Data: TypeAlias = np.ndarray | pd.Index | pd.Series | pd.DataFrame | xr.DataArray


class Csv(NamedTuple):
    content: bytes
    timezone: str | None  # of its times, which show only their offsets


def as_csv(data: Data, source: str, *, over_time: bool) -> Csv:
    """The data with its index, labels and unit. If `over_time`, every row gets a time or a step."""
    check_size(len(data), data.size // max(len(data), 1), source)
    unit = getattr(data, "attrs", {}).get("units")
    frame = _frame(data, source).infer_objects()
    if not frame.size:
        raise InputError(f"{source} is empty. Give it values, or leave the key out.")
    if frame.columns.nlevels > 1:
        raise InputError(
            f"{source} has {frame.columns.nlevels} levels of column labels. Keep one, as with "
            "droplevel."
        )
    labels = _row_labels(frame, source, over_time)
    columns = [*labels, *frame.items()]
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(name for name, _ in columns)
    if unit is not None and str(unit) not in ("", "1"):
        writer.writerow([""] * len(labels) + [f"[{unit}]"] * frame.shape[1])
    cells = [_cells(values, f"{source}, column {quoted(name)}") for name, values in columns]
    table = pd.DataFrame(dict(enumerate(cells)))
    table.to_csv(stream, header=False, index=False, lineterminator="\n", na_rep="NaN")
    zones = {str(own.dt.tz) for own in cells if types.is_datetime64_any_dtype(own)}
    zone = zones.pop() if len(zones) == 1 else ""
    is_named = "/" in zone and zones_in(zone) == (zone,)
    return Csv(stream.getvalue().encode(errors="replace"), zone if is_named else None)


def _frame(data: Data, source: str) -> pd.DataFrame:
    if isinstance(data, xr.DataArray):
        data = _from_xarray(data, source)
    elif isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
        data = pd.DataFrame(data)
    elif isinstance(data, np.ndarray | pd.Index):
        if data.size != len(data):
            raise InputError(
                f"{source} is an array of shape {data.shape}, which does not say what each column "
                "stands for. Give one value for each step, or pandas.DataFrame(array, columns=...)."
            )
        data = pd.Series(data if isinstance(data, pd.Index) else np.ma.ravel(data))
    if isinstance(data, pd.Series):
        return data.to_frame("value" if data.name is None else str(data.name))
    return data


def _from_xarray(array: xr.DataArray, source: str) -> pd.Series | pd.DataFrame:
    """With time first, and in the zone that a netCDF file of it would be read in."""
    dated = [own for own in array.coords.values() if own.ndim == 1 and own.dtype.kind == "M"]
    dated = [own for own in dated if own.name in array.dims] or dated
    named = [dim for dim in array.dims if stem(str(dim)) in TIME_NAMES]
    along = [own.dims[0] for own in dated] or named or list(array.dims)
    if array.ndim > 2 or len(along) > 1:
        raise InputError(
            f"{source} has the dimensions {listed(list(map(str, array.dims)))}. Select or average "
            "until one is time, and at most one other is left."
        )
    array = array.transpose(along[0], ...)
    if array.ndim == 2 and array.dims[1] not in array.coords:
        raise InputError(
            f"{source}: the dimension {quoted(array.dims[1])} has no labels. Give it a "
            "coordinate, such as the bus ids."
        )
    data: Any = array.to_pandas()
    if not dated:
        return data if along[0] in array.coords else data.reset_index(drop=True)
    times = dated[0].to_index().rename("time")
    if times.tz is None and (zone := stated_zone(dated[0], array.attrs, source)):
        try:
            times = times.tz_localize(zone, ambiguous="infer")
        except Exception as error:  # its class depends on the library of time zones
            raise InputError(
                f"{source}: its times are not those of {zone}, which its attributes name ({error})."
            ) from None
    return data.set_axis(times)


def _row_labels(frame: pd.DataFrame, source: str, over_time: bool) -> list[tuple[Any, pd.Index]]:
    """The levels of the index that say something, each with its header."""
    levels = [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
    numbered = [own for own in levels if own.name is None and types.is_integer_dtype(own)]
    labels = [
        (own.name if own.name is not None else "time" if _is_time("", own) else "name", own)
        for own in levels
        if not any(own is other for other in numbered)
    ]
    if not over_time or any(_is_time(*column) for column in (*labels, *frame.items())):
        return labels
    if len(levels) > 1 or labels:
        raise InputError(
            f"{source}: its index begins with {quoted(frame.index[0])}, which is no time or step. "
            "Index it by dates, or count the rows as steps with reset_index(drop=True)."
        )
    if not frame.index.is_monotonic_increasing:
        raise InputError(
            f"{source}: its index is out of order. Follow it with sort_index(), or take the rows "
            "as they stand with reset_index(drop=True)."
        )
    # As numbered, so that a row that was dropped is a gap and does not move the later ones.
    return [("step", levels[0])]


def _is_time(name: Any, values: pd.Index | pd.Series) -> bool:
    if types.is_numeric_dtype(values):
        return stem(str(name)) in TIME_NAMES
    return not name or values.dtype.kind in "mMO"  # of text, the reader is the judge


def _cells(values: pd.Index | pd.Series, place: str) -> pd.Series:
    column = pd.Series(values.array)
    if types.is_timedelta64_dtype(column):
        raise InputError(f"{place} holds durations. Add the time at which they start.")
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    return column.astype("Int64") if types.is_bool_dtype(column) else column
