"""A batch of market participants where it runs. Only prices, schedules and costs leave it."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.devices.base import Device
from hierarchy.devices.generators import Generators
from hierarchy.devices.market.capability import CapabilityUnits
from hierarchy.devices.market.stepwise import Stepwise, finite
from hierarchy.devices.market.trader import MarketDevice, Trader
from hierarchy.devices.renewables import Renewables
from hierarchy.devices.supply import Supply
from hierarchy.operators.opening import Opening
from hierarchy.operators.participant import ParticipantPlan, SubproblemError
from hierarchy.operators.schedule import Entries, Schedule
from hierarchy.runtime.base import Runtime
from hierarchy.solvers.standard_form import SolveFailed


class Bid(NamedTuple):
    schedule: Floats  # (item, step, k)
    cost: Floats  # (item, step) if each of those decides alone, and otherwise a scalar array
    seconds: float


@dataclass(frozen=True, eq=False)
class BidderPlan(ParticipantPlan):
    width: int  # of the boundary: P; P and Q; or P, Q and the worst shortage
    reach_mw: float  # more than any schedule needs

    @property
    def device(self) -> Device:
        return self.batch.device

    @property
    def weight(self) -> float:
        return len(self.device) * (100.0 if self.tier == "aggregator" else 1.0)

    def forecast(self) -> Floats:
        return self.device.forecast(self.horizon)[..., None] * np.eye(self.width)[0]

    def build(self, runtime: Runtime) -> "Bidder":
        return Bidder(self)


def trader_of(device: Device, horizon: Horizon, width: int, reach_mw: float) -> Trader:
    device = device.prepared(horizon)
    if isinstance(device, CapabilityUnits):
        return device.trader(horizon, width)
    if isinstance(device, MarketDevice):
        return device.responder(horizon)
    if isinstance(device, Renewables):
        return Stepwise.at_price(device.cost_per_mwh, np.zeros(1), device.available_mw)
    if isinstance(device, Supply) and width == 1 and device.ramp_mw_per_hour is None:
        low, high = finite(device.p_min_mw, reach_mw), finite(device.p_max_mw, reach_mw)
        return Stepwise.at_price(device.price, low, high)
    if isinstance(device, Generators) and width == 1 and np.isinf(device.ramp_mw_per_hour).all():
        return Stepwise.of_units(device.units, reach_mw)
    from hierarchy.devices.market.stated import StatedTrader

    return StatedTrader(device, horizon, width, reach_mw)


class Bidder:
    def __init__(self, plan: BidderPlan) -> None:
        self.advance(plan)

    def advance(self, plan: BidderPlan) -> None:
        self._plan, self._has_responded = plan, False
        self._trader = trader_of(plan.device, plan.horizon, plan.width, plan.reach_mw)

    def open(self) -> Opening:
        return Opening.of(self._plan.device, self._plan.horizon)

    def _bid(self, plan: Floats, began: float) -> Bid:
        trader = self._trader
        cost = trader.costs(plan) if trader.separable else np.array(trader.costs(plan).sum())
        return Bid(trader.boundary(plan), cost, time.perf_counter() - began)

    def quote(self, price: Floats) -> Bid:
        """The most profitable schedule at these prices."""
        began = time.perf_counter()
        try:
            return self._bid(self._trader.best_plan(price), began)
        except SolveFailed as failure:
            raise SubproblemError.of(self._plan.name, failure) from None

    def respond(self, price: Floats, target: Floats, penalty: Floats) -> Bid:
        """The same with a penalty, (item, step, k), for leaving the target."""
        began, trader = time.perf_counter(), self._trader
        try:
            trader.plan = trader.near_plan(
                price, target, penalty[..., None] * np.eye(price.shape[2])
            )
        except SolveFailed as failure:
            raise SubproblemError.of(self._plan.name, failure) from None
        self._has_responded = True
        return self._bid(trader.plan, began)

    def schedule_of_response(self, price: Floats, target: Floats, penalty: Floats) -> Schedule:
        """The results of the last response, whose terms let a rebuilt bidder give it again."""
        if not self._has_responded:
            self.respond(price, target, penalty)
        return self._values()

    def schedule_of_mean(self, prices: Sequence[Floats], weights: Sequence[Floats]) -> Schedule:
        """The results of a weighted mean of earlier quotes. Weights are shaped like a cost."""
        parts = zip(map(self._trader.best_plan, prices), weights, strict=True)
        self._trader.plan = np.asarray(sum((plan.T * weight.T).T for plan, weight in parts))
        return self._values()

    def _values(self) -> Schedule:
        values = self._plan.device.report(self._trader.values(), self._plan.horizon)
        return Schedule(devices=[Entries(self._plan.batch.origin, values)])
