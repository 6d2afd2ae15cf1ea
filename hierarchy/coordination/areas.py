"""The transmission areas, as the upper side of the outer ADMM."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hierarchy.coordination.boundaries import Boundaries
from hierarchy.coordination.ties import Ties
from hierarchy.operators.area import AreaPlan
from hierarchy.operators.schedule import Schedule
from hierarchy.runtime.base import Runtime
from stochastic.arrays import Floats

if TYPE_CHECKING:
    from hierarchy.solvers.program import Terms

# How much limits are softened for the curvature, as a share of the money still in dispute.
_SOFTENING = 1e-5


class Areas:
    """Terms and targets are those of the single terminals, the pairs, then each area's ties."""

    def __init__(self, plans: Sequence[AreaPlan], runtime: Runtime, curved: bool) -> None:
        self._group, self._curved = runtime.place(plans), curved
        self.ties = Ties([plan.scope for plan in plans], plans[0].horizon.steps)
        counts = [(len(plan.terminals.single_bus), len(plan.terminals.pair_bus)) for plan in plans]
        ends = np.cumsum(counts, axis=0)
        # Each area's rows among the single terminals and among the pairs.
        self._rows = [
            list(map(slice, end - own, end)) for end, own in zip(ends, counts, strict=True)
        ]
        self.residual = 0.0
        self._messages = self._numbers = 0

    def advance(self, plans: Sequence[AreaPlan], warm: bool) -> None:
        self._group.call("advance", [(plan, warm) for plan in plans], replay=True)

    def _by_area(self, terms: Sequence["Terms"]) -> list[list["Terms"]]:
        return [
            [*((p[at], z[at], rho[at]) for (p, z, rho), at in zip(terms, rows, strict=False)), ties]
            for rows, ties in zip(self._rows, terms[2:], strict=True)
        ]

    def clear(self, terms: Sequence["Terms"]) -> tuple[list[Floats], float, float]:
        """The areas' targets, their cost, and the seconds of the slowest."""
        arguments = []
        for own, batch in zip(self._by_area(terms), self.ties.boundaries, strict=True):
            money = unit = None
            if batch and self._curved:
                money = _SOFTENING * self.residual * batch.level[0] * batch.size[0, 0]
                unit = batch.unit()[0]
            arguments.append((own, money, unit))
        cleared = self._group.call("clear", arguments, replay=True)
        self.ties.curvatures = [area.curvature for area in cleared]
        self.ties.couplings = [
            list(zip(rows, area.couplings, strict=False))
            for rows, area in zip(self._rows, cleared, strict=True)
        ]
        self._numbers += sum(own.size for area in cleared for own in area.couplings)
        for batch in filter(None, self.ties.boundaries):
            self._messages += 2
            self._numbers += 3 * batch.price.size + (1 + self._curved) * batch.penalty.size
        targets = _joined([area.targets for area in cleared])
        return targets, sum(area.cost for area in cleared), max(area.seconds for area in cleared)

    def lowest(self, below: Sequence[Boundaries]) -> tuple[float, list[Floats]]:
        """Their part of the Lagrangian but for the children's terms, and their targets for those.

        The prices that the ties asked cancel between the two areas of every junction.
        """
        free = [(-b.asked, b.target, 0 * b.penalty) for b in self.ties.boundaries]
        terms = self._by_area([*(batch.terms() for batch in below), *free])
        found = self._group.call("lowest", list(zip(terms, self.ties.reach(), strict=True)))
        targets = _joined([own for _, own in found])
        paid = sum(np.vdot(term[0], z) for term, z in zip(free, targets[2:], strict=True))
        return sum(cost for cost, _ in found) + paid, targets[:2]

    def hand_in(self, schedule: Schedule) -> None:
        for part in self._group.call("schedule", [()] * len(self.ties.boundaries)):
            schedule.extend(part)
        schedule.count("tso", self._messages, 8 * self._numbers)
        self._messages = self._numbers = 0


def _joined(targets: Sequence[Sequence[Floats]]) -> list[Floats]:
    singles, pairs, ties = zip(*targets, strict=True)
    return [np.concatenate(singles), np.concatenate(pairs), *ties]
