"""Dual decomposition: participants see prices alone, and answer with their best schedule.

A participant with a linear cost jumps between extremes however close the prices are, so no single
round's answers balance. The cleared schedule is a weighted mean of each one's answers, and the
next prices come from the same small problem that picks the weights: a proximal bundle method.
"""

import numpy as np

from hierarchy.coordination.market.bundle import Bundle
from hierarchy.coordination.market.floor import Floor, Trade, money_scale
from stochastic.arrays import Floats

SERIOUS, GOOD, BAD = 0.05, 0.5, -1.0  # shares of the promised gain that a trial keeps
GROWTH, SHRINKAGE = 2.0, 1.5


class Dual:
    def __init__(
        self, floor: Floor, start: Floats, price_scale: float, tolerance: float, accelerated: bool
    ) -> None:
        self._floor, self._scale, self._tolerance = floor, price_scale, tolerance
        self._bundle = Bundle(floor.coupling)
        self._trial = floor.coupling.multiplier.copy()
        self._best, self._promised, self._reach = -np.inf, 0.0, 1.0

    def round(self) -> Trade:
        coupling, bundle = self._floor.coupling, self._bundle
        price = coupling.price(self._trial)
        value = bundle.add(price, self._floor.quote(price)) - np.vdot(self._trial, coupling.bound)
        if self._best == -np.inf:
            coupling.multiplier, self._best = self._trial, value
        else:
            kept = (value - self._best) / max(self._promised, 1e-300)
            if kept > SERIOUS:
                coupling.multiplier, self._best = self._trial, value
            if kept > GOOD:
                self._reach *= GROWTH
            elif kept < BAD:
                self._reach /= SHRINKAGE
        for _ in range(4):
            norm = coupling.matrix**2 @ coupling.size
            step = self._reach * self._scale / np.maximum(norm, 1e-12 * norm.max())
            x, cost, self._trial = bundle.combine(step, self._scale)
            if not coupling.watch(x, self._tolerance / 10):
                break
        self._trial = coupling.padded(self._trial)
        excess = coupling.excess(x)
        self._promised = cost + np.vdot(self._trial, excess) - self._best
        forgone = cost + np.vdot(coupling.multiplier, excess) - self._best
        dual = max(forgone, 0) / money_scale(cost, coupling.price(), x) * 10
        if dual < 0.1 * coupling.breach(x):
            self._reach *= 2
        self._reach = min(max(self._reach, 1e-4), 1e6)
        return Trade(x, cost, 0.0, dual, self._best)

    def finish(self) -> None:
        self._floor.group.call("mix", self._bundle.mixes(), replay=True)
