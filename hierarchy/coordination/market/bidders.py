"""The calls from a market's operator to its participants."""

import time
from collections.abc import Sequence
from typing import Any

from gridnest_data.arrays import Floats
from hierarchy.coordination.market.coupling import Coupling
from hierarchy.operators.bidder import Bid, BidderPlan
from hierarchy.operators.schedule import Schedule
from hierarchy.runtime.base import Group


class Bidders:
    """Arrays are laid out like the coupling's x. Each bidder gets only its part."""

    def __init__(self, group: Group, plans: Sequence[BidderPlan], coupling: Coupling) -> None:
        self._group, self._plans, self.coupling = group, plans, coupling
        self.parallel_saving = 0.0  # seconds of the last call, had each participant a machine
        self._effort = Schedule()

    def _parts(self, arrays: Sequence[Floats]) -> list[tuple[Floats, ...]]:
        return list(zip(*map(self.coupling.split, arrays), strict=True))

    def _call(self, method: str, *arrays: Floats) -> list[Bid]:
        arguments = self._parts(arrays)
        began = time.perf_counter()
        bids = self._group.call(method, arguments)
        waited, slowest = time.perf_counter() - began, 0.0
        for plan, bid in zip(self._plans, bids, strict=True):
            size = (len(arrays) + 1) * bid.schedule.nbytes + bid.cost.nbytes
            self._effort.count(plan.tier, 2 * len(bid.schedule), size, bid.seconds)
            slowest = max(slowest, bid.seconds / len(bid.schedule))
        self.parallel_saving = waited - slowest
        return bids

    def quote(self, price: Floats) -> list[Bid]:
        """Each one's best response to prices alone."""
        return self._call("quote", price)

    def respond(self, price: Floats, target: Floats, penalty: Floats) -> tuple[Floats, float]:
        """The proximal response x, and its cost."""
        self._terms = price, target, penalty
        bids = self._call("bid_near", *self._terms)
        return self.coupling.join([b.schedule for b in bids]), sum(b.cost.sum() for b in bids)

    def schedule_of_response(self) -> Schedule:
        return self._collect("schedule_of_response", self._parts(self._terms))

    def schedule_of_mean(self, weights: Sequence[tuple[list[Floats], list[Floats]]]) -> Schedule:
        return self._collect("schedule_of_mean", weights)

    def _collect(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> Schedule:
        schedule = Schedule(effort=self._effort.effort)
        for part in self._group.call(method, arguments):
            schedule.extend(part)
        return schedule
