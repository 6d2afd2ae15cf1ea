"""A CGMES model: a zip archive or a folder of its profiles."""

from collections import Counter
from pathlib import Path

import numpy as np

from gridnest_data.arrays import Bools, Texts
from hierarchy.errors import InputError
from hierarchy.grid.network import Network
from hierarchy.grid.readers.converted import base_for, require_extra
from hierarchy.grid.readers.findings import Findings, listed
from hierarchy.grid.readers.powsybl.cgmes_files import Contents, checked_files, plain_id
from hierarchy.grid.readers.powsybl.conversion import to_network
from hierarchy.grid.readers.powsybl.model import Model, Nodes, Terminals, imported, looked_up

_REMEDY = "It needs the EQ, SSH and TP profiles of one model, and the boundary set if it uses one."
# Tables whose items share one set of names.
_NAMED = (
    ("lines", "2_windings_transformers", "3_windings_transformers", "boundary_lines"),
    ("generators", "static_var_compensators", "boundary_lines"),
    ("loads",),
)


def read_cgmes(path: Path, label: str) -> Network:
    require_extra("pypowsybl", "powsybl", label)
    contents, findings = checked_files(path, label), Findings(label)
    if missing := sorted({"EQ", "SSH"} - contents.profiles):
        raise InputError(f"{label}: has no CGMES {' or '.join(missing)} profile. {_REMEDY}")
    model = imported(contents.packed, "model.zip", label, _REMEDY)
    built = {plain_id(name) for name in model["identifiables"]["id"].tolist()}
    built |= set(model["identifiables"]["id"].tolist())
    if lost := [f"{kind} {name}" for name, kind in contents.equipment.items() if name not in built]:
        findings.faults.append(f"PowSyBl could not place {listed(lost)}. {_REMEDY}")
    if contents.skipped:
        findings.notes.append(f"files that are not read: {listed(contents.skipped)}.")
    findings.notes += contents.notes
    findings.notes.append(
        "taps and shunts stay as saved. Permanent limits apply, as MVA at nominal voltage; "
        "temporary ones do not."
    )
    for group in _NAMED:
        tables = [model[name] for name in group]
        ids, names = (np.concatenate([table[key] for table in tables]) for key in ("id", "name"))
        for table in tables:
            table["name"] = looked_up(table["id"], ids, _unique(names, ids), "")
    nodes, terminals = _nodes(model, contents, findings)
    base_mva = base_for(float(np.nansum(abs(model["loads"]["p0"]))))
    return to_network(model, nodes, terminals, base_mva, findings)


def _unique(names: Texts, ids: Texts) -> Texts:
    """An item's name, or its id where that name is missing or shared."""
    own = [" ".join(name.replace("/", "_").split()) for name in names.tolist()]
    count = Counter(own)
    pairs = zip(own, ids.tolist(), strict=True)
    return np.array([name if name and count[name] == 1 else id_ for name, id_ in pairs], dtype=str)


def _nodes(model: Model, contents: Contents, findings: Findings) -> tuple[Nodes, Terminals]:
    """One for each set of buses that closed switches join."""
    buses, levels, bars = (
        model[name] for name in ("bus_breaker_view_buses", "voltage_levels", "busbar_sections")
    )
    live = np.flatnonzero(buses["bus_id"] != "")
    if not len(live):
        raise InputError(f"{findings.source}: has no bus in service. {_REMEDY}")
    joined, first, node = np.unique(buses["bus_id"][live], return_index=True, return_inverse=True)
    terminals, first = Terminals(buses["id"][live], node), live[first]
    bar = looked_up(joined, bars["bus_id"][::-1], bars["name"][::-1], "")
    names = _unique(np.where(bar != "", bar, buses["name"][first]), buses["id"][first])
    kv, low, high = (
        looked_up(buses["voltage_level_id"][first], levels["id"], levels[key], np.nan)
        for key in ("nominal_v", "low_voltage_limit", "high_voltage_limit")
    )
    findings.note(
        "bus",
        names,
        ~((low > 0) & (high > 0)),
        "a voltage limit is not stated, so it is 0.9 or 1.1 pu.",
    )
    solved = buses["v_mag"][first] > 0
    nodes = Nodes(
        name=names,
        kv=kv,
        v_min_pu=np.where(low > 0, low / kv, 0.9),
        v_max_pu=np.where(high > 0, high / kv, 1.1),
        v_pu=np.where(solved, buses["v_mag"][first] / kv, 1.0),
        angle_deg=np.nan_to_num(buses["v_angle"][first]),
        is_reference=_references(model, contents, terminals, len(names)),
        area=np.ones(len(names), dtype=int),
    )
    return nodes, terminals


def _references(model: Model, contents: Contents, terminals: Terminals, count: int) -> Bools:
    """The best reference priority; else the solution's angle references; else outside grids."""
    generators, stated = model["generators"], model["priorities"]
    bus = terminals.of(generators)
    rank = looked_up(generators["id"], stated["id"], stated["priority"], 0) * (bus >= 0)
    kinds = [contents.equipment.get(plain_id(name)) for name in generators["id"].tolist()]
    bus_ids = np.array([plain_id(name) for name in terminals.bus_ids.tolist()], dtype=str)
    for chosen in (
        bus[(rank > 0) & (rank == rank[rank > 0].min(initial=2**31))],
        terminals.node[np.isin(bus_ids, contents.angle_references)],
        bus[(bus >= 0) & np.array([kind == "ExternalNetworkInjection" for kind in kinds], bool)],
    ):
        if len(chosen):
            break
    return np.isin(np.arange(count), chosen)
