"""The system under study: a tree of grids with their loads and devices over one horizon."""

from collections.abc import Iterator
from dataclasses import dataclass

from hierarchy.devices.base import Device
from hierarchy.grid.network import Network
from stochastic.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid:
    """One grid. Its name is unique in the tree.

    The dispatch takes only buses and branches from `network`: its loads and units have become
    `load_mw`, `load_mvar` and `devices`. Every reference bus of a child is held at its set-point
    voltage and fed from bus `at_bus` of the parent, without losses.
    """

    name: str
    network: Network
    load_mw: Floats  # (bus, step): firm load, without what microgrids have taken over
    load_mvar: Floats
    devices: tuple[Device, ...] = ()  # dispatched by the grid's operator
    microgrids: tuple[Device, ...] = ()  # each row solves for itself from depth 3
    independents: tuple[Device, ...] = ()  # each row solves for itself at every depth
    children: tuple["Grid", ...] = ()
    at_bus: int = -1  # position in the parent's buses
    areas: Ints | None = None  # top grid only: each bus's area, counted from 0

    @property
    def batches(self) -> tuple[Device, ...]:
        """Every batch of devices, in the order of the grid's results."""
        return (*self.devices, *self.microgrids, *self.independents)

    def walk(self) -> Iterator["Grid"]:
        """This grid and all below it, parents first."""
        yield self
        for child in self.children:
            yield from child.walk()
