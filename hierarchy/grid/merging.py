"""Makes one bus of all that branches without impedance join."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gridnest_data.arrays import Bools, Floats, Ints
from hierarchy.grid.islands import components, on_buses
from hierarchy.grid.network import Branches, Buses, Network
from hierarchy.grid.readers.findings import Findings, listed


@dataclass(frozen=True, eq=False)
class Merger:
    filed: Network  # with every bus and branch, and one set-point for those that are merged
    merged: Network
    into: Ints  # for each bus of `filed`, its position in `merged`
    heads: Ints  # for each bus of `merged`, the one of `filed` whose name it takes
    is_kept: Bools  # for each branch of `filed`
    notes: tuple[str, ...]


@lru_cache(maxsize=8)  # copies of a grid share their network
def merger(network: Network) -> Merger | None:
    """None if every branch has an impedance."""
    buses, branches = network.buses, network.branches
    if not (joins := (branches.r_pu == 0) & (branches.x_pu == 0)).any():
        return None
    group = components(len(buses), branches.from_bus[joins], branches.to_bus[joins])
    # A reference bus stands for its group, or else one whose voltage is held, or else the first.
    ranked = np.lexsort((~buses.is_regulated, ~buses.is_reference))
    head = ranked[np.unique(group[ranked], return_index=True)[1]][group]
    heads, into = np.unique(head, return_inverse=True)
    is_kept = into[branches.from_bus] != into[branches.to_bus]
    joined = _joined(buses, heads, into, _as_shunts(network, ~is_kept))
    notes = _checked(network, joined, head, into, joins, is_kept)
    held = replace(buses, v_set_pu=buses.v_set_pu[head], angle_deg=buses.angle_deg[head])
    merged = on_buses(replace(network, branches=branches.take(is_kept)), joined, into)
    return Merger(replace(network, buses=held), merged, into, heads, is_kept, notes)


def _as_shunts(network: Network, inside: Bools) -> Floats:
    """At each bus, the admittance in MVA of the branches whose ends now have the same voltage."""
    own = network.branches.take(inside)
    ratio, impedance = own.tap * np.exp(1j * np.radians(own.shift_deg)), own.r_pu + 1j * own.x_pu
    circulating = abs(1 / ratio - 1) ** 2 / np.where(impedance == 0, 1, impedance)
    admittance = np.zeros(len(network.buses), dtype=complex)
    np.add.at(admittance, own.from_bus, circulating + 0.5j * own.b_pu * (1 + 1 / own.tap**2))
    return admittance * network.base_mva


def _joined(buses: Buses, heads: Ints, into: Ints, shunt_mva: Floats) -> Buses:
    low, high = buses.v_min_pu[heads], buses.v_max_pu[heads]
    np.maximum.at(low, into, buses.v_min_pu)
    np.minimum.at(high, into, buses.v_max_pu)
    return replace(
        buses.take(heads),
        load_mw=np.bincount(into, buses.load_mw),
        load_mvar=np.bincount(into, buses.load_mvar),
        shunt_mw=np.bincount(into, buses.shunt_mw + shunt_mva.real),
        shunt_mvar=np.bincount(into, buses.shunt_mvar + shunt_mva.imag),
        v_min_pu=low,
        v_max_pu=high,
    )


def _checked(
    network: Network, joined: Buses, head: Ints, into: Ints, joins: Bools, is_kept: Bools
) -> tuple[str, ...]:
    """Refuses what cannot be one bus, and says what was done."""
    buses, branches, findings = network.buses, network.branches, Findings(network.source)
    remedy = "Give the branch a small reactance, such as 1e-6 pu."
    findings.refuse(
        "branch",
        branches.name,
        joins & ((branches.tap != 1) | (branches.shift_deg != 0)),
        f"has a ratio or a shift but no impedance, so its buses cannot be merged. {remedy}",
    )
    findings.refuse(
        "bus",
        buses.name,
        (joined.v_min_pu > joined.v_max_pu)[into] & (np.bincount(into)[into] > 1),
        "a branch without impedance joins them, but no voltage is within all their limits. "
        "Make the limits overlap.",
        np.column_stack([buses.v_min_pu, buses.v_max_pu]),
    )
    findings.raise_faults()
    others = np.flatnonzero(head != np.arange(len(buses)))
    pairs = listed([f"{buses.name[bus]} with {buses.name[head[bus]]}" for bus in others])
    findings.note(
        "branch",
        branches.name,
        joins,
        f"has no impedance, which merges bus {pairs}. Results list each of these buses.",
    )
    findings.note("branch", branches.name, ~joins & ~is_kept, "lies within a merged bus.")
    findings.note(
        "branch",
        branches.name,
        ~is_kept & _is_limited(branches, joins),
        f"its rating or angle limit is not applied within a merged bus. {remedy} That keeps it.",
    )
    findings.note(
        "bus",
        buses.name,
        buses.is_regulated & (buses.v_set_pu != buses.v_set_pu[head]),
        "this voltage set-point gives way to that of the bus which it is merged with.",
        buses.v_set_pu,
    )
    return tuple(f"{network.source}: {note}" for note in findings.notes)


def _is_limited(branches: Branches, joins: Bools) -> Bools:
    """By a limit that could bind between equal voltages."""
    carries = joins | (branches.tap != 1) | (branches.shift_deg != 0) | (branches.b_pu != 0)
    needs_angle = (branches.angle_min_deg > 0) | (branches.angle_max_deg < 0)
    return (carries & np.isfinite(branches.rating_mva)) | needs_angle
