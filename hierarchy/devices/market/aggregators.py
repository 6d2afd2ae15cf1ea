"""Load aggregators, each of which trades the sum of its loads at a fixed power factor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gridnest_data.arrays import Floats, Ints
from gridnest_data.horizon import Horizon
from hierarchy.devices.base import Device, DeviceModel
from hierarchy.devices.market.loads import Loads, Terms
from hierarchy.devices.market.trader import Trader
from hierarchy.grid.expressions import scaled, scatter

KW_PER_MW = 1000.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Aggregators(Device):
    """A recipe for `Loads`, which each aggregator draws from its own seed where it runs.

    p = firm load + Σ slots,  q = p·tan φ,  cost = that of all slots and totals (see `Terms`)
    """

    kind: ClassVar[str] = "aggregator"
    seed: Ints
    base_mw: Floats  # (aggregator, step): what no one controls
    q_per_p: Floats
    responsive: bool = True  # False runs every load as its user would without a market

    def draw(self, row: int, horizon: Horizon) -> Loads:
        raise NotImplementedError

    def uncontrolled_mw(self, horizon: Horizon) -> Floats:
        """The demand without demand response, (aggregator, step)."""
        raise NotImplementedError

    def loads(self, horizon: Horizon) -> Loads:
        return Loads.join([self.draw(row, horizon) for row in range(len(self))])

    def model(self, horizon: Horizon) -> DeviceModel:
        import cvxpy as cp

        loads, limits = self.loads(horizon), {}
        slots, totals = loads.slots, loads.totals
        x: Any = slots.low
        if len(loads.step):
            share = cp.Variable(len(loads.step))  # of each slot's range
            x = slots.low + cp.multiply(slots.high - slots.low, share)
            total = loads.summing @ x
            limits = {"least power": share >= 0, "most power": share <= 1}
            if len(rows := np.flatnonzero(totals.low > loads.total(slots.low))):
                limits["least energy"] = total[rows] >= totals.low[rows]
            if len(rows := np.flatnonzero(totals.high < loads.total(slots.high))):
                limits["most energy"] = total[rows] <= totals.high[rows]
        drawn = cp.reshape(
            scatter(loads.cell, loads.firm_kw.size) @ x, loads.firm_kw.shape, order="C"
        )
        p = (loads.firm_kw + drawn) / KW_PER_MW
        cost, more = _stated_cost(loads, x), self.outputs(loads, x, _stated_cost)
        outputs = {key: cp.Constant(0) + value for key, value in more.items()}
        return DeviceModel(p, scaled(self.q_per_p, p), cost, limits, outputs)

    def outputs(self, loads: Loads, x: Any, cost: Callable[[Loads, Any], Any]) -> dict[str, Any]:
        """Further values, from the slots' power x. It is an array or a cvxpy expression."""
        return {}

    def responder(self, horizon: Horizon) -> "LoadTrader":
        return LoadTrader(self, self.loads(horizon))

    def tan_phi(self) -> Floats:
        return self.q_per_p

    def forecast(self, horizon: Horizon) -> Floats:
        return self.uncontrolled_mw(horizon)

    def report(self, values: dict[str, Floats], horizon: Horizon) -> dict[str, Any]:
        return values | {"uncontrolled_mw": self.uncontrolled_mw(horizon)}


def _stated_cost(loads: Loads, x: Any) -> Any:
    """`Loads.cost` in cvxpy."""
    import cvxpy as cp

    cost, count = cp.Constant(loads.firm_cost.sum(axis=1)), len(loads.firm_kw)
    if len(loads.step):
        cost += _cost(loads.slots, x, 1.0, loads.owner[loads.load], count)
        cost += _cost(loads.totals, loads.summing @ x, loads.stretch, loads.owner, count)
    return cost


def _cost(terms: Terms, x: Any, stretch: float, owner: Ints, count: int) -> Any:
    import cvxpy as cp

    cost = scatter(owner, count, terms.linear) @ x
    if len(rows := np.flatnonzero(terms.quadratic)):
        apart = cp.square(x[rows] - terms.wish[rows])
        cost = cost + scatter(owner[rows], count, terms.quadratic[rows]) @ apart
    if len(rows := np.flatnonzero(terms.worth)):
        utility = cp.log1p(stretch * (x[rows] - terms.low[rows]))
        cost = cost - scatter(owner[rows], count, terms.worth[rows]) @ utility
    return cost


class LoadTrader(Trader):
    """The plan is the power of every slot, in kW."""

    def __init__(self, aggregators: Aggregators, loads: Loads) -> None:
        self.aggregators, self.loads = aggregators, loads
        self.plan = loads.slots.low.copy()
        self._multiplier = np.zeros(len(loads.counted))

    def best_plan(self, price: Floats) -> Floats:
        plan, per_kwh = self.loads.slots.low.copy(), price[..., 0] / KW_PER_MW
        self._schedule(per_kwh, np.zeros_like(per_kwh), plan, np.zeros_like(self._multiplier))
        return plan

    def near_plan(self, price: Floats, target: Floats, penalty: Floats) -> Floats:
        weight = penalty[..., 0, 0] / KW_PER_MW**2
        wanted_kw = target[..., 0] * KW_PER_MW - self.loads.firm_kw
        plan = self.plan.copy()
        self._schedule(
            price[..., 0] / KW_PER_MW - weight * wanted_kw, weight, plan, self._multiplier
        )
        return plan

    def _schedule(self, price: Floats, weight: Floats, plan: Floats, multiplier: Floats) -> None:
        from hierarchy.devices.market.scheduling import schedule

        loads = self.loads
        layout = loads.slots, loads.step, loads.first_slot, loads.counted
        layout += loads.totals, loads.stretch, loads.first_load  # type: ignore[assignment]
        price, weight = np.ascontiguousarray(price), np.ascontiguousarray(weight)
        schedule(*layout, price, weight, plan, multiplier)  # type: ignore[call-arg,arg-type]

    def boundary(self, plan: Floats) -> Floats:
        return (self.loads.firm_kw + self.loads.by_step(plan))[..., None] / KW_PER_MW

    def costs(self, plan: Floats) -> Floats:
        return self.loads.cost(plan)[:, None]

    def outputs(self, plan: Floats) -> dict[str, Floats]:
        q = self.aggregators.q_per_p[:, None] * self.boundary(plan)[..., 0]
        return {"q": q} | self.aggregators.outputs(self.loads, plan, Loads.cost)
