"""Clearing a market on one grid, by any of the four algorithms."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hierarchy.coordination.dual import Dual
from hierarchy.coordination.market.admm import Admm
from hierarchy.coordination.market.clearing import Clearing, batches
from hierarchy.coordination.market.coupling import Coupling, width_of
from hierarchy.coordination.market.floor import Floor, Negotiation, money_scale
from hierarchy.coordination.pj_admm import PjAdmm
from hierarchy.coordination.solution import DeviceResult, GridResult, Round
from hierarchy.devices.supply import Supply
from hierarchy.errors import OperatorError
from hierarchy.grid.flow.linearised import LinearGrid
from hierarchy.operators.bidder import BidderPlan
from hierarchy.runtime.base import Runtime
from hierarchy.settings.solving import AlgorithmSettings
from hierarchy.solvers.standard_form import SolveFailed
from hierarchy.topology.tree import Grid
from stochastic.arrays import Floats
from stochastic.horizon import Horizon

NEGOTIATIONS = {"admm": Admm, "dual": Dual, "pj_admm": PjAdmm}
AGGREGATOR_BATCHES = 8
RUNAWAY = 300.0  # times the typical price: a sign that there is no schedule
PAPER_RULE = {False: 1e-2, True: 1e-3}  # the change of angles and voltages at which the papers stop


class MarketSolver:
    """Every device of the grid is a participant. `advance` drops the first step."""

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
        demand = [np.maximum(device.forecast(horizon), 0).sum(axis=0) for device in batches(grid)]
        self._demand_mw = float(np.mean(np.abs(grid.load_mw).sum(axis=0) + sum(demand))) or 1.0
        self._lines = LinearGrid(
            grid.network, is_ac=is_ac, secure=secure, demand_mw=self._demand_mw
        )
        self._price_scale = _middle_price(grid)
        self._plan(grid, horizon)
        self._coupling = coupling = Coupling(self._lines, grid, self._plans)
        coupling.set_flat_price(self._price_scale)
        self._x = coupling.join([_forecast(plan) for plan in self._plans])
        if algorithm.name != "central":
            self._floor = Floor(runtime.place(self._plans), self._plans, coupling)
        self._build_seconds = time.perf_counter() - began

    def _plan(self, grid: Grid, horizon: Horizon) -> None:
        self._grid, self._horizon, self._plans, self._owners = grid, horizon, [], []
        for number, device in enumerate(batches(grid)):
            device = device if self._lines.is_ac else device.active_only()
            count = AGGREGATOR_BATCHES if device.kind == "aggregator" else 1
            if self._algorithm.name == "central":
                count = 1
            elif self._singly:
                count = len(device)
            width, reach_mw = width_of(device, self._lines), 100 * self._demand_mw
            for rows in np.array_split(np.arange(len(device)), max(min(count, len(device)), 1)):
                if len(rows):
                    self._plans.append(BidderPlan(device.take(rows), horizon, width, reach_mw))
                    self._owners.append(number)

    def advance(self, grid: Grid, horizon: Horizon) -> None:
        began = time.perf_counter()
        self._plan(grid, horizon)
        self._coupling.advance(grid, self._plans)
        self._x = self._x[:, 1:]
        if self._algorithm.name != "central":
            group = self._floor.group
            group.call("advance", [(plan,) for plan in self._plans], replay=True)
            self._floor = Floor(group, self._plans, self._coupling)
        self._build_seconds = time.perf_counter() - began

    def solve(self, observer: Callable[[Round], None] | None = None) -> Clearing:
        try:
            return (
                self._central() if self._algorithm.name == "central" else self._negotiate(observer)
            )
        except SolveFailed as failure:
            self._explain()
            raise OperatorError(
                f"The market of {self._grid.name} could not be cleared ({failure.status}). Check "
                "the case for extreme impedances or costs, or try another algorithm."
            ) from None

    def _explain(self) -> None:
        from hierarchy.coordination.market.statement import MarketStatement

        MarketStatement(self._coupling, self._plans).explain(self._grid.name)

    def _central(self) -> Clearing:
        from hierarchy.coordination.market.statement import MarketStatement

        began = time.perf_counter()
        statement = MarketStatement(self._coupling, self._plans)
        values, prices, seconds = statement.solve()
        self._x = np.array(statement.x.value)
        self._build_seconds += time.perf_counter() - began - seconds
        clearing = self._clearing(values, prices, seconds)
        return replace(clearing, lower_bound=clearing.objective)

    def _negotiate(self, observer: Callable[[Round], None] | None) -> Clearing:
        began, algorithm, hours = time.perf_counter(), self._algorithm, self._horizon.step_hours
        floor, coupling, lines, tolerance = (
            self._floor,
            self._coupling,
            self._lines,
            algorithm.tolerance,
        )
        negotiation: Negotiation = NEGOTIATIONS[algorithm.name](
            floor, self._x, self._price_scale, tolerance, algorithm.accelerated
        )
        rounds, converged, explained, rule_round, voltages = [], False, False, None, np.inf
        while not converged and len(rounds) < algorithm.max_rounds:
            started = time.perf_counter()
            trade = negotiation.round()
            self._x, price = trade.schedule, coupling.price()
            # What the breaches, and the slack on priced limits, are worth bounds the cost's error.
            unsettled = abs(np.vdot(coupling.multiplier, coupling.excess(self._x)))
            unsettled /= 0.3 * money_scale(trade.cost, price, self._x)
            primal = max(trade.primal_residual, coupling.breach(self._x), float(unsettled))
            converged = max(primal, trade.dual_residual) <= tolerance
            seconds = floor.critical_seconds(time.perf_counter() - started)
            residuals = len(rounds) + 1, primal, trade.dual_residual, trade.cost * hours, 0
            mean_price = coupling.bus_prices()[: len(self._grid.load_mw)].mean(axis=0)
            rounds.append(Round(*residuals, tuple(mean_price), seconds, 1))
            if rule_round is None:
                state, before = lines.state(coupling.withdrawal(self._x)), voltages
                voltages = np.r_[lines.angle_rad(state), np.nan_to_num(lines.voltage_pu(state))]
                if np.abs(voltages - before).max() <= PAPER_RULE[lines.is_ac]:
                    rule_round = len(rounds)
            if observer:
                observer(rounds[-1])
            has_run_away = np.abs(price).max() > RUNAWAY * self._price_scale
            is_stuck = len(rounds) == min(algorithm.max_rounds, 500) > 100 and primal > tolerance
            if not (converged or explained) and (has_run_away or is_stuck):
                explained = True
                self._explain()
        negotiation.finish()
        values = floor.group.call("values", [()] * len(self._plans))
        bound = max(trade.lower_bound, floor.lower_bound())
        return replace(
            self._clearing(values, coupling.bus_prices(), time.perf_counter() - began),
            status="converged" if converged else "not_converged",
            rounds=tuple(rounds),
            lower_bound=bound * hours,
            traffic=floor.traffic(),
            paper_rule_round=rule_round,
        )

    def _clearing(
        self, values: list[dict[str, Floats]], prices: Floats, seconds: float
    ) -> Clearing:
        grid, lines = self._grid, self._lines
        withdrawal = self._coupling.withdrawal(self._x)
        state, unknown = lines.state(withdrawal), np.full(grid.load_mw.shape, np.nan)
        price, reactive_price, shortage_price = np.split(prices, 3)
        devices, operators = (
            [],
            {"tso": int(not lines.is_ac), "dso": int(lines.is_ac), "microgrid": 0},
        )
        for number, device in enumerate(batches(grid)):
            own = _joined([v for v, n in zip(values, self._owners, strict=True) if n == number])
            if isinstance(device, Supply) and lines.is_ac and width_of(device, lines) == 1:
                own["q"] = -(lines.outflow_mvar(state) + np.split(withdrawal, 3)[1])[device.bus]
            devices.append(DeviceResult(device.kind, device.name, device.bus, own))
            if self._algorithm.name != "central":
                operators[device.kind] = operators.get(device.kind, 0) + len(device)
        result = GridResult(
            model="linear" if lines.is_ac else "dc",
            price=price,
            reactive_price=reactive_price if lines.is_ac else unknown,
            voltage_pu=lines.voltage_pu(state),
            angle_deg=np.degrees(lines.angle_rad(state)),
            flow_mw=lines.flow_mw(state),
            import_mw=np.zeros_like(price),
            import_mvar=np.zeros_like(price),
            devices=tuple(devices),
        )
        return Clearing(
            status="converged",
            objective=sum(own["cost"].sum() for own in values) * self._horizon.step_hours,
            grids={grid.name: result},
            operators=operators,
            build_seconds=self._build_seconds,
            solve_seconds=seconds,
            shortage_price=shortage_price,
            worst_voltage_pu=lines.voltage_pu(state, worst=True) if lines.secure else unknown,
        )


def _middle_price(grid: Grid) -> float:
    """What the seller in the middle of the merit order asks: the scale of all prices."""
    offers = [
        (price, size + 1e-9)
        for device in batches(grid)
        if (asked := device.typical_price()) is not None
        for price, size in zip(np.abs(asked), device.size_mw(), strict=True)
        if price > 0
    ]
    prices, sizes = np.array(sorted(offers) or [(1.0, 1.0)]).T
    return float(prices[np.searchsorted(sizes.cumsum(), sizes.sum() / 2)])


def _forecast(plan: BidderPlan) -> Floats:
    return plan.device.forecast(plan.horizon)[..., None] * np.eye(plan.width)[0]


def _joined(parts: list[dict[str, Floats]]) -> dict[str, Floats]:
    """The batches' rows in turn. A narrower array is filled with zeros."""
    joined = {}
    for key in parts[0]:
        shape = np.max([part[key].shape for part in parts], axis=0)
        gaps = ([(0, 0), *((0, n) for n in (shape - part[key].shape)[1:])] for part in parts)
        joined[key] = np.concatenate([np.pad(p[key], g) for p, g in zip(parts, gaps, strict=True)])
    return joined
