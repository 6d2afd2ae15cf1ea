"""Gives each island of a freshly read network its reference bus."""

from dataclasses import replace

import numpy as np

from hierarchy.grid.islands import islands
from hierarchy.grid.network import Network
from hierarchy.grid.readers.findings import Findings
from stochastic.arrays import Bools


def with_references(network: Network, *, as_child: bool) -> Network:
    """Drops islands with nothing on them. One with only load stays, for `islanded_load` to name."""
    findings = Findings(network.source)
    buses, units = network.buses, network.units
    island = islands(network)
    has_unit = np.isin(np.arange(len(buses)), units.bus)
    has_source = has_unit.copy()
    if (lines := network.dc_lines) is not None:
        has_source[lines.from_bus] = has_source[lines.to_bus] = True

    def in_island(marked: Bools) -> Bools:
        return np.isin(island, island[marked])

    is_reference = buses.is_reference.copy()
    if as_child:
        if not is_reference.any():
            findings.faults.append(
                "has no reference bus, so it cannot be joined to a parent. Mark the substation as "
                "the reference (BUS_TYPE 3)."
            )
        findings.refuse(
            "bus",
            buses.name,
            has_source & ~in_island(is_reference),
            "no branch in service leads from this generator to a substation. Connect it, or take "
            "it out of service.",
        )
        findings.raise_faults()
    else:
        # As in MATPOWER, the first regulated generator stands in for a reference that has none.
        needy = has_source & ~in_island(is_reference & has_source)
        ranked = np.flatnonzero(needy)[np.argsort(~buses.is_regulated[needy], kind="stable")]
        chosen = ranked[np.unique(island[ranked], return_index=True)[1]]
        is_reference[in_island(needy)] = False
        is_reference[chosen] = True
        findings.note(
            "bus",
            buses.name,
            is_reference & ~buses.is_reference,
            "made the reference, because its island has no reference bus with a generator.",
        )
    is_regulated = is_reference | (buses.is_regulated & ~buses.is_reference)
    live = in_island(is_reference | (buses.load_mw != 0) | (buses.load_mvar != 0))
    findings.note("bus", buses.name, ~live, "connected to no load or source, and left out.")
    if not live.any():
        findings.faults.append("has no reference bus, generator or load.")
        findings.raise_faults()
    network = replace(
        network,
        buses=replace(buses, is_reference=is_reference, is_regulated=is_regulated),
        notes=(*network.notes, *findings.notes),
    )
    return network if live.all() else _only(network, live)


def _only(network: Network, live: Bools) -> Network:
    position = np.cumsum(live) - 1
    branches, lines = network.branches.take(live[network.branches.from_bus]), network.dc_lines
    if lines is not None:
        lines = replace(lines, from_bus=position[lines.from_bus], to_bus=position[lines.to_bus])
    return replace(
        network,
        buses=network.buses.take(live),
        branches=replace(
            branches, from_bus=position[branches.from_bus], to_bus=position[branches.to_bus]
        ),
        units=replace(network.units, bus=position[network.units.bus]),
        dc_lines=lines,
    )
