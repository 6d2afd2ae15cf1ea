"""Solves a user's model by itself: to see that it can be solved, and to learn its size."""

import hashlib
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from gridnest_data.horizon import Horizon
from hierarchy.devices.custom.statement import Refusal, Statement
from hierarchy.solvers.conic import ConicSolver
from hierarchy.solvers.program import Program, Shared
from hierarchy.solvers.standard_form import PortTerm, SolveFailed, StandardForm

_HIGH_PRICE = 1e4  # per MWh, at which a device does about all that it can


class Trial(NamedTuple):
    size_mw: float  # the most that it draws or gives at very high and very low prices
    mean_mw: float  # of the least power that it can do with
    digest: str  # of its matrices


class Contradiction(Exception):
    """Its arguments name limits that no schedule meets together."""


def trial(statement: Statement, horizon: Horizon, reach_mw: float) -> Trial:
    """Where nothing else holds its power back, a penalty does so at about `reach_mw`."""
    form = compiled(statement, horizon)
    solver, powers = ConicSolver(form), []
    width = len(form.port) // horizon.steps
    alternating = np.repeat((-1.0) ** np.arange(horizon.steps), width)
    penalty = np.tile(np.eye(width).ravel(), horizon.steps) * _HIGH_PRICE / reach_mw
    failure = None
    # A store answers to a price that alternates, and a plant with a ramp to a steady one.
    steady = np.ones(len(form.port))
    for price in _HIGH_PRICE * np.array([0 * steady, alternating, -alternating, steady, -steady]):
        try:
            powers.append(solver.solve(PortTerm(price, 0 * price, penalty)).x[form.port])
        except SolveFailed as error:
            failure = error
    if failure and not powers:
        if not _is_feasible(statement, list(statement.limits)):
            raise Contradiction(*_conflict(statement))
        if "DualInfeasible" in failure.status:
            raise Refusal("its cost can fall without end. Bound the variables that it rewards.")
        raise Refusal(
            f"its model cannot be solved even by itself ({failure.status}). Check that it has an "
            "optimum, and use units that keep its numbers near 1."
        )
    return Trial(float(np.abs(powers).max()), float(powers[0][::width].mean()), digest(form))


def compiled(statement: Statement, horizon: Horizon) -> StandardForm:
    """With its power as the port."""
    powers = [own for own in (statement.p, statement.q) if own is not None]
    port = Shared(1, horizon.steps, len(powers))
    limits = [part[0] == own for part, own in zip(port.parts, powers, strict=True)]
    limits += [own for each in statement.limits.values() for own in each]
    cost = cp.sum(statement.cost) / horizon.step_hours
    form = Program(cost, limits, [port]).form
    rows = form.zeros + form.nonnegatives + sum(form.second_order) + 3 * form.exponentials
    if rows != len(form.b):
        raise Refusal(
            "it needs a semidefinite or a power cone. Use only what cvxpy states with linear, "
            "second-order and exponential cones."
        )
    return form


def digest(form: StandardForm) -> str:
    """In single precision, because the last digits differ between machines."""
    matrices = form.a.sorted_indices(), form.quadratic.sorted_indices()
    parts: list[Any] = [form.b, form.linear, [form.constant]]
    parts += [own for matrix in matrices for own in (matrix.data, matrix.indices)]
    return hashlib.sha256((np.concatenate(parts).astype("<f4") + 0).tobytes()).hexdigest()[:16]


def _is_feasible(statement: Statement, names: list[str]) -> bool:
    limits = [own for name in names for own in statement.limits[name]]
    problem = cp.Problem(cp.Minimize(0), [*limits, *statement.cost.domain])
    try:
        problem.solve(cp.CLARABEL)
    except cp.SolverError:
        return True
    return problem.status not in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)


def _conflict(statement: Statement) -> list[str]:
    """An irreducible infeasible subset of the limits, by a deletion filter over halving runs."""
    names = list(statement.limits)
    length = len(names)
    while length > 1:
        length = -(-length // 2)
        for run in [names[start : start + length] for start in range(0, len(names), length)]:
            rest = [name for name in names if name not in run]
            if not _is_feasible(statement, rest):
                names = rest
    return names
