"""The calls from a market's operator to its participants, and what a round of them yields."""

import time
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gridnest_data.arrays import Floats
from hierarchy.coordination.market.coupling import Coupling
from hierarchy.coordination.solution import Traffic
from hierarchy.operators.bidder import Bid, BidderPlan
from hierarchy.runtime.base import Group


class Trade(NamedTuple):
    """Where a negotiation stands. The prices that go with it are in the coupling."""

    schedule: Floats  # (entry, step), within each participant's own limits
    cost: float
    primal_residual: float  # of the algorithm's own; the network's limits are checked apart
    dual_residual: float


class Rules(Protocol):
    """One algorithm."""

    def round(self) -> Trade: ...

    def values(self) -> list[dict[str, Floats]]:
        """Each bidder's results for its part of the last trade."""


def money_scale(cost: float, price: Floats, schedule: Floats) -> float:
    """The size of the objective. Utility can cancel cost, so it is kept to the turnover's order."""
    return max(abs(cost), 0.02 * float(np.abs(price * schedule).sum()), 1e-9)


class Floor:
    def __init__(self, group: Group, plans: Sequence[BidderPlan], coupling: Coupling) -> None:
        self.group, self.plans, self.coupling = group, plans, coupling
        self._saved_seconds = 0.0  # of the last call, had each participant a machine
        self._effort: dict[str, Floats] = defaultdict(lambda: np.zeros(3))

    def _each(self, arrays: Sequence[Floats]) -> list[tuple[Floats, ...]]:
        return list(zip(*map(self.coupling.split, arrays), strict=True))

    def _call(self, method: str, *arrays: Floats) -> list[Bid]:
        arguments = self._each(arrays)
        began = time.perf_counter()
        bids = self.group.call(method, arguments)
        waited, slowest = time.perf_counter() - began, 0.0
        for plan, bid in zip(self.plans, bids, strict=True):
            size = (len(arrays) + 1) * bid.schedule.nbytes + bid.cost.nbytes
            self._effort[plan.tier] += (2 * len(plan.device), size, bid.seconds)
            slowest = max(slowest, bid.seconds / len(plan.device))
        self._saved_seconds = waited - slowest
        return bids

    def quote(self, price: Floats) -> list[Bid]:
        return self._call("quote", price)

    def respond(self, price: Floats, target: Floats, penalty: Floats) -> tuple[Floats, float]:
        self._asked = price, target, penalty
        bids = self._call("respond", *self._asked)
        return self.coupling.join([b.schedule for b in bids]), sum(b.cost.sum() for b in bids)

    def values(self) -> list[dict[str, Floats]]:
        """Each bidder's results for its last response."""
        return self.group.call("responded", self._each(self._asked))

    def lower_bound(self) -> float:
        """What the present prices prove of the least cost."""
        coupling = self.coupling
        price, bids = coupling.price(), self.quote(coupling.price())
        paid = np.vdot(price, coupling.join([bid.schedule for bid in bids]))
        return sum(b.cost.sum() for b in bids) + paid - np.vdot(coupling.multiplier, coupling.bound)

    def critical_seconds(self, round_seconds: float) -> float:
        """How long the last round would have taken with a machine for each participant."""
        return round_seconds - self._saved_seconds

    def traffic(self) -> dict[str, Traffic]:
        return {tier: Traffic(int(n), int(size), s) for tier, (n, size, s) in self._effort.items()}
