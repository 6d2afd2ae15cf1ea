"""The one entry to solving a tree of grids."""

from collections.abc import Callable
from typing import Protocol

from hierarchy.coordination.solution import Round, Solution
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
