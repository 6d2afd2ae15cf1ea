"""A result as the report sees it: plain arrays, any of which may be absent."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gridnest_data.arrays import Bools, Floats, Ints
from hierarchy.devices.registry import KINDS
from hierarchy.errors import InputError
from hierarchy.results.report.draw import BLUE, GREEN, ORANGE, Steps
from hierarchy.results.summary import FORMAT_VERSION

if TYPE_CHECKING:
    import xarray as xr

NOTICEABLE_MW = 1e-5
DEMANDS = [kind for kind in KINDS.values() if kind.role == "demand"]


@dataclass(frozen=True, eq=False)
class Result:
    dataset: "xr.Dataset"
    summary: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        """A variable's values, with time first."""
        variable = self.dataset[name].variable
        return (variable.transpose("time", ...) if "time" in variable.dims else variable).values

    def has(self, *names: str) -> bool:
        """Whether each of these variables is there and holds something."""
        arrays = (self[name] if name in self.dataset.variables else np.empty(0) for name in names)
        return all(a.size and (a.dtype.kind != "f" or np.isfinite(a).any()) for a in arrays)

    def size(self, dimension: str) -> int:
        return self.dataset.sizes.get(dimension, 0)

    def total(self, name: str) -> Floats:
        """The sum over all items in each step, or zeros if there are none."""
        if not self.has(name):
            return np.zeros(self.size("time"))
        return np.nansum(self[name].reshape(self.size("time"), -1), axis=1)

    def titled(self, attribute: str) -> dict[str, str]:
        """The variables that have this attribute, with its value."""
        attributes = {str(name): own.attrs for name, own in self.dataset.data_vars.items()}
        return {name: str(own[attribute]) for name, own in attributes.items() if attribute in own}

    def is_noticeable(self, name: str) -> bool:
        return bool(np.abs(self.total(name)).max(initial=0) > NOTICEABLE_MW)

    @property
    def study(self) -> str:
        return str(self.summary.get("study", "dispatch"))

    @property
    def step_hours(self) -> float:
        return float(self.dataset.attrs.get("step_minutes", 60)) / 60

    @cached_property
    def times(self) -> list[str]:
        return [
            text.replace("T", " ") for text in np.datetime_as_string(self["time"], "m").tolist()
        ]

    @cached_property
    def steps(self) -> Steps:
        offset = self.dataset["time"].attrs.get("utc_offset", "")
        title = f"UTC{offset[:3]}:{offset[3:5]}" if offset[1:].isdigit() else ""
        return Steps(
            str(np.datetime_as_string(self["time"][0], "s")), 3.6e6 * self.step_hours, title
        )

    def positions(self, labels: str, dimension: str) -> Ints:
        """Where the values of the coordinate `labels` stand in `dimension`, or -1."""
        position = {name: row for row, name in enumerate(self[dimension].tolist())}
        return np.array([position.get(name, -1) for name in self[labels].tolist()], dtype=int)

    def tiers(self, dimension: str) -> list[tuple[str, Bools, str]]:
        """The name, the buses or branches, and the colour of each tier."""
        if self.size("grid") <= 1:
            return [(f"All {dimension}es", np.ones(self.size(dimension), bool), BLUE)]
        tier = np.minimum(self["grid_tier"][self.positions(f"{dimension}_grid", "grid")], 2)
        styles = (("Transmission", BLUE), ("Distribution", ORANGE), ("Nested grids", GREEN))
        return [(name, tier == t, colour) for t, (name, colour) in enumerate(styles) if t in tier]

    @cached_property
    def demand_mw(self) -> Floats:
        """All that is drawn at each bus, (step, bus), without storage."""
        demand = np.nan_to_num(self["load"])
        for kind in DEMANDS:
            if self.has(kind.power, f"{kind.dimension}_bus"):
                drawn = np.nan_to_num(self[kind.power])
                np.add.at(demand.T, self.positions(f"{kind.dimension}_bus", "bus"), drawn.T)
        return demand


def open_result(source: "str | Path | xr.Dataset") -> Result:
    import xarray as xr

    if isinstance(source, xr.Dataset):
        name, dataset = "The dataset", source
    else:
        path = Path(source) / "result.nc" if Path(source).is_dir() else Path(source)
        if not path.is_file():
            raise InputError(
                f"{path} does not exist. Give the output folder of a run that found a schedule."
            )
        try:
            name, dataset = str(path), xr.load_dataset(path, engine="h5netcdf")
        except (OSError, ValueError, KeyError):
            raise InputError(f"{path} is damaged, or no result.nc of gridnest.") from None
    try:
        summary = json.loads(dataset.attrs["summary"])
        version = int(summary["format_version"])
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{name} is not a result of gridnest: it has no summary among its attributes."
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {version}, and this gridnest reads up to "
            f"{FORMAT_VERSION}. Install a newer gridnest."
        )
    return Result(dataset, summary)
