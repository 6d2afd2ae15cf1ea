"""ADMM between a market's participants and its operator, whose own step is a projection."""

import numpy as np
from scipy.optimize import nnls

from hierarchy.coordination.anderson import Anderson
from hierarchy.coordination.market.coupling import Coupling
from hierarchy.coordination.market.floor import Floor, Trade
from hierarchy.coordination.market.stiffness import Stiffness
from hierarchy.solvers.standard_form import SolveFailed
from stochastic.arrays import Floats

RELAXATION = 1.3
PERIOD = 5  # rounds for which the penalties stand, so that Anderson mixing has a fixed map
MEMORY = 10


class Admm:
    """The whole state is one array, the wish `target + price/penalty`.

    The operator's target is the schedule within its limits that is nearest to the wish.
    """

    def __init__(
        self, floor: Floor, start: Floats, price_scale: float, tolerance: float, accelerated: bool
    ) -> None:
        self._floor, self._accelerated, self._allowed = floor, accelerated, tolerance / 100
        self._stiffness = Stiffness(floor.coupling.size, start.shape[1], price_scale)
        self._anderson, self._rounds = Anderson(MEMORY), 0
        self._wish = start + floor.coupling.price() / self._stiffness.penalty

    def _clear(self) -> tuple[Floats, Floats]:
        coupling, give = self._floor.coupling, 1 / self._stiffness.penalty
        while True:
            coupling.multiplier = _project(coupling, self._wish, give)
            price = coupling.price()
            target = self._wish - give * price
            if not coupling.watch(target, self._allowed):
                return target, price

    def round(self) -> Trade:
        stiffness, (target, price) = self._stiffness, self._clear()
        if self._accelerated and self._rounds and self._rounds % PERIOD == 0:
            stiffness.adapt()
            self._wish = target + price / stiffness.penalty
            self._anderson.reset()
        self._rounds += 1
        x, cost = self._floor.respond(price, target, stiffness.penalty)
        gap = x - target
        asked = price + stiffness.penalty * gap
        if self._accelerated:
            stiffness.hear(x, asked)
            image, residual = self._wish + RELAXATION * gap, gap * np.sqrt(stiffness.penalty)
            self._wish = self._anderson.step(image.ravel(), residual.ravel()).reshape(x.shape)
        else:
            self._wish = self._wish + gap
        primal = np.abs(gap / self._floor.coupling.size[:, None]).max()
        return Trade(x, cost, float(primal), stiffness.mispricing(asked, price))

    def finish(self) -> None:
        pass


def _project(coupling: Coupling, wish: Floats, give: Floats) -> Floats:
    """The multipliers of `min ½Σ(z - wish)²/give` within the watched rows, step by step.

    This is a least-distance problem, which Lawson and Hanson turn into non-negative least squares.
    """
    excess, multiplier = coupling.excess(wish), np.zeros_like(coupling.multiplier)
    equal = np.arange(coupling.lines.balances)
    last = np.zeros(len(wish) + 1)
    last[-1] = 1
    for step in range(wish.shape[1]):
        rows = np.r_[np.flatnonzero(coupling.active[:, step]), equal]
        sign = np.r_[np.ones(len(rows) - len(equal)), -np.ones(len(equal))]
        normals = coupling.matrix[rows] * np.sqrt(give[:, step])
        length = np.linalg.norm(normals, axis=1)
        factor = sign / np.where(length > 1e-12 * length.max(), length, max(length.max(), 1.0))
        distance = excess[rows, step] * factor
        if (unit := distance.max()) > 0:
            weights, rest = nnls(np.r_[normals.T * factor, [distance / unit]], last)
            if rest < 1e-7:
                raise SolveFailed("the network's limits contradict each other", infeasible=True)
            np.add.at(multiplier[:, step], rows, weights * factor * unit / rest**2)
    return multiplier
