"""The recursive operator: a lower grid, its children, and the inner ADMM between them."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from hierarchy.coordination.admm import Level
from hierarchy.coordination.children import Child, Children, terminals_of
from hierarchy.coordination.runaway import HOPELESS
from hierarchy.operators.feeder import FeederProblem, has_fast_path
from hierarchy.operators.messages import Progress, Reply, Signal
from hierarchy.operators.participant import ParticipantPlan, SubproblemError
from hierarchy.operators.schedule import Schedule
from hierarchy.operators.scope import Scope
from hierarchy.runtime.base import Runtime
from hierarchy.settings.solving import AlgorithmSettings
from hierarchy.solvers.standard_form import SolveFailed
from stochastic.arrays import Floats
from stochastic.horizon import Horizon

if TYPE_CHECKING:
    from hierarchy.operators.general import GeneralProblem
    from hierarchy.solvers.program import Terms

# Inner rounds for one answer. They go on where they left off, so far from the end few will do.
# At the end, one straggler among many feeders would else cost everyone another outer round.
_FEW_ROUNDS, _LAST_ROUNDS, _MOST_ROUNDS = 15, 100, 1000
# How much limits are softened for the curvature, as a share of the money still in dispute.
_SOFTENING = 1e-4
_GLUT = 1.0  # a negative price of this many price floors is no passing error


@dataclass(frozen=True, eq=False)
class SubtreePlan:
    scope: Scope
    horizon: Horizon
    algorithm: AlgorithmSettings
    width: int  # 1 if the parent's flow model has no reactive power, which is then free

    @property
    def name(self) -> str:
        return self.scope.name

    @property
    def tier(self) -> str:
        return self.scope.tier

    @property
    def weight(self) -> float:
        scopes = list(self.scope.walk())
        batches = [batch for own in scopes for batch in (*own.devices, *own.participants)]
        return sum(len(own.owns_bus) for own in scopes) + sum(len(b.device) for b in batches)

    def build(self, runtime: Runtime) -> "Subtree":
        return Subtree(self, runtime)


def children_of(
    scope: Scope, horizon: Horizon, algorithm: AlgorithmSettings, singly: bool
) -> list[Child]:
    """With `singly`, each row of a batch of other operators gets a blueprint of its own."""
    batches = list(scope.participants)
    if singly:
        batches = [part for b in batches for part in (b.rows() if b.tier != scope.tier else [b])]
    children = [
        Child(ParticipantPlan(b, horizon), b.device.bus, b.device.size_mw(), b.device.tan_phi())
        for b in batches
    ]
    width = 1 if scope.circuits[0].model == "dc" else 2
    return children + [
        Child(
            SubtreePlan(below, horizon, algorithm, width),
            np.array([below.at_bus]),
            np.array([below.size_mva]),
            np.zeros(1) if width == 1 else None,
            sends_curvature=algorithm.accelerated,
        )
        for below in scope.children
    ]


class Subtree:
    """Seen from above, it answers one question: its import, given a price and a target."""

    def __init__(self, plan: SubtreePlan, runtime: Runtime) -> None:
        self._singly = runtime.per_operator
        children = self._set_up(plan)
        group = runtime.place([child.plan for child in children])
        self._children = Children(children, group, plan.horizon.steps)
        self._level = Level(self._children, self._clear, plan.algorithm)
        self._started = self._shifted = False
        self._seconds, self._allowed = 0.0, _FEW_ROUNDS

    def _set_up(self, plan: SubtreePlan) -> list[Child]:
        scope = plan.scope
        has_children = bool(scope.children or scope.participants)
        fast = has_fast_path(scope) and (has_children or not scope.devices)
        if fast:  # the sweep has no devices, so the operator's own join the inner rounds
            own = [replace(batch, tier=scope.tier) for batch in scope.devices]
            scope = replace(scope, devices=(), participants=(*scope.participants, *own))
        children = children_of(scope, plan.horizon, plan.algorithm, self._singly)
        self._plan, self._scope, self._terminals = plan, scope, terminals_of(children)
        self._problem: FeederProblem | GeneralProblem
        if fast:
            self._problem = FeederProblem(scope, self._terminals, plan.horizon)
        else:
            from hierarchy.operators import general

            self._problem = general.GeneralProblem(scope, self._terminals, plan.horizon)
        return children

    def advance(self, plan: SubtreePlan, warm: bool) -> None:
        self._children.advance(self._set_up(plan), warm)
        self._shifted, self._started = self._started and warm, False

    def forecast(self) -> Floats:
        scope, (singles, pairs) = self._scope, self._children.forecasts()
        p = scope.load_mw.sum(axis=0) + singles[:, :, 0].sum(axis=0)
        q = scope.load_mvar.sum(axis=0) + self._terminals.tan_phi @ singles[:, :, 0]
        for batch in scope.devices:
            own, tan_phi = batch.device.forecast(self._plan.horizon), batch.device.tan_phi()
            p, q = p + own.sum(axis=0), q + (0 if tan_phi is None else tan_phi @ own)
        return (np.stack([p, q], axis=-1) + pairs.sum(axis=0))[None, :, : self._plan.width]

    def respond(self, signal: Signal) -> Reply:
        self._terms = _on_both(signal.price), _on_both(signal.target), _on_both(signal.penalty)
        algorithm, floor = self._plan.algorithm, signal.price_floor
        near_the_end = signal.tolerance < 10 * algorithm.tolerance
        allowed = self._allowed if near_the_end else _FEW_ROUNDS
        if signal.tolerance <= algorithm.tolerance:
            allowed = max(allowed, _LAST_ROUNDS)
        if not algorithm.accelerated or (near_the_end and not self._started):
            allowed = _MOST_ROUNDS  # one that was rebuilt may never be asked again
        if not self._started:
            self._started = True
            self._level.start(self._terms[0][0], floor, shifted=self._shifted)
        progress = self._negotiate(signal, allowed)
        may_be_last = near_the_end or max(progress.primal, progress.dual) <= algorithm.tolerance
        is_paid = signal.price[:, :, 0].min() < -_GLUT * floor  # a relaxation would burn power
        if (may_be_last or is_paid) and self._problem.leaves_fast_path(algorithm.tolerance * floor):
            more = self._negotiate(signal, allowed)
            rounds, seconds = progress.rounds + more.rounds, progress.seconds + more.seconds
            progress = more._replace(rounds=rounds, seconds=seconds)
        met = max(progress.primal, progress.dual) <= signal.tolerance
        self._allowed = _FEW_ROUNDS if met else min(2 * allowed, _MOST_ROUNDS)
        curvature = self._curvature(signal) if algorithm.accelerated else None
        return Reply(self._import[:, :, : self._plan.width], curvature, progress)

    def _negotiate(self, signal: Signal, allowed: int) -> Progress:
        floor = signal.price_floor
        cleared = self._level.clear(floor)
        progress, rounds, seconds = cleared, 0, cleared.seconds
        for _ in range(allowed if self._children else 0):
            progress = self._level.round(signal.tolerance, floor)
            rounds, seconds = rounds + 1 + progress.rounds, seconds + progress.seconds
            if not max(progress.primal, progress.dual) > signal.tolerance:
                break
            if progress.peak_price > 100 * HOPELESS * floor:
                break
        return progress._replace(rounds=rounds, seconds=seconds)

    def _clear(self, terms: Sequence["Terms"]) -> tuple[list[Floats], float, float]:
        began = time.perf_counter()
        try:
            *targets, self._import = self._problem.solve([*terms, self._terms])
        except SolveFailed as failure:
            raise SubproblemError.of(self._plan.name, failure) from None
        seconds = time.perf_counter() - began
        self._seconds += seconds
        return targets, self._problem.cost(), seconds

    def _curvature(self, signal: Signal) -> Floats:
        size = self._scope.size_mva
        level = np.maximum(np.abs(signal.price[0]).max(axis=1), signal.price_floor)
        unit = np.repeat(np.sqrt(level / size)[:, None], 2, axis=1)
        money = _SOFTENING * signal.tolerance * level * size
        both = self._problem.curvature(self._terms[2][0], money, unit)[None]
        if self._plan.width == 2:
            return both
        return both[..., :1, :1] - both[..., :1, 1:] ** 2 / both[..., 1:, 1:]

    def lowest(self, price: Floats) -> float:
        """The least of the subtree's cost plus `price`·import, or a lower bound on that."""
        price = _on_both(price)
        free = price, self._import, np.zeros((*price.shape, 2))
        terms = [batch.terms() for batch in self._children.boundaries]
        try:
            cost, (*targets, imported) = self._problem.trial([*terms, free])
        except SolveFailed:
            return -np.inf
        return cost + np.vdot(price, imported) + self._children.lowest(targets)

    def schedule(self) -> Schedule:
        schedule = self._problem.schedule()
        schedule.count(self._plan.tier, seconds=self._seconds)
        self._seconds = 0.0
        self._children.hand_in(schedule)
        return schedule


def _on_both(values: Floats) -> Floats:
    """A copy of a term, (1, step, k) or (1, step, k, k), with zeros for Q if it is on P alone."""
    both = np.zeros((*values.shape[:2], *(2,) * (values.ndim - 2)))
    both[tuple(map(slice, values.shape))] = values
    return both
