"""The matrices that the solvers share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scipy import sparse

from stochastic.arrays import Floats, Ints


class SolveFailed(Exception):
    """A solver ended without an optimum."""

    def __init__(self, status: str, infeasible: bool = False) -> None:
        super().__init__(status, infeasible)
        self.status, self.infeasible = status, infeasible


@dataclass(frozen=True, eq=False)
class Elements:
    """`function(u_1, …, u_k) = 0` for each item, where u = `matrix`·x + `offset`, item by item."""

    function: Callable[..., Any]
    width: int
    matrix: sparse.csr_array
    offset: Floats


@dataclass(frozen=True, eq=False)
class StandardForm:
    """Minimise ½xᵀ·quadratic·x + linear·x + constant, with b - a·x in a product of cones.

    The rows are zeros, then non-negatives, second-order cones and exponential cones. A problem
    with `relations` is not convex. Each round adds a term on the `port` columns.
    """

    quadratic: sparse.csc_array  # symmetric
    linear: Floats
    constant: float
    a: sparse.csr_array
    b: Floats
    zeros: int
    nonnegatives: int
    second_order: list[int]
    exponentials: int
    relations: list[Elements]
    port: Ints
    port_pattern: tuple[Ints, Ints]  # rows and columns of the penalty's entries, within `port`
    start: Floats

    def cost(self, x: Floats) -> float:
        return float(x @ (0.5 * (self.quadratic @ x) + self.linear)) + self.constant

    def penalty_matrix(self, penalty: Floats) -> sparse.csc_array:
        rows, columns = (self.port[index] for index in self.port_pattern)
        return sparse.csc_array((penalty, (rows, columns)), shape=self.quadratic.shape)


@dataclass(frozen=True, eq=False)
class PortTerm:
    """`price·v + ½(v - target)ᵀ·penalty·(v - target)` on the port columns v, as flat arrays."""

    price: Floats
    target: Floats
    penalty: Floats


@dataclass(frozen=True, eq=False)
class Point:
    x: Floats
    dual: Floats  # of the rows of `a`; a local solver fills in the linear rows only
    seconds: float  # inside the solver
    multipliers: tuple[Floats, Floats] | None = None  # a local solver's, of rows and of bounds
