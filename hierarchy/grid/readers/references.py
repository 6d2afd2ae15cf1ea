"""Gives each island of a freshly read network its reference bus."""

from dataclasses import replace

import numpy as np

from gridnest_data.arrays import Bools
from hierarchy.grid.islands import islands, only
from hierarchy.grid.network import Network
from hierarchy.grid.readers.findings import Findings


def with_references(network: Network, *, as_child: bool) -> Network:
    """Drops islands with nothing on them. One with only load stays, for `islanded_load` to name."""
    findings = Findings(network.source)
    buses, island = network.buses, islands(network)

    def in_island(marked: Bools) -> Bools:
        return np.isin(island, island[marked])

    # A fixed unit balances nothing, unless the file has it hold the voltage beside a reference.
    units, holds = network.units, buses.is_regulated & in_island(buses.is_reference)
    balances = ((units.p_min_mw < units.p_max_mw) & (units.p_max_mw > 0)) | holds[units.bus]
    has_source = np.isin(np.arange(len(buses)), units.bus[balances])
    if (lines := network.dc_lines) is not None:
        has_source[lines.from_bus] = has_source[lines.to_bus] = True
    is_fed = in_island(has_source | (buses.is_reference & as_child))
    network = energised(network, is_fed, "nothing in its island can balance it", findings)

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
        findings.note(
            "bus",
            buses.name,
            is_reference
            & (np.clip(buses.v_set_pu, buses.v_min_pu, buses.v_max_pu) != buses.v_set_pu),
            "a child's substation holds this set-point, although it is outside the bus's limits.",
            buses.v_set_pu,
        )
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
    buses = replace(buses, is_reference=is_reference, is_regulated=is_regulated)
    network = findings.attached_to(replace(network, buses=buses))
    return network if live.all() else only(network, live)


def energised(network: Network, is_fed: Bools, reason: str, findings: Findings) -> Network:
    """Without the units and DC lines at buses that are not fed. Their load stays, to be named."""
    units, lines, storage = network.units, network.dc_lines, network.storage
    dead = ~is_fed[units.bus]
    text = f"de-energised and left out, because {reason}."
    findings.note("unit", units.name, dead, f"these MW are {text}", units.p_set_mw)
    if lines is not None:
        is_cut = ~(is_fed[lines.from_bus] & is_fed[lines.to_bus])
        findings.note("DC line", lines.name, is_cut, text)
        lines = None if is_cut.all() else lines.take(~is_cut)
    if storage is not None:
        storage = storage.take(~np.isin(storage.name, units.name[dead]))
    return replace(network, units=units.take(~dead), dc_lines=lines, storage=storage)
