"""Which rule each house follows."""

import numpy as np
from scipy import sparse

from hierarchy.devices.heat_pump.groups import in_groups
from hierarchy.devices.heat_pump.houses import Houses
from hierarchy.devices.heat_pump.lattice import NODES, is_steady, on_lattice
from hierarchy.devices.heat_pump.rule import Rule

MOST_NODES = NODES + 40  # of a street: its lattice, and groups for the houses that are not steady


def rule_for(houses: Houses) -> Rule:
    """Houses have a node each, and lose nothing, until there are more of them than nodes."""
    count, steady = np.bincount(houses.street), is_steady(houses)
    rules, governed = [], []
    if len(rows := np.flatnonzero(count[houses.street] <= NODES)):
        rules, governed = [in_groups(houses.take(rows))], [rows]
    for street in np.flatnonzero(count > NODES):
        rows = np.arange(*np.searchsorted(houses.street, [street, street + 1]))
        left = MOST_NODES
        if len(own := rows[steady[rows]]):
            rules.append((on_lattice if len(own) > NODES else in_groups)(houses.take(own)))
            governed.append(own)
            left -= len(rules[-1].street)
        if len(own := rows[~steady[rows]]):
            rules.append(in_groups(houses.take(own), left))
            governed.append(own)
    return Rule.joined(rules, governed)


def fixed_rule(houses: Houses) -> Rule:
    """No choice: each thermostat holds its set point as well as it can."""
    none = np.zeros((0, houses.steps))
    return Rule(
        base_c=houses.following(houses.set_point_c[:, None]),
        scale_k=np.zeros(houses.cop.shape),
        weights=sparse.csr_array((len(houses), 0)),
        street=houses.street[:0],
        low=none,
        high=none,
        limits=sparse.csr_array((0, 0)),
        bounds=np.zeros(0),
    )
