"""The outer ADMM, between transmission areas, independent generators and distribution systems."""

import time
from dataclasses import replace

import numpy as np

from hierarchy.coordination.admm import Level
from hierarchy.coordination.areas import Areas
from hierarchy.coordination.assemble import assemble
from hierarchy.coordination.children import Child, Children, terminals_of
from hierarchy.coordination.first_price import first_price
from hierarchy.coordination.runaway import Runaway
from hierarchy.coordination.solution import Round, Solution, Traffic
from hierarchy.coordination.solver import Observer, State
from hierarchy.coordination.subtree import children_of
from hierarchy.operators.area import AreaPlan
from hierarchy.operators.messages import Progress
from hierarchy.operators.participant import SubproblemError
from hierarchy.operators.schedule import Schedule
from hierarchy.operators.split import areas, census, tiers
from hierarchy.runtime.base import Runtime
from hierarchy.settings.solving import AlgorithmSettings, NetworkSettings
from hierarchy.topology.tree import Grid
from stochastic.horizon import Horizon

_FIRST_RESIDUAL, _WARM_RESIDUAL = 0.1, 0.01
# Inner rounds stop at a share of the outer residual, but never above a share of the tolerance.
_OF_RESIDUAL, _OF_TOLERANCE = 0.1, 0.7
_UNSETTLED = 0.3  # of tolerance times cost: what the power in dispute may be worth at the end
_LEAST_FLOOR = 0.01  # of the price scale


