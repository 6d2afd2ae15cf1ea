"""Finds the buses that a user names."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from gridnest_data.arrays import Ints
from hierarchy.errors import InputError
from hierarchy.grid.network import Network


@lru_cache(maxsize=8)
def _positions(network: Network) -> dict[str, int]:
    names = network.buses.name.tolist()
    folded = {name.casefold(): position for position, name in enumerate(names)}
    return folded | {name: position for position, name in enumerate(names)}


def find_bus(network: Network, name: str) -> int | None:
    """The position of the bus with this id, whatever its letter case."""
    positions = _positions(network)
    return positions.get(name, positions.get(name.casefold()))


def bus_positions(network: Network, names: Iterable[str], key: str) -> Ints:
    """The positions of these buses. `key` says where the user named them."""
    found = [(name, find_bus(network, name)) for name in names]
    if missing := [name for name, position in found if position is None]:
        raise InputError(
            f"{key}: {network.source} has no bus {some(missing)} in service. "
            f"Its buses are {some(network.buses.name)}."
        )
    return np.array([position for _, position in found], dtype=int)


def some(names: Iterable[object]) -> str:
    """The names, or the first few and the last."""
    texts = [str(name) for name in names]
    if len(texts) <= 8:
        return ", ".join(texts)
    return f"{', '.join(texts[:5])}, ... {texts[-1]} ({len(texts):,} in all)"
