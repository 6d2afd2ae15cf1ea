"""ADMM between a market's participants and its operator, whose own step is a projection."""

import numpy as np

from gridnest_data.arrays import Floats
from hierarchy.coordination.market.anderson import Anderson
from hierarchy.coordination.market.bidders import Bidders
from hierarchy.coordination.market.method import Iterate, Method
from hierarchy.coordination.market.penalties import Stiffness
from hierarchy.coordination.market.projection import projection_multipliers
from hierarchy.operators.schedule import Schedule

RELAXATION = 1.3
PERIOD = 5  # rounds for which the penalties stand, so that Anderson mixing has a fixed map
MEMORY = 10


class Admm(Method):
    """The whole state is one array, the wish `target + price/penalty`.

    The operator's target is the schedule within its limits that is nearest to the wish.
    """

    def __init__(
        self, bidders: Bidders, start: Floats, price_scale: float, tolerance: float, adaptive: bool
    ) -> None:
        super().__init__(bidders, start, price_scale, tolerance, adaptive)
        self._allowed = tolerance / 100
        self._stiffness = Stiffness(self.coupling.size, start.shape[1], price_scale)
        self._anderson, self._rounds = Anderson(MEMORY), 0
        self._tolerance, self._lagging = tolerance, np.zeros(start.shape, bool)
        self._wish = start + self.coupling.price() / self._stiffness.penalty

    def round(self) -> Iterate:
        stiffness, coupling = self._stiffness, self.coupling
        coupling.multiplier = projection_multipliers(
            coupling, self._wish, stiffness.penalty, self._allowed
        )
        price = coupling.price()
        target = self._wish - price / stiffness.penalty
        if self.adaptive and self._rounds and self._rounds % PERIOD == 0:
            stiffness.adapt()
            stiffness.firm_up(self._lagging)
            self._wish = target + price / stiffness.penalty
            self._anderson.reset()
        self._rounds += 1
        x, cost = self.bidders.respond(price, target, stiffness.penalty)
        gap = x - target
        asked = price + stiffness.penalty * gap
        if self.adaptive:
            stiffness.hear(x, asked)
            image, residual = self._wish + RELAXATION * gap, gap * np.sqrt(stiffness.penalty)
            self._wish = self._anderson.step(image.ravel(), residual.ravel()).reshape(x.shape)
        else:
            self._wish = self._wish + gap
        primal, dual = np.abs(gap / coupling.size[:, None]), stiffness.mispricing(asked, price)
        self._lagging = primal > max(dual, self._tolerance)
        self.x = x
        return Iterate(cost, dual, float(primal.max()))

    def schedule(self) -> Schedule:
        return self.bidders.schedule_of_response()
