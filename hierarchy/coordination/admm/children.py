"""An operator's children, as two batches of boundaries."""

from collections.abc import Sequence

import numpy as np

from gridnest_data.arrays import Floats
from hierarchy.coordination.admm.boundaries import Boundaries
from hierarchy.coordination.children import Child, rows_of
from hierarchy.operators.messages import Progress, Reply, Signal
from hierarchy.operators.opening import Opening
from hierarchy.operators.schedule import Schedule
from hierarchy.runtime.base import Group

_SCALARS = len(Progress._fields) + 2  # in a signal and its reply


class Children:
    """`boundaries` are those of width 1 and of width 2, with rows in the children's order."""

    def __init__(self, children: Sequence[Child], group: Group, steps: int) -> None:
        self._group, self._tiers = group, [plan.tier for plan, _ in children]
        self._places = rows_of([terminal for _, terminal in children])
        self._steps, self._rounds, self.price_scale = steps, 0, 1.0
        self._open()

    def _open(self) -> None:
        self.openings: list[Opening] = self._group.call("open", [()] * len(self._places))
        self.boundaries = []
        for width in (1, 2):
            alike = [own for own in self.openings if own.schedule.shape[2] == width]
            size = Opening.joined(alike, self._steps, width).size_mva
            self.boundaries.append(Boundaries(np.repeat(size[:, None], width, 1), self._steps))

    def __bool__(self) -> bool:
        return bool(self._places)

    def respond(self, price_floor: float) -> list[Reply]:
        self._rounds += 1
        signals = []
        for batch, rows in self._places:
            own = self.boundaries[batch]
            terms = own.price[rows], own.target[rows], own.penalty[rows]
            signals.append((Signal(*terms, self.price_scale, price_floor),))
        replies: list[Reply] = self._group.call("respond", signals, replay=True)
        for own in self.boundaries:
            own.schedule = np.empty_like(own.target)
        for (batch, rows), reply in zip(self._places, replies, strict=True):
            self.boundaries[batch].schedule[rows] = reply.schedule
        return replies

    def advance(self, children: Sequence[Child], warm: bool) -> None:
        self._group.call("advance", [(plan, warm) for plan, _ in children], replay=True)
        self._open()

    def lowest(self, targets: Sequence[Floats]) -> float:
        """Their part of the Lagrangian, at the prices at which the parent picks `targets`."""
        prices = [b.price_at(target) for b, target in zip(self.boundaries, targets, strict=True)]
        parts = self._group.call("lowest", [(prices[at][rows],) for at, rows in self._places])
        return sum(parts) - sum(np.vdot(p, z) for p, z in zip(prices, targets, strict=True))

    def hand_in(self, schedule: Schedule) -> None:
        """Add the children's schedules, and the messages exchanged with them since the last."""
        for part in self._group.call("schedule", [()] * len(self._places)):
            schedule.extend(part)
        for tier, (batch, rows) in zip(self._tiers, self._places, strict=True):
            items, steps, k = self.boundaries[batch].price[rows].shape
            numbers = 3 * steps * k + _SCALARS
            schedule.count(tier, 2 * items * self._rounds, 8 * numbers * items * self._rounds)
        self._rounds = 0
