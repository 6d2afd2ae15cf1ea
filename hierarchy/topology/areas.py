"""The transmission areas that `topology.areas` asks for."""

import numpy as np

from gridnest_data.arrays import Ints
from hierarchy.errors import InputError
from hierarchy.grid.network import Network
from hierarchy.topology.buses import bus_positions, some


def assign_areas(network: Network, areas: int | str | tuple[tuple[str, ...], ...]) -> Ints:
    """Each bus's area, counted from 0."""
    names = network.buses.name
    if areas == 1:
        return np.zeros(len(names), dtype=int)
    if isinstance(areas, int):
        from hierarchy.grid.partition import partition

        return partition(network, areas)
    if isinstance(areas, str):
        return np.unique(network.buses.area, return_inverse=True)[1]
    buses = bus_positions(network, (bus for area in areas for bus in area), "topology.areas")
    times_named = np.bincount(buses, minlength=len(names))
    for wrong, fault in ((times_named > 1, "is listed twice"), (times_named == 0, "is in no area")):
        if wrong.any():
            raise InputError(
                f"topology.areas: bus {some(names[wrong])} of {network.source} {fault}. "
                "List every bus exactly once."
            )
    assigned = np.empty(len(names), dtype=int)
    assigned[buses] = np.repeat(np.arange(len(areas)), [len(area) for area in areas])
    return assigned
