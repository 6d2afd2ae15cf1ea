"""What a market's algorithm must offer to the loop of rounds."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gridnest_data.arrays import Floats
from hierarchy.coordination.market.bidders import Bidders
from hierarchy.operators.schedule import Schedule

_LEAST_COST = 0.02  # of the turnover, where utility cancels cost


class Iterate(NamedTuple):
    """After a round. The loop measures the primal residual itself, on the network."""

    cost: float
    dual_residual: float


class Method(ABC):
    """One clearing by one algorithm, from the schedule `start` and the coupling's multipliers.

    After each round, `x` is within every participant's limits and the coupling has the multipliers
    that go with it. Unless `adaptive`, step sizes and penalties stay as they start.
    """

    def __init__(
        self, bidders: Bidders, start: Floats, price_scale: float, tolerance: float, adaptive: bool
    ) -> None:
        self.bidders, self.coupling, self.x = bidders, bidders.coupling, start
        self.price_scale, self.adaptive = price_scale, adaptive
        self.allowed_excess = tolerance / 10  # before a limit is monitored

    @abstractmethod
    def round(self) -> Iterate:
        """One exchange with the participants, and one dual update."""

    @abstractmethod
    def schedule(self) -> Schedule:
        """The participants' results at `x`."""

    def lower_bound(self) -> float:
        """The dual function (4) at the present multipliers."""
        coupling = self.coupling
        return coupling.dual_function(coupling.multiplier, self.bidders.quote(coupling.price()))


def cost_scale(cost: float, price: Floats, x: Floats) -> float:
    """What a duality gap is measured against."""
    return max(abs(cost), _LEAST_COST * float(np.abs(price * x).sum()), 1e-9)
