"""A cvxpy statement compiled once, then solved for many prices and penalties."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from hierarchy.solvers.conic import ConicSolver
from hierarchy.solvers.standard_form import Elements, Point, PortTerm, SolveFailed, StandardForm
from stochastic.arrays import Floats, Ints

if TYPE_CHECKING:
    from hierarchy.solvers.local import LocalSolver
    from hierarchy.solvers.smooth import SmoothForm

Terms = tuple[
    Floats, Floats, Floats
]  # price and target (item, step, k), penalty (item, step, k, k)


@dataclass(frozen=True)
class Relation:
    """`function(*arguments) = 0`, entry by entry, for affine arguments of one shape.

    `function` gets CasADi scalars. One relation makes a program non-convex.
    """

    function: Callable[..., Any]
    arguments: tuple[cp.Expression, ...]


class Port:
    """Boundary variables, (item, step, k), that get a price and a penalty in every solve."""

    def __init__(self, items: int, steps: int, width: int) -> None:
        self.shape = (items, steps, width)
        self.parts = [cp.Variable((items, steps)) for _ in range(width)]


class Program:
    """Minimise `cost` plus, on each port, `price·v + ½(v - target)ᵀ·penalty·(v - target)`.

    cvxpy is left out of the loop: it runs once to compile, and again in `unpack`.
    """

    def __init__(
        self,
        cost: cp.Expression,
        constraints: Iterable[cp.Constraint],
        ports: Sequence[Port] = (),
        relations: Sequence[Relation] = (),
        start: Mapping[cp.Variable, Floats] | None = None,
    ) -> None:
        self.ports = ports
        # Stating each argument as an equality makes cvxpy compile it; those rows are then cut out.
        marked = [[argument == 0 for argument in relation.arguments] for relation in relations]
        present = sum(0 * cp.sum(part) for port in ports for part in port.parts)
        everything = [*constraints, *(mark for marks in marked for mark in marks)]
        self._problem = cp.Problem(cp.Minimize(cost + present), everything)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="cvxpy")  # advice on compile time
            data, self._chain, self._inverse = self._problem.get_problem_data(
                cp.CLARABEL, solver_opts={}
            )
        a, b, size = sparse.csr_array(data["A"]), data["b"], len(data["c"])
        a.eliminate_zeros()
        # Unpacking the indices themselves shows where cvxpy put each variable and constraint.
        self._unpack(np.arange(size, dtype=float), np.arange(len(b), dtype=float))
        self._kept = np.ones(len(b), bool)
        elements = []
        for relation, marks in zip(relations, marked, strict=True):
            rows = _side_by_side([mark.dual_value for mark in marks])
            elements.append(Elements(relation.function, len(marks), a[rows], -b[rows]))
            self._kept[rows] = False
        self._columns = [_side_by_side([part.value for part in port.parts]) for port in ports]
        first = np.zeros(size)
        for variable, value in (start or {}).items():
            first[_side_by_side([variable.value])] = value.ravel()
        self.form = StandardForm(
            quadratic=sparse.csc_array(data.get("P", (size, size))),
            linear=data["c"],
            constant=float(self._inverse[-1][cp.settings.OFFSET]),
            a=a[self._kept],
            b=b[self._kept],
            zeros=data["dims"].zero - int((~self._kept).sum()),
            nonnegatives=data["dims"].nonneg,
            second_order=data["dims"].soc,
            exponentials=data["dims"].exp,
            relations=elements,
            port=np.concatenate([np.zeros(0, int), *self._columns]),
            port_pattern=_block_pattern(ports),
            start=first,
        )
        self.point = Point(first, np.zeros(len(self.form.b)), 0.0)
        self._term = PortTerm(*(np.zeros(0),) * 3)

    @property
    def is_convex(self) -> bool:
        return not self.form.relations

    @cached_property
    def _smooth(self) -> "SmoothForm":
        from hierarchy.solvers.smooth import SmoothForm

        return SmoothForm(self.form)

    @cached_property
    def _local(self) -> "LocalSolver":
        from hierarchy.solvers.local import LocalSolver

        return LocalSolver(self._smooth)

    @cached_property
    def _conic(self) -> ConicSolver:
        return ConicSolver(self.form)

    def find(self, terms: Sequence[Terms] = ()) -> Point:
        """The optimum, without making it the program's last solution. Raises `SolveFailed`."""
        term = _flat(terms)
        if not self.is_convex:
            return self._local.solve(term)
        try:
            return self._conic.solve(term)
        except SolveFailed as failure:
            if "Infeasible" in failure.status and "Almost" not in failure.status:
                raise
        return self._local.solve(term)

    def solve(self, terms: Sequence[Terms] = ()) -> list[Floats]:
        """Solve, and return each port's values. Raises `SolveFailed`."""
        self.point, self._term = self.find(terms), _flat(terms)
        return self.values(self.point)

    def values(self, point: Point) -> list[Floats]:
        pairs = zip(self._columns, self.ports, strict=True)
        return [point.x[columns].reshape(port.shape) for columns, port in pairs]

    def cost(self) -> float:
        """The last solution's cost, without the ports' terms."""
        return self.form.cost(self.point.x)

    def flexibility(self, money: float, stiffness: float) -> list[Floats]:
        """How each port follows the prices on the last, at the last solution; see `sensitivity`."""
        from hierarchy.solvers.sensitivity import flexibility

        columns = [own.reshape(p.shape) for own, p in zip(self._columns, self.ports, strict=True)]
        return flexibility(self._smooth, self._term, self.point, columns, money, stiffness)

    def unpack(self) -> None:
        """Give the statement's expressions and linear constraints their last values and duals."""
        dual = np.zeros(len(self._kept))
        dual[self._kept] = self.point.dual
        self._unpack(self.point.x, dual)

    def _unpack(self, x: Floats, dual: Floats) -> None:
        found = SimpleNamespace(
            status="Solved", x=x, z=dual, obj_val=0.0, solve_time=0.0, iterations=0
        )
        with np.errstate(all="ignore"):
            self._problem.unpack_results(found, self._chain, self._inverse)


def _flat(terms: Sequence[Terms]) -> PortTerm:
    parts = ([np.zeros(0), *(term[i].ravel() for term in terms)] for i in range(3))
    return PortTerm(*(np.concatenate(part) for part in parts))


def _side_by_side(indices: list[Any]) -> Ints:
    return np.rint(np.stack(indices, axis=-1)).astype(int).ravel()


def _block_pattern(ports: Sequence[Port]) -> tuple[Ints, Ints]:
    rows, columns, done = [np.zeros(0, int)], [np.zeros(0, int)], 0
    for port in ports:
        index = done + np.arange(np.prod(port.shape)).reshape(-1, port.shape[2])
        rows.append(np.repeat(index, port.shape[2], axis=1).ravel())
        columns.append(np.tile(index, port.shape[2]).ravel())
        done += index.size
    return np.concatenate(rows), np.concatenate(columns)
