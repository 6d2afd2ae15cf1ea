"""MATPOWER's .m and .mat files, as the tables of a case."""

import io
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from hierarchy.errors import InputError
from hierarchy.grid.network import Network
from hierarchy.grid.readers.case import case_network
from hierarchy.grid.readers.findings import Findings, listed
from hierarchy.grid.readers.matlab import read_variables
from stochastic.readers.text import MAX_BYTES, read_bytes, read_text, too_large

_TABLES = ("baseMVA", "bus", "gen", "branch", "gencost")


def read_m(path: Path, label: str) -> Network:
    findings = Findings(label)
    variables, outputs = read_variables(read_text(path).replace("\xa0", " "), findings)
    return case_network(_case_in(variables, outputs, label), findings)


def read_mat(path: Path, label: str) -> Network:
    from scipy.io import loadmat

    data = read_bytes(path)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{label}: MAT version 7.3 is not supported. Save it with the -v7 option.")
    try:
        _check_unpacked_size(data, label)
        stored = loadmat(io.BytesIO(data))
    except InputError:
        raise
    except Exception as error:  # SciPy reports damage in many ways
        raise InputError(
            f"{label}: is damaged or not a MAT file ({error}). Save it with the -v7 option."
        ) from None
    variables = {}
    for name, value in stored.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            variables |= {f"{name}.{key}": value[key].item() for key in value.dtype.names}
        elif not name.startswith("__"):
            variables[name] = value
    return case_network(_case_in(variables, [], label), Findings(label))


def _check_unpacked_size(data: bytes, label: str) -> None:
    """Holds the compressed variables of a version 5 file to the limit on file size."""
    order: Any = {b"IM": "little", b"MI": "big"}.get(data[126:128])
    position, room = 128, MAX_BYTES
    while order and position + 8 <= len(data):
        kind, size = (int.from_bytes(data[at : at + 4], order) for at in (position, position + 4))
        position += 8 + size
        if kind == 15:
            room -= len(zlib.decompressobj().decompress(data[position - size : position], room))
            if room <= 0:
                raise too_large(label, MAX_BYTES, " once unpacked")


def _case_in(variables: dict[str, Any], outputs: list[str], label: str) -> dict[str, Any]:
    """The fields of the case's struct, whatever its name, or the plain tables of version 1."""
    structs = [name.removesuffix(".bus") for name in variables if name.endswith(".bus")]
    structs = [name for name in structs if "." not in name]
    if len(outputs) == 1:
        structs = outputs
    if len(structs) > 1:
        raise InputError(f"{label}: holds several cases ({listed(structs)}). Save one to a file.")
    if structs:
        prefix = f"{structs[0]}."
        return {
            name.removeprefix(prefix): value
            for name, value in variables.items()
            if name.startswith(prefix)
        }
    return {name: variables[name] for name in _TABLES if name in variables} | {"version": "1"}
