"""Dual decomposition: participants see prices alone, and answer with their best schedule.

A participant with a linear cost jumps between extremes however close the prices are, so no single
round's answers balance. The cleared schedule is a weighted mean of each one's answers, and the
next prices come from the same small problem that picks the weights: a proximal bundle method.
"""

import numpy as np

from gridnest_data.arrays import Floats
from hierarchy.coordination.market.bundle import Bundle
from hierarchy.coordination.market.floor import Floor, Trade, money_scale

# A trial's gain over its promise: enough to move the prices there, to step further, or less far.
SERIOUS, GOOD, BAD = 0.05, 0.5, -1.0
GROWTH, SHRINKAGE, REACH_RANGE = 2.0, 1.5, (1e-4, 1e6)
STRICTNESS = 10.0  # a price errs by about the root of the profit forgone, so that is held tighter
LOOKS = 4  # the most attempts in a round at a mean that breaks no limit yet unwatched


class Dual:
    """The coupling holds the best prices so far. `_best` is the least cost that they prove."""

    def __init__(
        self, floor: Floor, start: Floats, price_scale: float, tolerance: float, accelerated: bool
    ) -> None:
        self._floor, self._scale, self._allowed = floor, price_scale, tolerance / 10
        self._bundle, self._accelerated = Bundle(floor.coupling), accelerated
        self._trial = floor.coupling.multiplier.copy()
        self._best, self._promised, self._reach = -np.inf, 0.0, 1.0

    def round(self) -> Trade:
        coupling, bundle = self._floor.coupling, self._bundle
        price = coupling.price(self._trial)
        least = bundle.add(price, self._floor.quote(price))
        self._judge(least - float(np.vdot(self._trial, coupling.bound)))
        for _ in range(LOOKS):
            norm = coupling.matrix**2 @ coupling.size
            step = self._reach * self._scale / np.maximum(norm, 1e-12 * norm.max())
            x, cost, self._trial = bundle.combine(step, self._scale)
            if not coupling.watch(x, self._allowed):
                break
        self._trial, excess = coupling.padded(self._trial), coupling.excess(x)
        self._promised = cost + float(np.vdot(self._trial, excess)) - self._best
        # What all participants would gain by leaving the mean for their best at these prices.
        forgone = cost + float(np.vdot(coupling.multiplier, excess)) - self._best
        dual = STRICTNESS * max(forgone, 0) / money_scale(cost, coupling.price(), x)
        if STRICTNESS * dual < coupling.breach(x):
            self._stretch(GROWTH)
        return Trade(x, cost, 0.0, dual)

    def _judge(self, proven: float) -> None:
        is_first, gain = self._best == -np.inf, proven - self._best
        if gain > SERIOUS * max(self._promised, 0):
            self._floor.coupling.multiplier, self._best = self._trial, proven
        if not is_first and gain > GOOD * max(self._promised, 0):
            self._stretch(GROWTH)
        elif gain < BAD * max(self._promised, 0):
            self._stretch(1 / SHRINKAGE)

    def _stretch(self, factor: float) -> None:
        if self._accelerated:
            self._reach = float(np.clip(self._reach * factor, *REACH_RANGE))

    def values(self) -> list[dict[str, Floats]]:
        return self._floor.group.call("mixed", self._bundle.mixes())
