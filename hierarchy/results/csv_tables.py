"""A result as CSV tables, in which no name can become a spreadsheet formula."""

import csv
import io
import itertools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hierarchy.results.writing import write_text

if TYPE_CHECKING:
    import xarray as xr

# A spreadsheet may split cells at another separator than ours, and it drops spaces and quotes.
_FORMULA = re.compile(r"(^|[,;\t\r\n])(?=[ \"]*+[=+\-@＝＋－＠\t\r])")


def as_text(name: str) -> str:
    """An apostrophe goes wherever a spreadsheet could see the start of a formula."""
    return _FORMULA.sub(r"\1'", name)


def write_tables(dataset: "xr.Dataset", folder: Path) -> None:
    """One file for each variable of several dimensions, and one for the rest of each dimension."""
    folder.mkdir(parents=True, exist_ok=True)
    variables = {str(name): v for name, v in dataset.variables.items() if v.size and v.ndim}
    for name, variable in variables.items():
        if variable.ndim > 1:
            _write(folder, name, _by_last_dimension(dataset, variable))
    for dimension in map(str, dataset.dims):
        names = [n for n, v in variables.items() if v.dims == (dimension,) and n != dimension]
        if names:
            columns = [
                _cells(dataset[name].values, dataset[name].attrs) for name in (dimension, *names)
            ]
            rows = zip(*columns, strict=True)
            _write(folder, f"by_{dimension}", [map(as_text, (dimension, *names)), *rows])


def _by_last_dimension(dataset: "xr.Dataset", variable: "xr.Variable") -> Iterable[Iterable[Any]]:
    """A column for each item of the last dimension, and a row for each set of the others."""
    *leading, last = (_cells(dataset[d].values, dataset[d].attrs) for d in variable.dims)
    yield [*(as_text(str(dimension)) for dimension in variable.dims[:-1]), *last]
    rows = variable.values.reshape(-1, len(last))
    for labels, values in zip(itertools.product(*leading), rows, strict=True):
        yield [*labels, *_cells(values, {})]


def _cells(values: Any, attrs: dict[Any, Any]) -> list[Any]:
    if values.dtype.kind == "M":
        offset = str(attrs.get("utc_offset", ""))
        zone = f"{offset[:3]}:{offset[3:5]}" if offset[1:].isdigit() else ""
        return [text + zone for text in np.datetime_as_string(values, "s").tolist()]
    if values.dtype.kind == "f":
        return list(np.where(np.isfinite(values), values, None))
    if values.dtype.kind in "iub":
        return list(values.tolist())
    return [as_text(str(value)) for value in values]


def _write(folder: Path, name: str, rows: Iterable[Iterable[Any]]) -> None:
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(rows)
    text = stream.getvalue()
    mark = "" if text.isascii() else "\ufeff"  # without it, Excel does not expect UTF-8
    write_text(mark + text, folder / (re.sub(r"[^\w.]", "_", name) + ".csv"))
