"""A topology, written in Python."""

import os
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    import xarray as xr

    from gridnest.devices import Device

File: TypeAlias = "str | os.PathLike[str] | Mapping[str, Any]"
Table: TypeAlias = "File | np.ndarray | pd.Series | pd.DataFrame | xr.DataArray"
Values: TypeAlias = "float | Sequence[float] | Table"


class Grid(Mapping[str, Any]):
    """One grid with all below it, as a read-only mapping of the keys of a topology YAML.

    `file` is a path, the name of a MATPOWER case, a pandapower net, or a MATPOWER dictionary. A key
    that takes a file of values also takes a NumPy array, a pandas Series or DataFrame, or an xarray
    DataArray: alone, or as the `file` of a block such as `{"file": frame, "unit": "mw"}`.

    `run` checks the keys and reads the objects, and never changes them. A key that is None is left
    out.
    """

    def __init__(
        self,
        *,
        name: str | None = None,
        file: "File | None" = None,
        at_bus: int | str | None = None,
        load_profile: "Values | None" = None,
        price: "Values | None" = None,
        vehicles: "Table | None" = None,
        devices: "Sequence[Device | Mapping[str, Any]] | None" = None,
        children: Sequence[Mapping[str, Any]] | None = None,
        **keys: Any,
    ) -> None:
        given = {"name": name, "file": file, "at_bus": at_bus, "load_profile": load_profile}
        others = {"price": price, "vehicles": vehicles, "devices": devices, "children": children}
        self._keys = {key: own for key, own in (given | keys | others).items() if own is not None}

    def __getitem__(self, key: str) -> Any:
        return self._keys[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    @reprlib.recursive_repr()
    def __repr__(self) -> str:
        return f"Grid({', '.join(f'{key}={_short(own)}' for key, own in self.items())})"


def _short(value: Any) -> str:
    text = repr(value)
    is_brief = "\n" not in text and (len(text) < 200 or text.startswith("[Grid("))
    return text if is_brief else f"<{type(value).__name__}>"
