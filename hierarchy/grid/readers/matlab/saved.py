"""The process that reads a MAT file, and hands on its numbers and text as plain arrays."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from gridnest_data.readers.text import read_bytes


def described(path: Path) -> bytes:
    """An npz archive by dotted name. A value of another kind, such as a cell array, is "?"."""
    variables: dict[str, Any] = {}
    for name, value in loadmat(io.BytesIO(read_bytes(path))).items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            variables |= {f"{name}.{key}": value[key].item() for key in value.dtype.names}
        elif not name.startswith("__"):
            variables[name] = value
    archive = io.BytesIO()
    np.savez(archive, np.array(list(variables), dtype=str), *map(_plain, variables.values()))
    return archive.getvalue()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiubU":
        return value
    return np.array(["?"] if np.size(value) else [], dtype=str)
