"""The one entry to solving a tree of grids."""

from collections.abc import Callable
from typing import Protocol

from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.coordination.solution import Round, Solution
from hierarchy.errors import InputError
from hierarchy.operators.split import areas, census
from hierarchy.runtime.base import Runtime
from hierarchy.settings.solving import AlgorithmSettings, HierarchySettings, NetworkSettings
from hierarchy.topology.tree import Grid

SAME_DATA = "same data"  # marks a state from which its own solve can go on

State = dict[str, Floats]
Observer = Callable[[Round, Callable[[], State]], None]


class Solver(Protocol):
    def solve(self, observer: Observer | None = None, state: State | None = None) -> Solution:
        """Solve, from `state` if given.

        After each round `observer` gets that round and a function that copies the state.
        Raises `InfeasibleError` or `OperatorError`.
        """

    def advance(self, grid: Grid, horizon: Horizon, *, warm: bool = True) -> None:
        """Give the same operators the next window: the same tree, one step on.

        If `warm`, the next solve starts from the last one, shifted by that step, and the
        window must be as long.
        """


def for_other_data(state: State) -> State:
    """A state as a first guess, and no longer as a point to go on from."""
    return {key: values for key, values in state.items() if key != SAME_DATA}


def open_solver(
    grid: Grid,
    horizon: Horizon,
    *,
    algorithm: AlgorithmSettings,
    network: NetworkSettings,
    hierarchy: HierarchySettings,
    runtime: Runtime,
) -> Solver:
    """Each solver is imported only if it is chosen."""
    if algorithm.name == "central":
        from hierarchy.coordination.central import CentralSolver

        return CentralSolver(grid, horizon, network)
    if algorithm.name not in ("admm", "newton"):
        raise InputError(
            f"algorithm={algorithm.name} clears the two market studies only. "
            "Use algorithm=newton, algorithm=admm or algorithm=central."
        )
    arguments = grid, horizon, algorithm, network, hierarchy.depth, runtime
    if (algorithm.name == "newton" or algorithm.accelerated) and not _is_alone(grid):
        from hierarchy.coordination.newton.solver import NewtonSolver

        return NewtonSolver(*arguments)
    from hierarchy.coordination.admm.solver import AdmmSolver

    return AdmmSolver(*arguments)


def _is_alone(grid: Grid) -> bool:
    """One area with nobody to agree with solves its problem in one round, by Ipopt or Clarabel."""
    has_ties = grid.areas is not None and grid.areas.any()
    return not (has_ties or grid.children or grid.microgrids or grid.independents)


def check_fit(state: State, shapes: dict[str, tuple[int, ...]]) -> None:
    """Refuse a state whose prices for the areas' children do not have these shapes."""
    keys = (f"boundary{batch}/price" for batch in range(2))
    if any((state[key].shape if key in state else None) != shapes.get(key) for key in keys):
        raise InputError(
            "The warm start comes from a run with other operators, areas or network models. "
            "Give the result of a run with the same ones, or leave warm_start= out."
        )


def depth_notes(depth: int, tiers: int) -> tuple[str, ...]:
    count = "one tier of operators" if tiers == 1 else f"{tiers} tiers of operators"
    return (f"hierarchy.depth={depth} gives this topology {count}.",) if tiers < depth else ()


def count_operators(grid: Grid, hierarchy: HierarchySettings) -> dict[str, int]:
    """How many operators the nested ADMM would have on each tier."""
    return census(areas(grid, NetworkSettings(), hierarchy.depth))
