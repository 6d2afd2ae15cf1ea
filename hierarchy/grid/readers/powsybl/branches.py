"""PowSyBl's lines and transformers as pi sections in per unit."""

from dataclasses import dataclass, replace

import numpy as np

from gridnest_data.arrays import Floats, Ints, Texts
from hierarchy.grid.network import Branches
from hierarchy.grid.readers.findings import Findings
from hierarchy.grid.readers.powsybl.model import Columns, Model, Nodes, Terminals, looked_up
from hierarchy.rows import Rows

_AT_TAP = "_at_current_tap"
_SIDES = {"": "NONE", "1": "ONE", "2": "TWO", "3": "THREE"}


@dataclass(frozen=True, eq=False, kw_only=True)
class _Sections(Rows):
    """From the first end: a ratio, a shunt, the impedance and a shunt. Arrays are (item, end)."""

    node: Ints  # -1 at an end that is open, or inside the item
    inner: Texts  # the name of the node to make at such an end; "" where it is open
    kv: Floats
    ratio: Floats  # complex: the voltage behind it over that at the first end
    ohms: Floats  # complex
    siemens: Floats  # complex
    rating_mva: Floats


def read_branches(
    model: Model, nodes: Nodes, terminals: Terminals, base_mva: float, findings: Findings
) -> tuple[Branches, Nodes, Floats]:
    """Also the nodes with star points and loose ends added, and their shunts in MVA."""
    parts = _sections(model, terminals, findings)
    is_open = (parts.node < 0) & (parts.inner == "")
    is_charged = (parts.siemens != 0).any(axis=1)
    # A branch that is open at one end still draws its charging current from the other.
    keep = (parts.node >= 0).any(axis=1) & (is_charged | ~is_open.any(axis=1))
    is_loop = keep & (parts.node[:, 0] == parts.node[:, 1])
    findings.note("branch", parts.name, is_loop, "bridged by switches, and left out.")
    inner = np.where(is_open, np.char.add(parts.name, "_open")[:, None], parts.inner)
    parts = replace(parts, inner=inner).take(keep & ~is_loop)
    parts, nodes = _with_inner_nodes(parts, nodes)

    base_ohm = parts.kv[:, 1] ** 2 / base_mva
    z, shunt = parts.ohms / base_ohm, parts.siemens * base_ohm[:, None]
    tap = parts.kv[:, 1] / parts.kv[:, 0] / abs(parts.ratio)
    # Of a line in per unit between two nominal voltages, PowSyBl makes unequal shunts. Undo that.
    with np.errstate(all="ignore"):
        series = 1 / z
        plain = np.column_stack([(shunt[:, 0] + series) / tap**2, shunt[:, 1] + series])
        plain -= (series / tap)[:, None]
    undo = (parts.ratio == 1) & (tap != 1) & (shunt[:, 0] != shunt[:, 1]) & (z != 0)
    z, shunt = np.where(undo, z * tap, z), np.where(undo[:, None], plain, shunt)
    tap = np.where(undo, 1.0, tap)
    z = np.where(np.isin(parts.name, model["import"].get("without_reactance", [])), z.real, z)

    charging = shunt.imag.min(axis=1).clip(min=0)
    rest = (shunt - 1j * charging[:, None]) / np.column_stack([tap**2, tap**0])
    at_nodes = np.zeros(len(nodes), dtype=complex)
    np.add.at(at_nodes, parts.node, rest * base_mva)
    unlimited = np.full(len(parts), np.inf)
    branches = Branches(
        name=parts.name,
        from_bus=parts.node[:, 0],
        to_bus=parts.node[:, 1],
        r_pu=z.real,
        x_pu=z.imag,
        b_pu=2 * charging,
        tap=tap,
        shift_deg=0 - np.angle(parts.ratio, deg=True),
        rating_mva=parts.rating_mva,
        angle_min_deg=-unlimited,
        angle_max_deg=unlimited,
    )
    return branches, nodes, at_nodes


