"""MATPOWER's .m and .mat files, as the tables of a case."""

import contextlib
import io
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gridnest_data.readers.text import MAX_BYTES, read_bytes, read_text, too_large
from hierarchy.errors import InputError
from hierarchy.grid.network import Network
from hierarchy.grid.readers import apart
from hierarchy.grid.readers.case import case_network
from hierarchy.grid.readers.findings import Findings, listed
from hierarchy.grid.readers.matlab import read_variables

_FIELDS = ("version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost")


def read_m(path: Path | str, label: str) -> Network:
    findings = Findings(label)
    variables, outputs = read_variables(read_text(path).replace("\xa0", " "), findings)
    return case_network(_case_in(variables, outputs, label), findings)


def read_mat(path: Path, label: str) -> Network:
    data = read_bytes(path)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{label}: MAT version 7.3 is not supported. Save it with the -v7 option.")
    with contextlib.suppress(zlib.error):  # the reader reports the damage
        _check_unpacked_size(data, label)
    remedy = "It is damaged or not a MAT file. Save it with the -v7 option."
    answer = apart.read_apart(f"{__package__}.matlab.saved", path, label, remedy)
    names, *values = np.load(io.BytesIO(answer), allow_pickle=False).values()
    variables = dict(zip(names.tolist(), values, strict=True))
    return case_network(_case_in(variables, [], label, is_saved=True), Findings(label))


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


def _case_in(
    variables: dict[str, Any], outputs: list[str], label: str, *, is_saved: bool = False
) -> dict[str, Any]:
    """The fields of the case's struct, whatever its name, or else the tables as variables."""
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
    if is_saved:
        return variables
    return {name: variables[name] for name in _FIELDS if name in variables}
