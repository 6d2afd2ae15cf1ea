"""The one entry to solving a tree of grids."""

from collections.abc import Callable
from typing import Protocol

from hierarchy.coordination.solution import Round, Solution
from hierarchy.errors import InputError
from hierarchy.operators.split import areas, census
from hierarchy.runtime.base import Runtime
from hierarchy.settings.solving import AlgorithmSettings, HierarchySettings, NetworkSettings
from hierarchy.topology.tree import Grid
from stochastic.arrays import Floats
from stochastic.horizon import Horizon

State = dict[str, Floats]
Observer = Callable[[Round, Callable[[], State]], None]


class Solver(Protocol):
    def solve(self, observer: Observer | None = None, state: State | None = None) -> Solution:
        """Solve, from `state` if given.

        After each round `observer` gets that round and a function that returns the state. Raises
        `InfeasibleError` or `OperatorError`.
        """

    def advance(self, grid: Grid, horizon: Horizon, *, warm: bool = True) -> None:
        """Give the same operators the next window: the same tree and step count, one step on.

        If `warm`, the next solve starts from the last one, shifted by that step.
        """


def for_other_data(state: State) -> State:
    """Prices, schedules and penalties, without what only says how near the end that solve was."""
    return {key: values for key, values in state.items() if key.startswith("boundary")}


def open_solver(
    grid: Grid,
    horizon: Horizon,
    *,
    algorithm: AlgorithmSettings,
    network: NetworkSettings,
    hierarchy: HierarchySettings,
    runtime: Runtime,
) -> Solver:
    """The nested ADMM or the central solve. Each is imported only if it is chosen."""
    if algorithm.name == "central":
        from hierarchy.coordination.central import CentralSolver

        return CentralSolver(grid, horizon, network)
    if algorithm.name != "admm":
        raise InputError(
            f"algorithm={algorithm.name} clears the two market studies only. "
            "Use algorithm=admm or algorithm=central."
        )
    from hierarchy.coordination.nested import NestedSolver

    return NestedSolver(grid, horizon, algorithm, network, hierarchy.depth, runtime)


def count_operators(grid: Grid, hierarchy: HierarchySettings) -> dict[str, int]:
    """How many operators the nested ADMM would have on each tier."""
    return census(areas(grid, NetworkSettings(), hierarchy.depth))
