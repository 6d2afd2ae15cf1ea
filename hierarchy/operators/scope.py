"""What one operator knows: its wires, loads and devices, and where its children connect."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridnest_data.arrays import Bools, Floats, Ints
from gridnest_data.horizon import Horizon
from hierarchy.devices.base import Device
from hierarchy.grid.flow.circuit import Circuit
from hierarchy.operators.opening import Opening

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
    circuits: tuple[Circuit, ...]
    bus_origin: Ints
    item: Ints  # each bus's operator, where siblings that share nothing are modelled in one batch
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

    @property
    def items(self) -> int:
        return int(self.item[-1]) + 1

    @property
    def weight(self) -> float:
        """A first guess of the work in and below it."""
        batches = (*self.devices, *self.participants)
        own = len(self.item) + sum(len(batch.device) for batch in batches)
        return own + sum(child.weight for child in self.children)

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
    singles: Opening
    pairs: Opening
    system_mva: float = 0.0  # for an area: the sum of all areas' announced sizes

    @classmethod
    def none(cls, steps: int) -> "Terminals":
        nowhere = np.zeros(0, int)
        singles, pairs = (Opening.joined([], steps, width) for width in (1, 2))
        return cls(nowhere, np.zeros(0), nowhere, singles, pairs)


def connected(scope: Scope, terminals: Terminals, horizon: Horizon) -> tuple[Opening, Ints]:
    """The operator's loads, its devices and its children's announcements, and each one's bus."""
    load = np.stack([scope.load_mw, scope.load_mvar], axis=-1)
    peak = np.hypot(scope.load_mw, scope.load_mvar).max(axis=1)
    parts = [
        (Opening(load, peak, 0 * peak, 0 * peak), np.arange(len(peak))),
        (terminals.singles.on_both(terminals.tan_phi), terminals.single_bus),
        (terminals.pairs, terminals.pair_bus),
    ]
    for device in (batch.device for batch in scope.devices):
        parts.append((Opening.of(device, horizon).on_both(device.tan_phi()), device.bus))
    openings, buses = zip(*parts, strict=True)
    return Opening.joined(openings, horizon.steps, 2), np.concatenate(buses)


def opening_of(scope: Scope, terminals: Terminals, horizon: Horizon) -> Opening:
    """What a grid's operator announces: one sum over all that it holds."""
    each, bus = connected(scope, terminals, horizon)
    return each.summed(scope.item[bus], scope.items)
