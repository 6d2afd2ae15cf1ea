"""A whole market as one cvxpy problem, to solve centrally or to say why it has no schedule."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from gridnest_data.arrays import Floats
from hierarchy.coordination.market.coupling import Coupling
from hierarchy.coordination.market.impasse import no_schedule
from hierarchy.devices.market.capability import CapabilityUnits
from hierarchy.devices.market.trader import MarketModel
from hierarchy.errors import InfeasibleError
from hierarchy.grid.expressions import repeated, scatter
from hierarchy.operators.bidder import BidderPlan, trader_of
from hierarchy.operators.general import model_values
from hierarchy.operators.schedule import Entries, Schedule
from hierarchy.solvers.program import Program
from hierarchy.solvers.standard_form import SolveFailed

_BALANCE_WEIGHT = 1000.0  # so that a diagnosis blames the balance only where no limit can give way


class MarketStatement:
    def __init__(self, coupling: Coupling, plans: Sequence[BidderPlan]) -> None:
        self._plans, self._lines, self._horizon = plans, coupling.lines, plans[0].horizon
        lines, steps = coupling.lines, self._horizon.steps
        self._models = [p.device.prepared(p.horizon).model(p.horizon) for p in plans]
        boundaries = []
        for plan, model in zip(plans, self._models, strict=True):
            parts, count, k = [model.p, model.q], len(plan.device), plan.width
            if isinstance(plan.device, CapabilityUnits):
                parts.append(-model.outputs["reserve_mw"])
            places = (scatter(np.arange(count) * k + i, count * k) for i in range(k))
            boundaries.append(sum(place @ part for place, part in zip(places, parts, strict=False)))
        self.x = cp.vstack(boundaries)
        withdrawal = coupling.placement @ self.x + coupling.fixed
        state = cp.Variable((len(lines.constant), steps))
        self._flows = lines.equations @ state + lines.inlet @ withdrawal == repeated(
            lines.constant, steps
        )
        self._excess = lines.rows @ state + lines.direct @ withdrawal - repeated(lines.bound, steps)
        self._own = [limit for model in self._models for limit in model.constraints.values()]

    def solve(self) -> tuple[Schedule, Floats, float]:
        """Each plan's values, the prices by bus, and the solver's seconds. Raises `SolveFailed`."""
        lines, first = self._lines, self._lines.balances
        limits = [self._excess[:first] == 0]
        if len(lines.bound) > first:
            limits.append(self._excess[first:] <= 0)
        cost = sum(cp.sum(model.cost) for model in self._models)
        program = Program(cost, [self._flows, *limits, *self._own])
        program.solve()
        program.unpack()
        prices = (
            lines.inlet.T @ self._flows.dual_value + lines.direct[:first].T @ limits[0].dual_value
        )
        values = Schedule()
        for plan, model in zip(self._plans, self._models, strict=True):
            own = model_values(model)
            if isinstance(model, MarketModel):
                trader = trader_of(plan.device, plan.horizon, plan.width, plan.reach_mw)
                trader.plan = np.zeros(0) if model.plan is None else np.array(model.plan.value)
                own = trader.values()
            values.devices.append(Entries(plan.batch.origin, plan.device.report(own, plan.horizon)))
        return values, prices, program.point.seconds

    def explain(self, name: str) -> None:
        """Raise `InfeasibleError` if no schedule meets the limits, and return if one may."""
        lines, first, horizon = self._lines, self._lines.balances, self._horizon
        slack = cp.Variable(self._excess.shape, nonneg=True)
        weight = np.where(np.arange(len(lines.bound)) < first, _BALANCE_WEIGHT, 1.0)
        limits = [self._excess <= slack, -self._excess[:first] <= slack[:first]]
        program = Program(cp.sum(weight @ slack), [self._flows, *limits, *self._own])
        try:
            program.solve()
        except SolveFailed as failure:
            if failure.infeasible:
                raise InfeasibleError(
                    f"Market of {name}: a participant's own limits contradict each other. "
                    "study=dispatch on the same topology names it."
                ) from None
            return
        program.unpack()
        missed = np.asarray(slack.value)
        if (short := missed[:first]).max() > 1e-6:
            missed = short
        row, step = np.unravel_index(missed.argmax(), missed.shape)
        if missed[row, step] > 1e-6:
            shortfall = f"at best {lines.describe(int(row), missed[row, step])}"
            raise no_schedule(name, horizon, int(step), shortfall)
