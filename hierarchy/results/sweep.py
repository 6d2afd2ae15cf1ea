"""The points of a sweep as one dataset, with a dimension for each swept key."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hierarchy.results.console import Table
from hierarchy.results.variables import time_axes

MAX_NUMBERS = 50_000_000  # of the points' own variables, over the whole sweep

# Each point's figures: where its summary has them, and their unit.
_FIGURES = {
    "objective": (("objective",), "currency"),
    "gap": (("gap",), "1"),
    "rounds_outer": (("rounds", "outer"), "1"),
    "rounds_inner": (("rounds", "inner"), "1"),
    "seconds_solve": (("seconds", "solve"), "s"),
    "seconds_total": (("seconds", "total"), "s"),
    "shed_mwh": (("shed_mwh",), "MWh"),
}
_TEXTS = ("status", "message", "folder")


@dataclass(frozen=True)
class SweepPoint:
    swept: dict[str, Any]
    folder: Path
    summary: dict[str, Any]  # of a failed point: only `status` and `message`

    def figures(self) -> dict[str, Any]:
        status = self.summary["status"]
        figures = {
            "status": status,
            "message": self.summary.get("message", ""),
            "folder": "" if status == "failed" else self.folder.name,
            "audit_holds": (self.summary.get("audit") or {}).get("holds"),
        }
        for name, (keys, _) in _FIGURES.items():
            value: Any = self.summary
            for key in keys:
                value = value.get(key) if value else None
            figures[name] = math.nan if value is None else value
        return figures


def sweep_dataset(points: Sequence[SweepPoint]) -> tuple[xr.Dataset, list[str]]:
    """The dataset, and notes on what it leaves out. It is NaN wherever a point has no value."""
    columns = {
        key.replace("/", "."): _labels([point.swept[key] for point in points])
        for key in points[0].swept
    }
    axes = {key: list(dict.fromkeys(labels)) for key, labels in columns.items()}
    cells = [
        tuple(axes[key].index(labels[number]) for key, labels in columns.items())
        for number in range(len(points))
    ]
    dataset = xr.Dataset(coords=axes, attrs={"swept": json.dumps(list(axes))})
    rows, shape = [point.figures() for point in points], tuple(map(len, axes.values()))
    for name in (*_TEXTS, *_FIGURES):
        values = np.full(shape, "" if name in _TEXTS else np.nan, object)
        for cell, row in zip(cells, rows, strict=True):
            values[cell] = row[name]
        kind, unit = (str, "1") if name in _TEXTS else (float, _FIGURES[name][1])
        dataset[name] = (tuple(axes), values.astype(kind), {"units": unit})
    return dataset, _add_variables(dataset, tuple(axes), dict(zip(cells, points, strict=True)))


def _labels(values: list[Any]) -> list[Any]:
    """Numbers stay numbers, unless they are mixed with something else."""
    if all(type(value) in (int, float) and abs(value) < 2**63 for value in values):
        return values
    return [value if isinstance(value, str) else json.dumps(value) for value in values]


def _opened(points: dict[Any, SweepPoint]) -> Iterator[tuple[Any, xr.Dataset]]:
    for cell, point in points.items():
        if point.summary["status"] != "failed" and (point.folder / "result.nc").exists():
            with xr.open_dataset(point.folder / "result.nc", engine="h5netcdf") as result:
                yield cell, result


def _add_variables(
    dataset: xr.Dataset, keys: tuple[str, ...], points: dict[Any, SweepPoint]
) -> list[str]:
    """The points' numeric variables, on the union of their buses, times and other labels."""
    labels: dict[Any, Any] = {}
    layouts: dict[Any, Any] = {}
    label_attrs, offsets = {}, set()
    for _, result in _opened(points):
        offsets |= {result["time"].attrs.get("utc_offset")} if "time" in result else set()
        usable = {d: i for d, i in result.indexes.items() if i.is_unique and d not in dataset}
        for dim, index in usable.items():
            joined = labels[dim].append(index).unique() if dim in labels else index
            labels[dim] = joined.sort_values() if dim == "time" else joined
            label_attrs[dim] = result[dim].attrs
        for name, own in result.data_vars.items():
            if own.dtype.kind in "fiu" and usable.keys() >= set(own.dims) and name not in dataset:
                layouts.setdefault(name, (own.dims, own.attrs))
    outer = tuple(dataset.sizes[key] for key in keys)
    arrays, room, left_out = {}, MAX_NUMBERS, []
    for name, (dims, _) in layouts.items():
        shape = (*outer, *(len(labels[dim]) for dim in dims))
        if math.prod(shape) > room:
            left_out.append(str(name))
        else:
            arrays[name], room = np.full(shape, np.nan), room - math.prod(shape)
    for cell, result in _opened(points):
        for name, values in arrays.items():
            if name in result and result[name].dims == layouts[name][0]:
                own = result[name]
                places = np.ix_(*(labels[d].get_indexer(own.indexes[d]) for d in own.dims))
                values[(*cell, *places)] = own.to_numpy()
    for name, values in arrays.items():
        dims, attrs = layouts[name]
        for dim in dims:
            if dim not in dataset.coords:
                index = labels[dim].to_numpy()
                text = index.astype(str) if index.dtype == object else index
                dataset.coords[dim] = (dim, text, label_attrs[dim])
        dataset[name] = ((*keys, *dims), values, attrs)
    if "time" in dataset.coords:
        shared = offsets.pop() if len(offsets) == 1 else None
        offset = datetime.strptime(shared, "%z").utcoffset() if shared else None
        dataset.coords.update(time_axes(dataset["time"].values, offset))
    note = (
        f"Too large for the sweep's result.nc, and so only in each point's: {', '.join(left_out)}."
    )
    return [note] if left_out else []


def sweep_table(points: Sequence[SweepPoint]) -> Table:
    def cells(point: SweepPoint) -> Iterator[str]:
        figures = point.figures()
        yield from (point.folder.name, *map(str, point.swept.values()), figures["status"])
        for name, style in (("objective", ",.2f"), ("rounds_outer", ","), ("seconds_total", ".1f")):
            yield "-" if math.isnan(figures[name]) else format(figures[name], style)

    header = ("point", *points[0].swept, "status", "cost", "rounds", "seconds")
    return Table("Sweep", [tuple(cells(point)) for point in points], header)
