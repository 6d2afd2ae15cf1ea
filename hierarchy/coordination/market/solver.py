"""The rounds of a market whose operator has a linear network and no device of its own."""

import time
from dataclasses import replace

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.coordination.market.admm import Admm
from hierarchy.coordination.market.bidders import Bidders
from hierarchy.coordination.market.clearing import Clearing, cleared
from hierarchy.coordination.market.coupling import Coupling, width_of
from hierarchy.coordination.market.dual import DualDecomposition
from hierarchy.coordination.market.impasse import no_schedule, proven_shortfall
from hierarchy.coordination.market.method import Iterate, Method, cost_scale
from hierarchy.coordination.market.pj_admm import PjAdmm
from hierarchy.coordination.solution import Round, Traffic
from hierarchy.coordination.solver import Observer, State
from hierarchy.errors import InfeasibleError, InputError, OperatorError
from hierarchy.grid.flow.linearised import LinearGrid
from hierarchy.operators.bidder import BidderPlan
from hierarchy.operators.opening import Opening
from hierarchy.operators.split import areas, census
from hierarchy.runtime.base import Runtime
from hierarchy.settings.solving import AlgorithmSettings, NetworkSettings
from hierarchy.solvers.standard_form import SolveFailed
from hierarchy.topology.tree import Grid

METHODS: dict[str, type[Method]] = {"admm": Admm, "dual": DualDecomposition, "pj_admm": PjAdmm}
AGGREGATOR_BATCHES = 8  # whatever the number of workers, so that results do not depend on it
REACH = 100.0  # times the mean demand: it stands in for a participant's infinite limit
PATIENCE = 10  # rounds between two attempts to prove that there is no schedule
COST_SHARE = 0.3  # of the tolerance: what the violations and the slack on priced limits may cost
# The papers stop once no angle (rad) or voltage (pu) changes by more than this: DC, linear AC.
PAPER_RULE = {False: 1e-2, True: 1e-3}


