"""The operator of a transmission area."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hierarchy.operators.participant import SubproblemError
from hierarchy.operators.schedule import Schedule
from hierarchy.operators.scope import Scope, Terminals
from hierarchy.runtime.base import Runtime
from hierarchy.solvers.standard_form import SolveFailed
from stochastic.arrays import Floats
from stochastic.horizon import Horizon

if TYPE_CHECKING:
    from hierarchy.solvers.program import Terms


class Cleared(NamedTuple):
    targets: list[Floats]  # for the single terminals, the pair terminals and the junctions
    curvature: Floats | None  # of its cost in the junctions' quantities, (1, step, k, k)
    couplings: list[Floats]  # how those follow each terminal's price, (terminal, step, 1 or 2, k)
    cost: float
    seconds: float


@dataclass(frozen=True, eq=False)
class AreaPlan:
    scope: Scope  # without its children, which answer to the outer ADMM
    terminals: Terminals
    horizon: Horizon
    tier = "tso"

    @property
    def name(self) -> str:
        return self.scope.name

    @property
    def weight(self) -> float:
        return len(self.scope.owns_bus)

    def build(self, runtime: Runtime) -> "Area":
        return Area(self)


class Area:
    def __init__(self, plan: AreaPlan) -> None:
        self._seconds = 0.0
        self.advance(plan, warm=False)

    def advance(self, plan: AreaPlan, warm: bool) -> None:
        from hierarchy.operators.general import GeneralProblem

        self._plan = plan
        self._problem = GeneralProblem(plan.scope, plan.terminals, plan.horizon)

    def clear(self, terms: Sequence["Terms"], money: Floats | None, unit: Floats | None) -> Cleared:
        """Solve with the boundaries' terms. With `money`, also find the curvature."""
        began, curvature = time.perf_counter(), None
        couplings: list[Floats] = []
        try:
            targets = self._problem.solve(terms)
        except SolveFailed as failure:
            raise SubproblemError.of(self._plan.name, failure) from None
        if money is not None and unit is not None:
            bend, couplings = self._problem.sensitivity(terms[2][2][0], money, unit)
            curvature = bend[None]
        seconds = time.perf_counter() - began
        self._seconds += seconds
        return Cleared(targets, curvature, couplings, self._problem.cost(), seconds)

    def lowest(self, terms: Sequence["Terms"], reach: Floats) -> tuple[float, list[Floats]]:
        """The cost and the targets when the junctions have a price and no penalty.

        They stay within `reach` of their targets, or any error in the prices would be unbounded.
        """
        from hierarchy.operators.general import GeneralProblem

        plan, problem = self._plan, self._problem
        if reach.size:
            box = terms[2][1] - reach, terms[2][1] + reach
            problem = GeneralProblem(plan.scope, plan.terminals, plan.horizon, box)
        try:
            return problem.trial(terms)
        except SolveFailed:
            return -np.inf, [term[1] for term in terms]

    def schedule(self) -> Schedule:
        schedule = self._problem.schedule()
        schedule.count("tso", seconds=self._seconds)
        self._seconds = 0.0
        return schedule