def boundary_nodes(lines: Columns) -> Texts:
    """The two halves of a tie line meet at one node."""
    ids = np.asarray(np.where(lines["paired"], lines["tie_line_id"], lines["id"]))
    return np.char.add(looked_up(ids, ids, lines["name"], ""), "_boundary")


def _sections(model: Model, terminals: Terminals, findings: Findings) -> _Sections:
    levels, limits = model["voltage_levels"], model["loading_limits"]
    lasting = (limits["acceptable_duration"] == -1) & limits["selected"].astype(bool)
    findings.note(
        "branch",
        limits["element_id"],
        lasting & (limits["type"] == "ACTIVE_POWER"),
        "its limit on active power is not applied.",
    )

    def kv(table: Columns, side: str) -> Floats:
        return looked_up(table[f"voltage_level{side}_id"], levels["id"], levels["nominal_v"], 0.0)

    def rating(table: Columns, side: str) -> Floats:
        found = []
        for kind, mva in (("CURRENT", np.sqrt(3) * kv(table, side) / 1000), ("APPARENT_POWER", 1)):
            own = (
                lasting & (limits["type"] == kind) & ((limits["side"] == _SIDES[side]) | (not side))
            )
            value = looked_up(table["id"], limits["element_id"][own], limits["value"][own], np.inf)
            found.append(np.where((value > 0) & (value < 1e30), value, np.inf) * mva)
        return np.min(found, axis=0)

    def pair(table: Columns, first: str, second: str) -> Floats:
        return table[first] + 1j * table[second]

    def section(
        table: Columns, sides: tuple[str, ...], tap: str, inner: Texts | str = ""
    ) -> _Sections:
        """With one side, the second end is the node `inner`. `tap` ends its columns' names."""
        count, first, last = len(table["id"]), sides[0], sides[-1]
        end = terminals.of(table, last) if len(sides) == 2 else np.full(count, -1)
        shunts = [
            pair(table, f"g{key}", f"b{key}") for key in ([tap] if f"g{tap}" in table else sides)
        ]
        side = tap.removesuffix(_AT_TAP)
        rho, alpha = table.get(f"rho{side}", np.ones(count)), table.get(f"alpha{side}", 0.0)
        return _Sections(
            name=np.char.add(table["name"], f"_{side}" if side else ""),
            node=np.column_stack([terminals.of(table, first), end]),
            inner=np.column_stack([np.full(count, ""), np.broadcast_to(inner, count)]),
            kv=np.column_stack([kv(table, first), table.get("rated_u0", kv(table, last))]),
            ratio=rho * np.exp(1j * np.radians(alpha)),
            ohms=pair(table, f"r{tap}", f"x{tap}"),
            siemens=np.column_stack([*shunts, np.zeros(count)][:2]),
            rating_mva=np.min([rating(table, side) for side in sides], axis=0),
        )

    edges, three = model["boundary_lines"], model["3_windings_transformers"]
    stars = np.char.add(three["name"], "_star")
    return _Sections.stack(
        [
            section(model["lines"], ("1", "2"), ""),
            section(model["2_windings_transformers"], ("1", "2"), _AT_TAP),
            *(section(three, (side,), side + _AT_TAP, stars) for side in "123"),
            section(edges, ("",), "", boundary_nodes(edges)),
        ]
    )


def _with_inner_nodes(parts: _Sections, nodes: Nodes) -> tuple[_Sections, Nodes]:
    """Each has no voltage limits, and the area and angle of a neighbour."""
    is_inner = parts.node < 0
    names, first, number = np.unique(parts.inner[is_inner], return_index=True, return_inverse=True)
    near = nodes.take(parts.node[:, ::-1][is_inner][first])
    kv, ones = parts.kv[is_inner][first], np.ones(len(names))
    added = replace(
        near, name=names, kv=kv, v_min_pu=0 * ones, v_max_pu=2 * ones, is_reference=ones < 0
    )
    node, nodes = parts.node.copy(), Nodes.stack([nodes, added])
    node[is_inner] = len(nodes) - len(names) + number
    # The halves of a tie line may differ in nominal voltage, and their node has only one.
    return replace(parts, node=node, kv=nodes.kv[node]), nodes
