"""What one operator knows: its wires, loads and devices, and where its children connect."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hierarchy.devices.base import Device
from hierarchy.grid.flow.circuit import Circuit
from stochastic.arrays import Bools, Floats, Ints
from stochastic.horizon import Horizon

BOUNDARY = -1  # as the source of a feed: the operator's parent


@dataclass(frozen=True, eq=False)
class Placed:
    """Devices with `bus` counted within a scope. `origin` is each row's (grid, batch, row)."""

    device: Device
    origin: Ints
    tier: str = ""  # of rows that solve for themselves

    def take(self, rows: Ints) -> "Placed":
        return replace(self, device=self.device.take(rows), origin=self.origin[rows])

    def rows(self) -> list["Placed"]:
        return [self.take(np.array([row])) for row in range(len(self.device))]

    def moved(self, position: Ints) -> "Placed":
        return replace(self, device=replace(self.device, bus=position[self.device.bus]))

    def prepared(self, horizon: Horizon) -> "Placed":
        return replace(self, device=self.device.prepared(horizon))


def stacked(batches: Iterable[Placed]) -> list[Placed]:
    """As few batches as will hold the same rows."""
    alike: dict[object, list[Placed]] = {}
    for batch in batches:
        alike.setdefault((batch.tier, batch.device.stack_key()), []).append(batch)
    return [
        Placed(
            type(group[0].device).stack([batch.device for batch in group]),
            np.concatenate([batch.origin for batch in group]),
            group[0].tier,
        )
        for group in alike.values()
    ]


@dataclass(frozen=True, eq=False, kw_only=True)
class Scope:
    """Buses, branches and DC lines are counted through `circuits`, one after the other.

    An origin is (grid, position in that grid's network), with grids counted as `Grid.walk` does.
    """

    name: str
    tier: str
    size_mva: float  # a typical power of everything in and below it
    circuits: tuple[Circuit, ...]
    bus_origin: Ints
    owns_bus: Bools  # false for the copy of a neighbour's or the parent's bus
    branch_origin: Ints
    dc_line_origin: Ints
    load_mw: Floats
    load_mvar: Floats
    feeds: Ints  # (source bus or BOUNDARY, fed bus): lossless, with the voltages decoupled
    # (junction, bus, role): a bus shared with another area, which this one owns (1) or copies (-1)
    junctions: Ints
    devices: tuple[Placed, ...] = ()
    participants: tuple[Placed, ...] = ()  # children that are devices
    children: tuple["Scope", ...] = ()  # children that are grids
    at_bus: int = BOUNDARY  # in the parent's scope

    @property
    def owns_feed(self) -> Bools:
        """False where a feeder is fed by its own grid's substation, which reports the import."""
        return self.owns_bus[self.feeds[:, 1]]

    def walk(self) -> Iterator["Scope"]:
        yield self
        for child in self.children:
            yield from child.walk()


@dataclass(frozen=True, eq=False)
class Terminals:
    """Where children draw power: P alone at a fixed Q/P (`single`), or P and Q (`pair`)."""

    single_bus: Ints
    tan_phi: Floats
    pair_bus: Ints


NO_TERMINALS = Terminals(np.zeros(0, int), np.zeros(0), np.zeros(0, int))
