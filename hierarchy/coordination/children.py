"""An operator's children, as two batches of boundaries."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hierarchy.coordination.boundaries import Boundaries
from hierarchy.operators.messages import Progress, Reply, Signal
from hierarchy.operators.schedule import Schedule
from hierarchy.operators.scope import Terminals
from hierarchy.runtime.base import Blueprint, Group
from stochastic.arrays import Floats, Ints

_SMALLEST_SHARE = 1e-6  # of the largest sibling, for a child that has no size of its own
_SCALARS = len(Progress._fields) + 2  # in a signal and its reply


@dataclass(frozen=True, eq=False)
class Child:
    """A blueprint, and what its parent knows of each of its rows."""

    plan: Blueprint
    bus: Ints
    size_mva: Floats
    tan_phi: Floats | None  # None if Q is on the boundary too
    sends_curvature: bool = False


def terminals_of(children: Sequence[Child]) -> Terminals:
    singles = [child for child in children if child.tan_phi is not None]
    return Terminals(
        np.concatenate([np.zeros(0, np.int64), *(child.bus for child in singles)]),
        np.concatenate([np.zeros(0), *(c.tan_phi for c in singles if c.tan_phi is not None)]),
        np.concatenate([np.zeros(0, np.int64), *(c.bus for c in children if c.tan_phi is None)]),
    )


class Children:
    """`boundaries` are those of width 1 and of width 2, with rows in the children's order."""

    def __init__(self, children: Sequence[Child], group: Group, steps: int) -> None:
        self.group = group
        self._kinds = [(child.plan.tier, child.sends_curvature) for child in children]
        self._places: list[tuple[int, slice]] = []
        sizes: tuple[list[float], list[float]] = ([], [])
        curved: tuple[list[bool], list[bool]] = ([], [])
        for child in children:
            batch, count = int(child.tan_phi is None), len(child.bus)
            self._places.append((batch, slice(len(sizes[batch]), len(sizes[batch]) + count)))
            sizes[batch].extend(child.size_mva)
            curved[batch].extend([child.sends_curvature] * count)
        least = _SMALLEST_SHARE * max([1.0, *sizes[0], *sizes[1]])
        self.boundaries = [
            Boundaries(np.repeat(np.maximum(own, least)[:, None], width, axis=1), steps)
            for width, own in enumerate(sizes, 1)
        ]
        self.curved = [np.array(rows, bool) for rows in curved]
        self._rounds = 0

    def __bool__(self) -> bool:
        return bool(self._places)

    def _each(self, method: str) -> list[Any]:
        return self.group.call(method, [()] * len(self._places))

    def parts(self, batch: int, each: Sequence[Floats | None]) -> Floats:
        """One array for a batch of boundaries, from what each of its children sent."""
        pairs = zip(self._places, each, strict=True)
        own = [part for (at, _), part in pairs if at == batch and part is not None]
        return np.concatenate(own) if own else self.boundaries[batch].price[:0]

    def forecasts(self) -> list[Floats]:
        each = self._each("forecast")
        return [self.parts(batch, each) for batch in range(2)]

    def respond(self, tolerance: float, price_floor: float) -> list[Reply]:
        self._rounds += 1
        signals = []
        for batch, rows in self._places:
            b = self.boundaries[batch]
            signal = Signal(b.price[rows], b.target[rows], b.penalty[rows], tolerance, price_floor)
            signals.append((signal,))
        return self.group.call("respond", signals, replay=True)

    def advance(self, children: Sequence[Child], warm: bool) -> None:
        self.group.call("advance", [(child.plan, warm) for child in children], replay=True)

    def lowest(self, targets: Sequence[Floats]) -> float:
        """Their part of the Lagrangian, at the prices at which the parent picks `targets`."""
        prices = [b.price_at(target) for b, target in zip(self.boundaries, targets, strict=True)]
        parts = self.group.call("lowest", [(prices[at][rows],) for at, rows in self._places])
        return sum(parts) - sum(np.vdot(p, z) for p, z in zip(prices, targets, strict=True))

    def hand_in(self, schedule: Schedule) -> None:
        """Add the children's schedules, and the messages exchanged with them since the last."""
        for part in self._each("schedule"):
            schedule.extend(part)
        for (tier, curved), (batch, rows) in zip(self._kinds, self._places, strict=True):
            items, steps, k = self.boundaries[batch].price[rows].shape
            numbers = steps * (3 * k + (1 + curved) * k * k) + _SCALARS
            schedule.count(tier, 2 * items * self._rounds, 8 * numbers * items * self._rounds)
        self._rounds = 0
