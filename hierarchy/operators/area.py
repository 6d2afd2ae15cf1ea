"""The operator of a transmission area in the ADMM."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.grid.quantities import ANGLE
from hierarchy.operators.opening import AreaOpening
from hierarchy.operators.participant import SubproblemError
from hierarchy.operators.ports import Terminals
from hierarchy.operators.schedule import Schedule
from hierarchy.operators.subsystem import Subsystem, connected
from hierarchy.runtime.base import Runtime
from hierarchy.solvers.standard_form import SolveFailed

if TYPE_CHECKING:
    from hierarchy.solvers.program import Terms


class Junction(NamedTuple):
    """What an area expects at its junctions."""

    size: Floats  # of each quantity
    rest: Floats


class Cleared(NamedTuple):
    targets: list[Floats]  # for each port of its children, then for the junctions
    cost: float
    seconds: float


@dataclass(frozen=True, eq=False)
class AreaPlan:
    subsystem: Subsystem  # without its children, which answer to the outer ADMM
    terminals: Terminals
    horizon: Horizon
    tier = "tso"

    @property
    def name(self) -> str:
        return self.subsystem.name

    @property
    def weight(self) -> float:
        return len(self.subsystem.owns_bus)

    def build(self, runtime: Runtime) -> "Area":
        return Area(self)


class Area:
    def __init__(self, plan: AreaPlan) -> None:
        self._seconds = 0.0
        self.advance(plan)

    def advance(self, plan: AreaPlan) -> None:
        self._plan = plan

    def open(self) -> AreaOpening:
        plan = self._plan
        return AreaOpening.of(connected(plan.subsystem, plan.terminals, plan.horizon)[0])

    def connect(self, system_mva: float) -> Junction:
        from hierarchy.operators.general import GeneralProblem

        terminals = self._plan.terminals.within(system_mva)
        self._plan = plan = replace(self._plan, terminals=terminals)
        self._problem = GeneralProblem(plan.subsystem, terminals, plan.horizon)
        buses = plan.subsystem.circuits[0].buses
        held = np.radians(buses.angle_deg[buses.is_reference])
        rest = [
            held[0] if quantity == ANGLE and len(held) else quantity.rest
            for quantity in plan.subsystem.tied
        ]
        return Junction(self._problem.statement.junction_size, np.array(rest))

    def clear(self, terms: Sequence["Terms"]) -> Cleared:
        """Solve with the boundaries' terms."""
        began = time.perf_counter()
        try:
            targets = self._problem.solve(terms)
        except SolveFailed as failure:
            raise SubproblemError.of(self._plan.name, failure) from None
        seconds = time.perf_counter() - began
        self._seconds += seconds
        return Cleared(targets, self._problem.cost(), seconds)

    def dual_function(self, terms: Sequence["Terms"], reach: Floats) -> tuple[float, list[Floats]]:
        """The cost and the targets when the junctions have a price and no penalty.

        They stay within `reach` of their targets, or any error in the prices would be unbounded.
        """
        from hierarchy.operators.general import GeneralProblem

        plan, problem = self._plan, self._problem
        if reach.size:
            box = terms[-1][1] - reach, terms[-1][1] + reach
            problem = GeneralProblem(plan.subsystem, plan.terminals, plan.horizon, box)
        try:
            return problem.trial(terms)
        except SolveFailed:
            return -np.inf, [term[1] for term in terms]

    def schedule(self) -> Schedule:
        schedule = self._problem.schedule()
        schedule.count("tso", seconds=self._seconds)
        self._seconds = 0.0
        return schedule
