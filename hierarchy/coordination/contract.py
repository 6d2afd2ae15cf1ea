"""What every solver offers, and the state from which it can go on."""

from collections.abc import Callable
from typing import Protocol

from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.coordination.solution import Round, Solution
from hierarchy.errors import InputError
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