class MarketSolver:
    """Every device is among the grid's `independents`."""

    def __init__(
        self,
        grid: Grid,
        horizon: Horizon,
        algorithm: AlgorithmSettings,
        runtime: Runtime,
        *,
        is_ac: bool,
        secure: bool = False,
    ) -> None:
        began = time.perf_counter()
        self._algorithm, self._singly = algorithm, runtime.per_operator
        self._network = NetworkSettings(transmission="ac" if is_ac else "dc")
        if algorithm.name == "newton":
            raise InputError(
                "algorithm=newton does not clear this market. Use algorithm=admm, dual, pj_admm "
                "or central."
            )
        self._is_central = algorithm.name == "central"
        drawn = sum(np.maximum(device.forecast(horizon), 0).sum() for device in grid.batches)
        self._demand_mw = float(np.abs(grid.load_mw).sum() + drawn) / horizon.steps or 1.0
        self._lines = LinearGrid(
            grid.network, is_ac=is_ac, secure=secure, demand_mw=self._demand_mw
        )
        self._plan(grid, horizon)
        self._coupling = coupling = Coupling(self._lines, grid, self._plans)
        self._x = coupling.join([plan.forecast() for plan in self._plans])
        if not self._is_central:
            self._group = runtime.place(self._plans)
            load = Opening(grid.load_mw.sum(axis=0)[None, :, None] * [1, 0], *np.zeros((3, 1)))
            bids = self._group.call("open", [()] * len(self._plans))
            price, scale = Opening.joined([load, *bids], horizon.steps).merit_order()
            self._price_scale = scale or 1.0
            coupling.set_uniform_price(price)
        self._build_seconds = time.perf_counter() - began

    def _plan(self, grid: Grid, horizon: Horizon) -> None:
        self._grid, self._horizon, self._plans = grid, horizon, list[BidderPlan]()
        (self._scope,) = areas(grid, self._network, 1)
        for batch in self._scope.participants:
            items = len(batch.device)
            count = AGGREGATOR_BATCHES if batch.tier == "aggregator" else 1
            count = 1 if self._is_central else items if self._singly else min(count, items)
            terms = horizon, width_of(batch.device, self._lines), REACH * self._demand_mw
            parts = np.array_split(np.arange(items), count)
            self._plans += [BidderPlan(batch.take(rows), *terms) for rows in parts]

    def advance(self, grid: Grid, horizon: Horizon, *, warm: bool = True) -> None:
        """Take the same grid without its first step. The next solve starts from the last one."""
        began = time.perf_counter()
        self._plan(grid, horizon)
        self._coupling.advance(grid, self._plans)
        self._x = self._x[:, 1:]
        if not self._is_central:
            self._group.call("advance", [(plan,) for plan in self._plans], replay=True)
        self._build_seconds = time.perf_counter() - began

    def solve(self, observer: Observer | None = None, state: State | None = None) -> Clearing:
        try:
            return self._central() if self._is_central else self._negotiate(observer)
        except SolveFailed as failure:
            if failure.infeasible:
                raise InfeasibleError(
                    f"Market of {self._grid.name}: no schedule meets every limit of the network. "
                    "study=check shows which limits the file's own loads break."
                ) from None
            raise OperatorError(
                f"The market of {self._grid.name} could not be cleared ({failure.status}). Check "
                "the case for extreme impedances or costs, or try another algorithm."
            ) from None

    def _central(self) -> Clearing:
        from hierarchy.coordination.market.statement import MarketStatement

        statement = MarketStatement(self._coupling, self._plans)
        try:
            schedule, prices, seconds = statement.solve()
        except SolveFailed:
            statement.explain(self._grid.name)
            raise
        self._x = np.array(statement.x.value)
        withdrawal = self._coupling.withdrawal(self._x)
        clearing = cleared(self._grid, self._horizon, self._lines, schedule, withdrawal, prices)
        return replace(clearing, lower_bound=clearing.objective, solve_seconds=seconds)

    def _negotiate(self, observer: Observer | None) -> Clearing:
        began, algorithm, coupling = time.perf_counter(), self._algorithm, self._coupling
        bidders, tolerance = Bidders(self._group, self._plans, coupling), algorithm.tolerance
        method = METHODS[algorithm.name](
            bidders, self._x, self._price_scale, tolerance, algorithm.accelerated
        )
        rounds, converged, rule_round, voltages = list[Round](), False, None, np.array(np.inf)
        earlier = coupling.multiplier
        while not converged and len(rounds) < algorithm.max_rounds:
            started, iterate = time.perf_counter(), method.round()
            self._x, violation = method.x, coupling.violation(method.x)
            seconds = time.perf_counter() - started - bidders.parallel_saving
            rounds.append(last := self._record(len(rounds) + 1, iterate, violation, seconds))
            converged = max(last.primal_residual, last.dual_residual) <= tolerance
            if observer:
                observer(last, dict)
            if rule_round is None:
                before, voltages = voltages, self._voltages()
                if np.abs(voltages - before).max() <= PAPER_RULE[self._lines.is_ac]:
                    rule_round = last.number
            if len(rounds) % PATIENCE == 0 and violation > tolerance:
                drift, earlier = coupling.multiplier - coupling.padded(earlier), coupling.multiplier
                scale = self._price_scale
                if missed := proven_shortfall(bidders, drift, self._x, scale, tolerance):
                    raise no_schedule(self._grid.name, self._horizon, *missed)
        bound, schedule = method.lower_bound(), method.schedule()
        seconds, withdrawal = time.perf_counter() - began, coupling.withdrawal(self._x)
        clearing = cleared(
            self._grid, self._horizon, self._lines, schedule, withdrawal, coupling.lmps()
        )
        return replace(
            clearing,
            status="converged" if converged else "not_converged",
            operators=census([self._scope]) | clearing.operators,
            build_seconds=self._build_seconds,
            solve_seconds=seconds,
            rounds=tuple(rounds),
            lower_bound=bound * self._horizon.step_hours,
            traffic=Traffic.by_tier(schedule),
            paper_rule_round=rule_round,
        )

    def _record(self, number: int, iterate: Iterate, violation: float, seconds: float) -> Round:
        """The primal residual has the worst violation and the complementarity gap λ·(A·x - c)."""
        coupling, x = self._coupling, self._x
        gap = abs(float(np.vdot(coupling.multiplier, coupling.excess(x))))
        gap /= COST_SHARE * cost_scale(iterate.cost, coupling.price(), x)
        return Round(
            number=number,
            primal_residual=max(violation, gap, iterate.primal_residual),
            dual_residual=iterate.dual_residual,
            cost=iterate.cost * self._horizon.step_hours,
            inner_rounds=0,
            mean_price=tuple(np.split(coupling.lmps(), 3)[0].mean(axis=0)),
            critical_seconds=seconds,
            critical_exchanges=1,
        )

    def _voltages(self) -> Floats:
        lines = self._lines
        state = lines.state(self._coupling.withdrawal(self._x))
        return np.r_[lines.angle_rad(state), np.nan_to_num(lines.voltage_pu(state))]
