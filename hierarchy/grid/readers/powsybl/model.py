"""PowSyBl's tables of a grid, in kV, ohms and siemens, and the buses that they refer to."""

import io
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gridnest_data.arrays import Bools, Floats, Ints, Texts
from hierarchy.errors import InputError
from hierarchy.grid.readers import apart
from hierarchy.rows import Rows

Columns = dict[str, Any]  # arrays by name
Model = dict[str, Columns]


def imported(content: bytes, file_name: str, label: str, remedy: str) -> Model:
    with tempfile.TemporaryDirectory(prefix="gridnest-") as folder:
        (path := Path(folder) / file_name).write_bytes(content)
        answer = apart.read_apart(f"{__package__}.engine", path, label, remedy)
    keys, *arrays = np.load(io.BytesIO(answer), allow_pickle=False).values()
    model: Model = defaultdict(dict)
    for key, values in zip(keys.tolist(), arrays, strict=True):
        table, _, column = key.partition("/")
        model[table][column] = values
    if "error" in model["import"]:
        reason = model["import"]["error"][0].rstrip(".")
        raise InputError(f"{label}: PowSyBl cannot build this network ({reason}). {remedy}")
    return dict(model)


def looked_up(keys: Texts, known: Texts, values: Any, default: Any) -> Any:
    """The value of each key among `known`."""
    found = dict(zip(known.tolist(), np.asarray(values).tolist(), strict=True))
    kind = str if isinstance(default, str) else type(default)
    return np.array([found.get(key, default) for key in keys.tolist()], dtype=kind)


@dataclass(frozen=True, eq=False, kw_only=True)
class Nodes(Rows):
    """The network's buses. One may stand for several of PowSyBl's, which switches join."""

    kv: Floats
    v_min_pu: Floats
    v_max_pu: Floats
    v_pu: Floats
    angle_deg: Floats
    is_reference: Bools
    area: Ints


@dataclass(frozen=True)
class Terminals:
    """The position among the nodes of each bus of PowSyBl's that is in service."""

    bus_ids: Texts
    node: Ints

    def of(self, table: Columns, side: str = "") -> Ints:
        """Each item's node, or -1 where it is not connected."""
        node = looked_up(table[f"bus_breaker_bus{side}_id"], self.bus_ids, self.node, -1)
        return np.where(table[f"connected{side}"], node, -1)
