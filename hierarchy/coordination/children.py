"""What a parent knows of its children: where they connect, and what they announce."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridnest_data.arrays import Floats, Ints
from hierarchy.operators.opening import Opening
from hierarchy.operators.scope import Placed, Scope, Terminals
from hierarchy.runtime.base import Blueprint


@dataclass(frozen=True, eq=False)
class Terminal:
    """Where the rows of one child connect."""

    bus: Ints
    tan_phi: Floats | None  # None if Q is on the boundary too

    @classmethod
    def of_devices(cls, batch: Placed) -> "Terminal":
        return cls(batch.device.bus, batch.device.tan_phi())

    @classmethod
    def of_grids(cls, parent: Scope, grids: Sequence[Scope]) -> "Terminal":
        """Reactive power is free where the parent's flow model has none."""
        is_free = parent.circuits[0].model == "dc"
        return cls(
            np.array([own.at_bus for own in grids]), np.zeros(len(grids)) if is_free else None
        )

    @property
    def width(self) -> int:
        return 2 if self.tan_phi is None else 1


Child = tuple[Blueprint, Terminal]


def terminals_of(each: Sequence[Terminal], openings: Sequence[Opening], steps: int) -> Terminals:
    pairs = list(zip(each, openings, strict=True))
    buses, joined = [], []
    for width in (1, 2):
        alike = [pair for pair in pairs if pair[0].width == width]
        buses.append(np.concatenate([np.zeros(0, np.int64), *(own.bus for own, _ in alike)]))
        joined.append(Opening.joined([opening for _, opening in alike], steps, width))
    tan_phi = np.concatenate([np.zeros(0), *(t.tan_phi for t in each if t.tan_phi is not None)])
    return Terminals(buses[0], tan_phi, buses[1], joined[0], joined[1])


def rows_of(each: Sequence[Terminal]) -> list[tuple[int, slice]]:
    """Each child's batch of terminals, 0 for singles and 1 for pairs, and its rows there."""
    done, places = [0, 0], []
    for own in each:
        batch = own.width - 1
        places.append((batch, slice(done[batch], done[batch] + len(own.bus))))
        done[batch] += len(own.bus)
    return places
