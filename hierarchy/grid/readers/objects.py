"""A caller's pandapower net or MATPOWER dictionary, as the file that would hold it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridnest_data.readers.cells import check_size
from hierarchy.errors import InputError
from hierarchy.grid.readers.pandapower import as_json, is_net


def as_file(grid: Any, source: str) -> tuple[str, bytes]:
    """The suffix and the content of the file."""
    if is_net(grid):
        return ".json", as_json(grid, source).encode()
    if not isinstance(grid, Mapping):
        raise InputError(
            f"{source} is a {type(grid).__name__}. A grid is a path, the name of a MATPOWER case, "
            "a pandapower net, or a dictionary with baseMVA, bus, gen and branch."
        )
    lines = ["function mpc = network"]
    for name, value in grid.items():
        if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
            raise InputError(f"{source}: {name!r:.40} is no field of a MATPOWER case. Remove it.")
        lines.append(f"mpc.{name} = {_matlab(value, f'{source}: {name}')};")
    return ".m", "\n".join([*lines, ""]).encode()


def _matlab(value: Any, source: str) -> str:
    """Numbers in full. Of any other field the reader needs to know only whether it is empty."""
    if isinstance(value, str) and value.isascii() and value.replace(".", "").isalnum():
        return f"'{value}'"
    try:
        table = np.atleast_2d(value.toarray() if hasattr(value, "toarray") else value)
        table = table.astype(float) if table.dtype == object and value is not None else table
    except (TypeError, ValueError):  # as for rows of unequal length
        return "'?'"
    if value is None or not table.size:
        return "[]"
    if table.dtype.kind == "c" and not table.imag.any():  # as pandapower's converter gives
        table = table.real
    if table.ndim > 2 or table.dtype.kind not in "fiub":
        return "'?'"
    check_size(len(table), table.shape[1], source)
    rows = (" ".join(map(repr, row)) for row in table.astype(float).tolist())
    return "[\n" + ";\n".join(rows) + "\n]"
