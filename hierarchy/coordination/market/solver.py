"""Clearing a market on one grid, by any of the four algorithms."""

import time
from collections import Counter
from dataclasses import replace

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.coordination.market.clearing import Clearing, cleared, joined
from hierarchy.coordination.market.coupling import Coupling, width_of
from hierarchy.coordination.market.floor import Floor
from hierarchy.coordination.market.negotiation import Observer, negotiate
from hierarchy.errors import InfeasibleError, InputError, OperatorError
from hierarchy.grid.flow.linearised import LinearGrid
from hierarchy.operators.bidder import BidderPlan
from hierarchy.operators.opening import Opening
from hierarchy.runtime.base import Runtime
from hierarchy.settings.solving import AlgorithmSettings
from hierarchy.solvers.standard_form import SolveFailed
from hierarchy.topology.tree import Grid

AGGREGATOR_BATCHES = 8  # whatever the number of workers, so that results do not depend on it
REACH = 100.0  # times the mean demand: it stands in for a participant's infinite limit


class MarketSolver:
    """Every device of the grid is a participant. `secure` holds the voltage in a shortage too."""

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
            load = Opening(grid.load_mw.sum(axis=0)[None, :, None], *np.zeros((3, 1)))
            bids = self._group.call("open", [()] * len(self._plans))
            price, scale = Opening.joined([load, *bids], horizon.steps, 1).merit_order()
            self._price_scale = scale or 1.0
            coupling.set_uniform_price(price)
        self._build_seconds = time.perf_counter() - began

    def _plan(self, grid: Grid, horizon: Horizon) -> None:
        self._grid, self._horizon = grid, horizon
        self._plans, self._owners = list[BidderPlan](), list[int]()
        for number, device in enumerate(grid.batches):
            device = device if self._lines.is_ac else device.active_only()
            count = AGGREGATOR_BATCHES if device.kind == "aggregator" else 1
            if self._is_central:
                count = 1
            elif self._singly:
                count = len(device)
            width, reach_mw = width_of(device, self._lines), REACH * self._demand_mw
            for rows in np.array_split(np.arange(len(device)), min(count, len(device))):
                self._plans.append(BidderPlan(device.take(rows), horizon, width, reach_mw))
                self._owners.append(number)

    def advance(self, grid: Grid, horizon: Horizon) -> None:
        """Take the same grid without its first step. The next solve starts from the last one."""
        began = time.perf_counter()
        self._plan(grid, horizon)
        self._coupling.advance(grid, self._plans)
        self._x = self._x[:, 1:]
        if not self._is_central:
            self._group.call("advance", [(plan,) for plan in self._plans], replay=True)
        self._build_seconds = time.perf_counter() - began

    def solve(self, observer: Observer | None = None) -> Clearing:
        try:
            return self._central() if self._is_central else self._negotiated(observer)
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

        began = time.perf_counter()
        statement = MarketStatement(self._coupling, self._plans)
        try:
            values, prices, seconds = statement.solve()
        except SolveFailed:
            statement.explain(self._grid.name)
            raise
        self._x = np.array(statement.x.value)
        self._build_seconds += time.perf_counter() - began - seconds
        clearing = self._clearing(values, prices, seconds)
        return replace(clearing, lower_bound=clearing.objective)

    def _negotiated(self, observer: Observer | None) -> Clearing:
        began, grid = time.perf_counter(), self._grid
        floor = Floor(self._group, self._plans, self._coupling)
        agreed = negotiate(grid.name, floor, self._x, self._price_scale, self._algorithm, observer)
        self._x, seconds = agreed.schedule, time.perf_counter() - began
        clearing = self._clearing(agreed.values, self._coupling.bus_prices(), seconds)
        kinds = Counter(device.kind for device in grid.batches for _ in range(len(device)))
        return replace(
            clearing,
            status="converged" if agreed.converged else "not_converged",
            operators=clearing.operators | kinds,
            rounds=agreed.rounds,
            lower_bound=agreed.lower_bound,
            traffic=floor.traffic(),
            paper_rule_round=agreed.paper_rule_round,
        )

    def _clearing(
        self, values: list[dict[str, Floats]], prices: Floats, seconds: float
    ) -> Clearing:
        by_batch = [
            joined([own for own, owner in zip(values, self._owners, strict=True) if owner == batch])
            for batch in range(len(self._grid.batches))
        ]
        withdrawal = self._coupling.withdrawal(self._x)
        clearing = cleared(self._grid, self._horizon, self._lines, by_batch, withdrawal, prices)
        return replace(clearing, build_seconds=self._build_seconds, solve_seconds=seconds)
