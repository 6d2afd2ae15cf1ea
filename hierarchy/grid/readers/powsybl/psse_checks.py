"""Checks the records of a RAW file, and reduces them to what is in service."""

from dataclasses import replace

import numpy as np

from gridnest_data.arrays import Bools, Floats, Texts
from hierarchy.grid.readers.findings import Findings
from hierarchy.grid.readers.powsybl.psse_records import Records
from hierarchy.grid.readers.table import Table

MAX_BUS = 999_997  # as in PSS/E

_UNSUPPORTED = (
    *("two-terminal DC line", "VSC DC line", "multi-terminal DC line", "FACTS device"),
    *("GNE device", "induction machine"),
)
_REPEATED = "an earlier one has the same buses and id. Give each its own id."
_PLACED = (
    *("load", "fixed shunt", "switched shunt", "generator"),
    *("branch", "switching device", "transformer"),
)


def in_service(records: Records, findings: Findings) -> dict[str, Table]:
    """Generators, branches and transformers come back under their names in the results."""
    tables = records.tables
    for kind in _UNSUPPORTED:
        table = tables[kind]
        table.refuse(
            table.columns.get("STAT", np.ones(len(table))) != 0,
            "is not supported. Replace it by loads or generators, or take it out of service.",
        )
    if len(tables["substation"]):
        findings.notes.append("the substation data is not read, so each bus is one node.")
    bus = _buses(tables["bus"], tables["load"])
    live = {kind: _live(tables[kind], bus) for kind in _PLACED}
    findings.raise_faults()

    loads, switched = live["load"], live["switched shunt"]
    loads.note(
        (loads["IP"] != 0) | (loads["IQ"] != 0),
        "the constant-current part is taken as constant power at 1 pu.",
    )
    admittances = loads.take((loads["YP"] != 0) | (loads["YQ"] != 0))
    admittances.note(
        np.ones(len(admittances), dtype=bool),
        "the constant-admittance part is a shunt, so a load profile does not scale it.",
    )
    made = {part: loads[f"DGEN{part}"] * (loads["DGENM"] != 0) for part in "PQ"}
    loads.note((made["P"] != 0) | (made["Q"] != 0), "is net of its distributed generation.")
    drawn = {f"{part}L": loads[f"{part}L"] + loads[f"I{part}"] - made[part] for part in "PQ"}
    switched.note(np.ones(len(switched), dtype=bool), "stays at BINIT.")
    shunts = [live["fixed shunt"], _with(switched, BL=switched["BINIT"])]
    shunts.append(_with(admittances, GL=admittances["YP"], BL=admittances["YQ"]))
    found = {
        "bus": bus,
        "load": _with(loads, **drawn),
        "fixed shunt": _joined(shunts),
        "generator": _generators(live["generator"], bus),
        "branch": _joined([live["branch"], live["switching device"]]),
        "transformer": _transformers(live["transformer"], bus, records.base_mva),
    }
    found["branch"].refuse(_is_repeated(_names(found["branch"], in_order=False)), _REPEATED)
    found["branch"].refuse(found["branch"]["RATE"] < 0, "the rating must not be negative.", "RATE")
    findings.raise_faults()
    return {
        kind: table.named(kind, np.char.add("T" * (kind == "transformer"), _names(table)))
        for kind, table in found.items()
    }


def _with(table: Table, **columns: Floats) -> Table:
    return replace(table, columns=table.columns | columns)


def _joined(tables: list[Table]) -> Table:
    """With the columns of the first, which are 0 where another lacks them."""
    columns = {
        key: np.concatenate([table.columns.get(key, np.zeros(len(table))) for table in tables])
        for key in tables[0].columns
    }
    rows = np.concatenate([table.rows for table in tables])
    return replace(tables[0], names=rows.astype(str), rows=rows, columns=columns)


def _names(table: Table, *, in_order: bool = True) -> Texts:
    """Bus numbers and the id, as in `4-7-1`."""
    ends = np.column_stack([table[key] for key in "IJK" if key in table.columns]).astype(int)
    ends = ends if in_order else np.sort(ends)
    ids = table.columns.get("ID", np.full(len(table), "")).tolist()
    parts = [
        [*map(str, filter(None, buses)), id_] for buses, id_ in zip(ends.tolist(), ids, strict=True)
    ]
    return np.array(["-".join(filter(None, part)).replace("/", "_") for part in parts], dtype=str)


def _is_repeated(keys: Floats | Texts) -> Bools:
    return ~np.isin(np.arange(len(keys)), np.unique(keys, return_index=True)[1])


def _of_bus(bus: Table, column: str, numbers: Floats) -> Floats:
    """A column of the buses with these numbers, which are known. For 0 it is arbitrary."""
    order = np.argsort(bus["I"])
    return bus[column][order[np.searchsorted(bus["I"][order], numbers)]]


