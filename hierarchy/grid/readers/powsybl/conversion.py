"""PowSyBl's model of a grid as a network."""

from dataclasses import replace

import numpy as np

from gridnest_data.arrays import Bools, Floats
from hierarchy.grid.network import Buses, Network, Units
from hierarchy.grid.readers.converted import (
    checked,
    fixed_units,
    solved_voltages,
    with_solved_angles,
)
from hierarchy.grid.readers.findings import Findings, listed
from hierarchy.grid.readers.powsybl.branches import boundary_nodes, read_branches
from hierarchy.grid.readers.powsybl.model import Columns, Model, Nodes, Terminals, looked_up

_UNSUPPORTED = {
    "lcc_converter_stations": "DC converter",
    "vsc_converter_stations": "DC converter",
    "batteries": "battery",
}
_SOLVED_PU = 0.005
_NO_LIMIT = 1e30  # PowSyBl writes the largest number instead


def to_network(
    model: Model, nodes: Nodes, terminals: Terminals, base_mva: float, findings: Findings
) -> Network:
    if remarks := model["import"]["remarks"].tolist():
        findings.notes.append(f"PowSyBl remarks: {listed(remarks, 2).rstrip('.')}.")
    for name, kind in _UNSUPPORTED.items():
        findings.refuse(
            kind,
            model[name]["name"],
            terminals.of(model[name]) >= 0,
            "is not supported. Replace it by a load or a generator, or disconnect it.",
        )
    highest_kv, saved_pu = float(nodes.kv.max(initial=0)), nodes.v_pu
    branches, nodes, shunt = read_branches(model, nodes, terminals, base_mva, findings)
    loads, shunts = model["loads"], model["shunt_compensators"]
    load = _summed(loads, loads["p0"] + 1j * loads["q0"], terminals, len(nodes))
    shunt += nodes.kv**2 * _summed(shunts, shunts["g"] + 1j * shunts["b"], terminals, len(nodes))
    findings.note(
        "load",
        loads["name"],
        (terminals.of(loads) < 0) & (abs(loads["p0"]) > 0),
        "is disconnected, so these MW are not served.",
        loads["p0"],
    )
    v_set, is_regulated = nodes.v_pu.copy(), nodes.is_reference.copy()
    parts = []
    for table, units, holds in (
        _generators(model["generators"], terminals, findings),
        _compensators(model["static_var_compensators"], nodes, terminals, findings),
    ):
        holds &= units.bus >= 0
        held = looked_up(
            table["regulated_bus_breaker_bus_id"], terminals.bus_ids, terminals.node, -1
        )
        is_local = holds & (held == units.bus)
        findings.note(
            "unit",
            units.name,
            holds & ~is_local,
            "regulates another bus. A power flow here holds its own bus at the saved voltage.",
        )
        v_set[held[is_local]] = table["target_v"][is_local] / nodes.kv[held[is_local]]
        is_regulated[units.bus[holds]] = True
        parts.append(units.take(units.bus >= 0))
    network = Network(
        source=findings.source,
        base_mva=base_mva,
        buses=Buses(
            name=nodes.name,
            load_mw=load.real,
            load_mvar=load.imag,
            shunt_mw=shunt.real,
            shunt_mvar=shunt.imag,
            v_min_pu=nodes.v_min_pu,
            v_max_pu=nodes.v_max_pu,
            v_set_pu=v_set,
            angle_deg=nodes.angle_deg,
            is_reference=nodes.is_reference,
            is_regulated=is_regulated,
            area=nodes.area,
        ),
        branches=branches,
        units=Units.stack([*parts, _exchanges(model, nodes, terminals, findings)]),
        highest_kv=highest_kv,
        holds_all_angles=False,
    )
    return _compared(with_solved_angles(checked(network, findings)), saved_pu)


def _compared(network: Network, saved_pu: Floats) -> Network:
    """A saved solution shows whether the network is the one that the file's tool solved."""
    if (saved_pu == 1).mean() > 0.5:
        return network
    found = abs(solved_voltages(network)[: len(saved_pu)])
    error = np.where(found > 0, abs(found - saved_pu), 0)
    if error.max() <= _SOLVED_PU:
        return network
    note = (
        f"its power flow here is {error.max():.2g} pu off the saved voltage at bus "
        f"{network.buses.name[error.argmax()]}. Check that the file was saved solved, and whether "
        "generators were at a reactive limit."
    )
    return replace(network, notes=(*network.notes, note))


def _summed(table: Columns, values: Floats, terminals: Terminals, count: int) -> Floats:
    node, total = terminals.of(table), np.zeros(count, dtype=complex)
    np.add.at(total, node[node >= 0], values[node >= 0])
    return total


def _limit(values: Floats, sign: float) -> Floats:
    return np.where(abs(values) < _NO_LIMIT, values, sign * np.inf)


def _generators(
    table: Columns, terminals: Terminals, findings: Findings
) -> tuple[Columns, Units, Bools]:
    """The table, its units, and which of them hold a voltage."""
    bus, holds = terminals.of(table), table["voltage_regulator_on"].astype(bool)
    findings.note(
        "generator",
        table["name"],
        (bus >= 0) & (table["reactive_limits_kind"] == "CURVE"),
        "has the reactive limits that its capability curve gives at its set-point.",
    )
    q_set = np.where(holds, np.nan_to_num(table["target_q"]), table["target_q"])
    units = replace(
        fixed_units(table["name"], bus, table["target_p"] + 1j * q_set),
        p_min_mw=_limit(table["min_p"], -1),
        p_max_mw=_limit(table["max_p"], 1),
        q_min_mvar=_limit(table["min_q_at_target_p"], -1),
        q_max_mvar=_limit(table["max_q_at_target_p"], 1),
        has_cost=np.zeros(len(bus), dtype=bool),
    )
    return table, units, holds


def _compensators(
    table: Columns, nodes: Nodes, terminals: Terminals, findings: Findings
) -> tuple[Columns, Units, Bools]:
    """As `_generators`, for static var compensators. Their set-point is on the power drawn."""
    bus, is_on = terminals.of(table), table["regulating"].astype(bool)
    holds = is_on & (table["regulation_mode"] == "VOLTAGE")
    findings.note(
        "static var compensator", table["name"], bus >= 0, "its limits are taken at 1 pu."
    )
    units = replace(
        fixed_units(table["name"], bus, -1j * np.where(is_on & ~holds, table["target_q"], 0)),
        q_min_mvar=is_on * _limit(table["b_min"], -1).clip(-1e6) * nodes.kv[bus] ** 2,
        q_max_mvar=is_on * _limit(table["b_max"], 1).clip(max=1e6) * nodes.kv[bus] ** 2,
    )
    return table, units, holds


def _exchanges(model: Model, nodes: Nodes, terminals: Terminals, findings: Findings) -> Units:
    """What the neighbours feed in at the far ends of boundary lines."""
    lines, plants = model["boundary_lines"], model["boundary_lines_generation"]
    made = np.nan_to_num(plants["target_p"]) + 1j * np.nan_to_num(plants["target_q"])
    fed = looked_up(lines["id"], plants["id"], made, 0j) - lines["p0"] - 1j * lines["q0"]
    is_edge = ~lines["paired"].astype(bool) & (terminals.of(lines) >= 0)
    text = "brings in these MW from outside in every step, with its saved Mvar."
    findings.note("boundary line", lines["name"], is_edge, text, fed.real)
    bus = looked_up(boundary_nodes(lines), nodes.name, np.arange(len(nodes)), -1)
    return fixed_units(lines["name"], bus, fed).take(is_edge)