class NestedSolver:
    def __init__(
        self,
        grid: Grid,
        horizon: Horizon,
        algorithm: AlgorithmSettings,
        network: NetworkSettings,
        depth: int,
        runtime: Runtime,
    ) -> None:
        began = time.perf_counter()
        self._algorithm, self._network, self._depth = algorithm, network, depth
        self._singly = runtime.per_operator
        plans, children = self._plan(grid, horizon)
        runtime.expect(sum(census(self._scopes).values()))
        self._areas = Areas(plans, runtime, curved=algorithm.accelerated)
        group = runtime.place([child.plan for child in children])
        self._children = Children(children, group, horizon.steps)
        self._level = Level(self._children, self._areas.clear, algorithm, self._areas.ties)
        self._started, self._shifted, self._residual = False, False, _FIRST_RESIDUAL
        self._build_seconds = time.perf_counter() - began

    def _plan(self, grid: Grid, horizon: Horizon) -> tuple[list[AreaPlan], list[Child]]:
        self._grid, self._horizon = grid, horizon
        self._scopes = areas(grid, self._network, self._depth)
        self._first_price, self._price_scale = first_price(grid, horizon)
        plans, children = [], []
        for scope in self._scopes:
            own = children_of(scope, horizon, self._algorithm, self._singly)
            alone = replace(scope, children=(), participants=())
            plans.append(AreaPlan(alone, terminals_of(own), horizon))
            children += own
        return plans, children

    def advance(self, grid: Grid, horizon: Horizon, *, warm: bool = True) -> None:
        began = time.perf_counter()
        plans, children = self._plan(grid, horizon)
        self._areas.advance(plans, warm)
        self._children.advance(children, warm)
        self._shifted, self._started = self._started and warm, False
        self._residual = _WARM_RESIDUAL if self._shifted else _FIRST_RESIDUAL
        self._build_seconds = time.perf_counter() - began

    def solve(self, observer: Observer | None = None, state: State | None = None) -> Solution:
        began = time.perf_counter()
        if not self._started:
            self._started = True
            price = np.c_[self._first_price, np.zeros(self._horizon.steps)]
            self._level.start(price, self._price_scale, shifted=self._shifted)
        if state:
            self._level.restore(state)
            self._residual = float(state.get("residual", _WARM_RESIDUAL))
        runaway = Runaway(self._price_scale, self._diagnose)
        try:
            rounds, converged = self._negotiate(observer, runaway)
        except SubproblemError:
            runaway.diagnose()
            raise
        bound, seconds = self._lower_bound(), time.perf_counter() - began
        schedule = Schedule()
        self._areas.hand_in(schedule)
        self._children.hand_in(schedule)
        return Solution(
            status="converged" if converged else "not_converged",
            objective=rounds[-1].cost,
            grids=assemble(self._grid, self._network, schedule),
            operators=census(self._scopes),
            build_seconds=self._build_seconds,
            solve_seconds=seconds,
            rounds=tuple(rounds),
            lower_bound=bound,
            traffic={
                tier: Traffic(int(messages), int(size), float(own))
                for tier, (messages, size, own) in schedule.effort.items()
            },
            state=self._state(),
            notes=self._notes(),
        )

    def _negotiate(self, observer: Observer | None, runaway: Runaway) -> tuple[list[Round], bool]:
        algorithm, level, rounds = self._algorithm, self._level, []
        self._areas.residual = self._residual
        opening = level.clear(self._floor()).seconds if level else 0.0
        for number in range(1, algorithm.max_rounds + 1):
            self._areas.residual = residual = min(self._residual, _FIRST_RESIDUAL)
            inner = _OF_TOLERANCE * algorithm.tolerance
            if algorithm.accelerated:
                inner = max(inner, _OF_RESIDUAL * residual)
            progress = level.round(inner, self._floor())
            progress = progress._replace(seconds=progress.seconds + opening * (number == 1))
            self._residual = max(progress.primal, progress.dual, 1e-3 * algorithm.tolerance)
            rounds.append(self._record(number, progress))
            if observer:
                observer(rounds[-1], self._state)
            if self._has_converged(progress):
                return rounds, True
            if runaway.is_hopeless(progress):
                break
        return rounds, False

    def _floor(self) -> float:
        """Prices are measured against the first guess of the highest, or the true one if lower."""
        if not self._algorithm.accelerated and self._residual >= _FIRST_RESIDUAL:
            return self._price_scale  # it starts from zero, and sets its penalties by this
        highest = max((np.abs(b.price[:, :, 0]).max() for b in self._level.batches), default=0.0)
        return float(np.clip(highest, _LEAST_FLOOR * self._price_scale, self._price_scale))

    def _has_converged(self, progress: Progress) -> bool:
        tolerance = self._algorithm.tolerance
        turnover = self._floor() * self._scopes[0].size_mva * self._horizon.steps
        money = max(abs(progress.cost), 1e-3 * turnover)  # costs and revenues may cancel
        settled = abs(progress.unsettled) <= _UNSETTLED * tolerance * money
        return settled and progress.primal <= tolerance and progress.dual <= tolerance

    def _record(self, number: int, progress: Progress) -> Round:
        prices = [batch.price[:, :, 0] for batch in self._children.boundaries if batch]
        prices = prices or [np.abs(batch.price[:, :, 0]) for batch in self._level.batches]
        return Round(
            number=number,
            primal_residual=float(progress.primal),
            dual_residual=float(progress.dual),
            cost=float(progress.cost) * self._horizon.step_hours,
            inner_rounds=progress.rounds,
            mean_price=tuple(np.concatenate(prices).mean(axis=0).tolist()) if prices else (),
            critical_seconds=progress.seconds,
            critical_exchanges=progress.rounds + bool(self._level),
        )

    def _state(self) -> State:
        return self._level.state() | {"residual": np.array(self._residual)}

    def _diagnose(self) -> None:
        from hierarchy.coordination.diagnosis import explain

        explain(self._grid, self._horizon, self._network)

    def _lower_bound(self) -> float | None:
        """The Lagrangian's least value at the last prices, which no feasible schedule undercuts."""
        scopes = (scope for area in self._scopes for scope in area.walk())
        if any(circuit.model == "ac" for scope in scopes for circuit in scope.circuits):
            return None
        cost, targets = self._areas.lowest(self._children.boundaries)
        bound = (cost + self._children.lowest(targets)) * self._horizon.step_hours
        return float(bound) if np.isfinite(bound) else None

    def _notes(self) -> tuple[str, ...]:
        used = max(map(tiers, self._scopes))
        if used >= self._depth:
            return ()
        count = "one tier of operators" if used == 1 else f"{used} tiers of operators"
        return (f"hierarchy.depth={self._depth} gives this topology {count}.",)