def _buses(bus: Table, loads: Table) -> Table:
    number, kind = bus["I"], bus["IDE"]
    is_number = (number % 1 == 0) & (number >= 1) & (number <= MAX_BUS)
    bus.refuse(~is_number, f"I must be a whole number from 1 to {MAX_BUS:,}.", "I")
    bus.refuse(_is_repeated(number), "an earlier bus has this number. Give each its own.", "I")
    bus.refuse(~np.isin(kind, (1, 2, 3, 4)), "IDE must be 1, 2, 3 or 4.", "IDE")
    bus.refuse(bus["BASKV"] < 0, "BASKV must not be negative.", "BASKV")
    bus.refuse(~(abs(bus["AREA"]) < 1e9), "AREA is too large.", "AREA")
    bus.refuse(bus["NVHI"] <= 0, "NVHI must be positive, in per unit.", "NVHI")
    bus.require_order("NVLO", "NVHI")
    if (kind == 4).all():
        bus.findings.faults.append("has no bus in service.")
    bus.findings.raise_faults()
    lost = np.isin(loads["I"], number[kind == 4]) & (loads["STAT"] != 0)
    lost_mw = (loads["PL"] + loads["IP"] + loads["YP"])[lost].sum()
    unserved = f" with {lost_mw:.6g} MW of load, which is not served" * bool(lost.any())
    text = f"marked as isolated (type 4), and left out{unserved}."
    bus.findings.note("bus", _names(bus), kind == 4, text)
    return bus


def _live(table: Table, bus: Table) -> Table:
    """Its rows in service. A minus before a bus only marks the metered end."""
    ends = [key for key in "IJK" if key in table.columns]
    table = _with(table, **{key: abs(table[key]) for key in ends})
    is_three = table.columns.get("K", np.zeros(len(table))) != 0
    is_status = np.isin(table["STAT"], (0, 1)) | (is_three & np.isin(table["STAT"], (2, 3, 4)))
    is_status |= (table["STAT"] == 2) & table.kind.startswith("switching")  # stuck closed
    table.refuse(~is_status, "the status must be 0 or 1. Look for a missing field.", "STAT")
    table, is_three = table.take(table["STAT"] != 0), is_three[table["STAT"] != 0]
    is_live = np.ones(len(table), dtype=bool)
    for key in ends:
        is_known = np.isin(table[key], bus["I"]) | ((table[key] == 0) & (key == "K"))
        table.refuse(~is_known, f"{key} is not in the bus data.", key)
        is_live &= is_known & (is_three | ~np.isin(table[key], bus["I"][bus["IDE"] == 4]))
    table = table.take(is_live)
    if "J" in ends:
        table.refuse(table["I"] == table["J"], "both ends are at the same bus.", "I")
    table.refuse(_is_repeated(_names(table, in_order=False)), _REPEATED)
    return table


def _generators(table: Table, bus: Table) -> Table:
    table.require_order("PB", "PT")
    table.require_order("QB", "QT")
    holds = np.isin(_of_bus(bus, "IDE", table["I"]), (2, 3))
    table.refuse(holds & (table["VS"] <= 0), "VS must be positive, in per unit.", "VS")
    table.note(~holds, "is at a load bus (type 1). It counts, and holds no voltage.")
    table.note(table["WMOD"] >= 2, "QT and QB apply as saved, whatever its power factor WPF.")
    is_remote = holds & (table["IREG"] != 0) & (table["IREG"] != table["I"])
    table.note(
        is_remote, "regulates another bus. A power flow here holds its own bus at the saved VM."
    )
    saved = _of_bus(bus, "VM", table["I"])
    return _with(table, VS=np.where(is_remote & (saved > 0), saved, table["VS"]))


def _transformers(table: Table, bus: Table, base_mva: float) -> Table:
    """With the defaults that rest on other data."""
    for key, codes in (("CW", (1, 2, 3)), ("CZ", (1, 2, 3)), ("CM", (1, 2))):
        table.refuse(~np.isin(table[key], codes), f"{key} must be from 1 to {codes[-1]}.", key)
    is_three, filled = table["K"] != 0, {}
    for side, end, pair in zip("123", "IJK", ("12", "23", "31"), strict=True):
        kv, has_side = _of_bus(bus, "BASKV", table[end]), table[end] != 0
        windv, sbase = table[f"WINDV{side}"], table[f"SBASE{pair}"]
        filled[f"WINDV{side}"] = np.where(np.isnan(windv), np.where(table["CW"] == 2, kv, 1), windv)
        filled[f"SBASE{pair}"] = np.where(sbase > 0, sbase, base_mva)
        table.refuse(has_side & (windv <= 0), f"WINDV{side} must be positive.", f"WINDV{side}")
        is_needed = is_three | (side == "1")
        table.refuse(
            is_needed & ~(abs(table[f"X{pair}"]) > 0), f"X{pair} must be given, and not 0."
        )
        table.refuse(table[f"RATE{side}"] < 0, "the rating must not be negative.", f"RATE{side}")
        in_kv = (table["CW"] == 3) | ((table["CM"] == 2) & (side == "1"))
        table.refuse(
            has_side & (kv == 0) & ((table["CW"] == 2) | (in_kv & (table[f"NOMV{side}"] != 0))),
            f"its voltages are in kV, so bus {end} needs a BASKV.",
            end,
        )

    def any_winding(key: str) -> Bools:
        return np.asarray(np.any([table[f"{key}{side}"] > 0 for side in "123"], axis=0))

    table.note(any_winding("COD"), "its control is not run, so the tap stays as saved.")
    table.note(any_winding("TAB"), "its impedance correction table is not applied.")
    return _with(table, **filled)
