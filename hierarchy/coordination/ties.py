"""The lower side of the areas' boundaries: agreement at every junction."""

from collections.abc import Sequence

import numpy as np

from hierarchy.coordination.boundaries import Boundaries
from hierarchy.operators.scope import Scope
from stochastic.arrays import Floats


class Ties:
    """One batch of boundaries for each area, whose single item is all of its junctions.

    A junction's quantities are P and the angle, and under `ac` also Q and the squared voltage.
    """

    def __init__(self, areas: Sequence[Scope], steps: int) -> None:
        tops = [area.circuits[0] for area in areas]
        self._width = width = 2 if tops[0].model == "dc" else 4
        reactance = np.concatenate([np.abs(top.branches.x_pu) for top in tops])
        flow = np.concatenate([top.size_mva for top in tops]).max(initial=1e-3)
        angle = np.clip(flow * np.median(reactance) if len(reactance) else 0.1, 1e-3, 0.3)
        held = np.concatenate([top.buses.angle_deg[top.buses.is_reference] for top in tops])
        self._flat = np.array([0.0, np.radians(held[0]), 0.0, 1.0])[:width]
        self._system_mva = areas[0].size_mva
        self._roles = [area.junctions[:, 2] for area in areas]
        self._columns = [(a.junctions[:, :1] * width + np.arange(width)).ravel() for a in areas]
        self._count = sum(map(len, self._columns)) // 2
        size = np.array([flow, angle, flow, 2 * angle])[:width]
        self.boundaries = [Boundaries(np.tile(size, (1, len(own))), steps) for own in self._roles]
        self.curvatures: Sequence[Floats | None] = [None] * len(areas)
        # For each area and batch of children: its rows, and its entry of `Cleared.couplings`.
        self.couplings: Sequence[Sequence[tuple[slice, Floats]]] = [()] * len(areas)

    def __bool__(self) -> bool:
        return self._count > 0

    def start(self, price: Floats, floor: float, stiffness: float | None) -> None:
        """No flow and a flat voltage, at `price` in each step."""
        for roles, batch in zip(self._roles, self.boundaries, strict=True):
            if batch:
                prices = np.zeros_like(batch.price)
                prices[:, :, :: self._width] = price[:, None] * roles
                batch.start(np.tile(self._flat, len(roles)), prices, floor, stiffness)

    def foresee(self, children: Sequence[Boundaries]) -> None:
        """Allow for the children's new answers, which would else reach the ties a round late."""
        pulls = [batch.pull() for batch in children]
        for batch, couplings in zip(self.boundaries, self.couplings, strict=True):
            if couplings:
                pairs = zip(couplings, pulls, strict=True)
                batch.foresee(
                    sum(np.einsum("ntij,nti->tj", own, pull[rows]) for (rows, own), pull in pairs)[
                        None
                    ]
                )

    def respond(self, relaxation: float) -> None:
        """Minimise the sum of the areas' quadratic models, with both copies of a junction equal."""
        steps = self.boundaries[0].price.shape[1]
        pairs = [pair for pair in zip(self.boundaries, self._columns, strict=True) if pair[0]]
        agreed = np.empty((1, steps, self._count))
        for t in range(steps):
            matrix, pull = np.zeros((self._count, self._count)), np.zeros(self._count)
            for batch, columns in pairs:
                matrix[columns[:, None], columns] += batch.penalty[0, t]
                pull[columns] += batch.penalty[0, t] @ batch.target[0, t] - batch.price[0, t]
            agreed[0, t] = np.linalg.solve(matrix, pull)
        for batch, columns in pairs:
            batch.hear(np.ascontiguousarray(agreed[:, :, columns]), relaxation)

    def reach(self) -> list[Floats]:
        """How far the DC optimum can lie from any schedule: twice the system's power, and 180°."""
        return [np.tile([2 * self._system_mva, np.pi], len(roles)) for roles in self._roles]
