"""A PSS/E RAW file. Its records are checked and written anew for PowSyBl, as version 33.

PowSyBl alone reads no version 34, names no line in its errors, drops the voltage limits, moves a
switched shunt to its nearest step, and gives a load's YQ the wrong sign.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gridnest_data.readers.text import read_text
from hierarchy.grid.network import Network
from hierarchy.grid.readers.converted import require_extra
from hierarchy.grid.readers.findings import Findings
from hierarchy.grid.readers.powsybl.conversion import to_network
from hierarchy.grid.readers.powsybl.model import Nodes, Terminals, imported
from hierarchy.grid.readers.powsybl.psse_checks import in_service
from hierarchy.grid.readers.powsybl.psse_records import read_records
from hierarchy.grid.readers.table import Table

_OWNERS = "1,1,0,1,0,1,0,1"
_NO_CONTROL = "0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0"


def read_raw(path: Path, label: str) -> Network:
    require_extra("pypowsybl", "powsybl", label)
    findings = Findings(label)
    records = read_records(read_text(path).replace("\xa0", " "), findings)
    tables = in_service(records, findings)
    # PowSyBl would change a reactance of 0, so it gets 1, which is taken out again after.
    lines = tables["branch"]
    stand_ins = replace(lines, columns=lines.columns | {"X": lines["X"] + (lines["X"] == 0)})
    text = "\n".join(_written(tables | {"branch": stand_ins}, records.base_mva))
    model = imported(text.encode(), "case.raw", label, "Check that PSS/E reads it.")
    for kind, name in (
        ("generator", "generators"),
        ("branch", "lines"),
        ("transformer", "2_windings_transformers"),
        ("transformer", "3_windings_transformers"),
    ):
        # An item's id in PowSyBl ends with its row here.
        rows = [int(re.split(r"\D", id_)[-1]) for id_ in model[name]["id"].tolist()]
        model[name]["name"] = tables[kind].names[np.array(rows, dtype=int)]
    model["import"]["without_reactance"] = lines.names[lines["X"] == 0]
    bus = tables["bus"].take(tables["bus"]["IDE"] != 4)
    nodes = Nodes(
        name=bus["I"].astype(int).astype(str),
        kv=np.where(bus["BASKV"] > 0, bus["BASKV"], 1.0),
        v_min_pu=bus["NVLO"],
        v_max_pu=bus["NVHI"],
        v_pu=np.where(bus["VM"] > 0, bus["VM"], 1.0),
        angle_deg=bus["VA"],
        is_reference=bus["IDE"] == 3,
        area=bus["AREA"].astype(int),
    )
    terminals = Terminals(np.char.add("B", nodes.name), np.arange(len(nodes)))
    # PowSyBl frees the voltage of a machine without a reactive range, even at the swing bus.
    machines = model["generators"]
    machines["voltage_regulator_on"] |= nodes.is_reference[terminals.of(machines)]
    network = to_network(model, nodes, terminals, records.base_mva, findings)
    return replace(network, highest_kv=float(bus["BASKV"].max()))


def _written(tables: dict[str, Table], base_mva: float) -> Iterator[str]:
    """Only numbers reach PowSyBl. Each item's id is its row."""
    yield from (f"0,{base_mva},33,0,0,50", "", "")
    for row in _rows(tables["bus"]):
        kind = 1 if row["IDE"] == 4 else row["IDE"]
        yield f"{row['I']},'',{row['BASKV'] or 1},{kind},1,1,1,1,0,1.1,0.9,1.1,0.9"
    yield "0"
    yield from _lines(tables["load"], "{I},'{n}',1,1,1,{PL},{QL},0,0,0,0,1,1,0")
    yield from _lines(tables["fixed shunt"], "{I},'{n}',1,{GL},{BL}")
    yield from _lines(
        tables["generator"],
        "{I},'{n}',{PG},{QG},{QT},{QB},{VS},0,100,0,1,0,0,1,1,100,{PT},{PB}," + _OWNERS + ",0,1",
    )
    yield from _lines(
        tables["branch"],
        "{I},{J},'{n}',{R},{X},{B},{RATE},0,0,{GI},{BI},{GJ},{BJ},1,1,0," + _OWNERS,
    )
    for row in _rows(tables["transformer"]):
        first = "{I},{J},{K},'{n}',{CW},{CZ},{CM},{MAG1},{MAG2},2,'',{STAT}," + _OWNERS + ",''"
        impedances = "{R12},{X12},{SBASE12}"
        windings = [
            f"{{WINDV{n}}},{{NOMV{n}}},{{ANG{n}}},{{RATE{n}}},{_NO_CONTROL}" for n in (1, 2, 3)
        ]
        if row["K"]:
            impedances += ",{R23},{X23},{SBASE23},{R31},{X31},{SBASE31},1,0"
        else:
            windings[1:] = ["{WINDV2},{NOMV2}"]
        yield from (line.format_map(row) for line in (first, impedances, *windings))
    yield from ("0", "Q", "")


def _lines(table: Table, pattern: str) -> Iterator[str]:
    yield from (pattern.format_map(row) for row in _rows(table))
    yield "0"


def _rows(table: Table) -> Iterator[dict[str, Any]]:
    columns = {key: values.tolist() for key, values in table.columns.items() if key != "ID"}
    for n, values in enumerate(zip(*columns.values(), strict=True)):
        plain = (int(value) if value.is_integer() else value for value in values)
        yield dict(zip(columns, plain, strict=True), n=n)
