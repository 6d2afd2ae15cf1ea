"""Checks a user's `Model`, and restates it in the plain terms that the solvers take."""

import os
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.constraints import Equality, Inequality
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

import hierarchy
from gridnest_data.horizon import Horizon
from hierarchy.devices.custom.public import Device, Model
from hierarchy.errors import InputError

_LIBRARIES = tuple(f"{own.__path__[0]}{os.sep}" for own in (hierarchy, cp, np))
_CONES = (Equality, Inequality, cp.Zero, cp.NonNeg, cp.NonPos, cp.SOC, cp.ExpCone)
_NESTING = (cp.perspective, indicator, PartialProblem, SuppFuncAtom)
_ATTRIBUTES = ("nonneg", "pos", "nonpos", "neg", "bounds")
_TAKEN = ("power", "reactive_power", "grid", "bus", "kind")  # `device_<name>` is there already


class Refusal(Exception):
    """What is wrong with a device, to follow its name."""


@contextmanager
def refusing(who: str, method: str) -> Iterator[None]:
    """Whatever a user's method does wrong becomes an `InputError` that names the device."""
    try:
        yield
    except (Refusal, InputError) as fault:
        raise InputError(f"{who}: {fault}") from None
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        users = [frame for frame in frames if not frame.filename.startswith(_LIBRARIES)]
        where = f" at line {users[0].lineno} of {users[0].filename}" if users else ""
        said = " ".join(str(error).split()).rstrip(".")
        raise InputError(
            f"{who}: its {method} raised {type(error).__name__}{where}: {said}."
        ) from error


@dataclass(frozen=True)
class Statement:
    """A `Model` with new variables of no attribute but `nonneg`, and without parameters."""

    p: cp.Expression
    q: cp.Expression | None
    cost: cp.Expression  # money: a scalar, or one for each step
    limits: dict[str, list[cp.Constraint]]
    outputs: dict[str, cp.Expression]


def statement_of(device: Device, horizon: Horizon) -> Statement:
    """Raises `Refusal`, or whatever the user's method does."""
    model, steps = device.model(horizon), horizon.steps
    if not isinstance(model, Model):
        raise Refusal(f"its model returned {type(model).__name__}. Return a gridnest.Model.")
    p = _power("p", model.p, steps)
    q = None if model.q is None else _power("q", model.q, steps)
    cost = _shaped("cost", model.cost, steps)
    if not cost.is_convex():
        raise Refusal(
            f"its cost is not convex by cvxpy's rules (DCP), at {_culprit(cost)}. Restate it, "
            "or use a convex approximation."
        )
    limits = _limits(model.constraints)
    outputs = {name: _output(name, own, steps) for name, own in model.outputs.items()}

    solved: list[Any] = [
        p,
        cost,
        *[q] * (q is not None),
        *(own for each in limits.values() for own in each),
    ]
    known = {variable.id for part in solved for variable in part.variables()}
    for name, output in outputs.items():
        if any(variable.id not in known for variable in output.variables()):
            raise Refusal(f"its output {name} has a variable that nothing else in the model has.")
    for part in (*solved, *outputs.values()):
        _require_plain_atoms(part)
    leaves, bounds = _plain_leaves([*solved, *outputs.values()])

    def plain(part: Any) -> Any:
        return part.tree_copy(leaves)

    stated = {name: [*_finite(name, map(plain, each))] for name, each in (limits | bounds).items()}
    p, q, cost = plain(p), None if q is None else plain(q), plain(cost)
    for name, part in {"p": p, "q": q, "cost": cost}.items():
        if part is not None:
            _require_finite(f"its {name}", part)
    return Statement(p, q, cost, stated, {name: plain(own) for name, own in outputs.items()})


def _expression(name: str, value: Any) -> cp.Expression:
    if isinstance(value, list | tuple) and any(isinstance(own, cp.Expression) for own in value):
        value = cp.hstack(value)
    if not isinstance(value, cp.Expression):
        if np.asarray(value).dtype.kind not in "biuf":
            raise Refusal(f"its {name} is a {type(value).__name__}. Give a cvxpy expression.")
        value = cp.Constant(np.asarray(value, float))
    if value.is_complex():
        raise Refusal(f"its {name} is complex. Give active and reactive power as p and q.")
    return value


def _power(name: str, value: Any, steps: int) -> cp.Expression:
    power = _expression(name, np.full(steps, value) if isinstance(value, int | float) else value)
    if power.shape != (steps,):
        raise Refusal(
            f"its {name} has the shape {power.shape}. It needs ({steps},), a value for each of "
            "horizon.steps."
        )
    if not power.is_affine():
        raise Refusal(
            f"its {name} is not affine, so the balance at its bus would not be convex. Make it a "
            "variable, and bound that by a convex constraint."
        )
    return power


def _shaped(name: str, value: Any, steps: int) -> cp.Expression:
    own = _expression(name, value)
    if own.shape != (steps,) and own.size != 1:
        raise Refusal(
            f"its {name} has the shape {own.shape}. It needs to be a scalar, or ({steps},) with "
            "a value for each of horizon.steps."
        )
    return own if own.shape in ((), (steps,)) else cp.sum(own)


def _output(name: Any, value: Any, steps: int) -> cp.Expression:
    if not (isinstance(name, str) and name.isascii() and name.isidentifier()) or name in _TAKEN:
        raise Refusal(
            f"it cannot have an output called {name!r}. Use letters, digits and _, as in "
            f"level_mwh, and none of {', '.join(_TAKEN)}."
        )
    return _shaped(f"output {name}", value, steps)


def _limits(given: Any) -> dict[str, list[cp.Constraint]]:
    if not isinstance(given, Mapping):
        listed = given if isinstance(given, list | tuple) else [given]
        given = {f"number {number}": own for number, own in enumerate(listed, 1)}
    limits: dict[str, list[cp.Constraint]] = {}
    for name, each in given.items():
        for limit in each if isinstance(each, list | tuple) else [each]:
            if isinstance(limit, bool | np.bool_ | np.ndarray) and np.asarray(limit).dtype == bool:
                if not np.all(limit):  # a comparison of constants
                    raise Refusal(f"its constraint '{name}' has no variable, and is false.")
            elif not isinstance(limit, cp.Constraint):
                raise Refusal(
                    f"its constraint '{name}' is a {type(limit).__name__}. Give a comparison of "
                    "cvxpy expressions, such as p <= 1."
                )
            elif not isinstance(limit, _CONES):
                raise Refusal(
                    f"its constraint '{name}' is a {type(limit).__name__}. Use comparisons, and "
                    "second-order or exponential cones."
                )
            elif not limit.is_dcp():
                raise Refusal(
                    f"its constraint '{name}' is not convex by cvxpy's rules (DCP): "
                    f"{_short(limit)}. Write convex <= concave, or affine == affine."
                )
            elif limit.size:
                limits.setdefault(str(name), []).append(limit)
    return limits


def _culprit(expression: Any) -> str:
    """The smallest part that is not convex."""
    is_sum = isinstance(expression, cp.atoms.affine.add_expr.AddExpression)
    for part in expression.args:
        if not part.is_dcp() or (is_sum and not part.is_convex()):
            return _culprit(part)
    return _short(expression)


def _short(part: Any) -> str:
    text = " ".join(str(part).split())
    return text if len(text) <= 80 else f"{text[:77]}..."


def _require_plain_atoms(part: Any) -> None:
    """Some hold a problem of their own, whose variables `_plain_leaves` would not reach."""
    if isinstance(part, _NESTING):
        raise Refusal(
            f"it uses cvxpy's {type(part).__name__}. State that with variables and constraints."
        )
    for own in part.args:
        _require_plain_atoms(own)


def _plain_leaves(parts: list[Any]) -> tuple[dict[int, Any], dict[str, list[cp.Constraint]]]:
    """What takes the place of each variable and parameter, by `id`, and the variables' bounds.

    New variables also keep apart devices that share some, as through a class attribute.
    """
    leaves: dict[int, Any] = {}
    bounds: dict[str, list[cp.Constraint]] = {}
    for variable in {id(own): own for part in parts for own in part.variables()}.values():
        stated = [key for key, own in variable.attributes.items() if own not in (None, False)]
        if {"boolean", "integer"} & set(stated):
            raise Refusal(
                f"its variable {variable.name()} takes whole numbers, so the model is not convex. "
                "Let it take fractions too."
            )
        if others := [key for key in stated if key not in _ATTRIBUTES]:
            raise Refusal(
                f"its variable {variable.name()} is {others[0]}. Variables may only be nonneg or "
                "nonpos, or have bounds."
            )
        sign = 1 if variable.is_nonneg() else -1 if variable.is_nonpos() else 0
        own = cp.Variable(variable.shape, nonneg=bool(sign))
        leaves[id(variable)] = -own if sign < 0 else own
        if "bounds" in stated:
            bounds.setdefault("bounds of its variables", []).extend(variable.domain)
    everything = [*parts, *(limit for each in bounds.values() for limit in each)]
    for parameter in (own for part in everything for own in part.parameters()):
        if parameter.value is None:
            raise Refusal(f"its Parameter {parameter.name()} has no value. Use a field instead.")
        leaves[id(parameter)] = cp.Constant(parameter.value)
    return leaves, bounds


def _finite(name: str, limits: Iterator[cp.Constraint]) -> Iterator[cp.Constraint]:
    """Without the entries whose bound is infinite."""
    for limit in limits:
        if isinstance(limit, Inequality):
            low, high = limit.args
            is_free = np.zeros(limit.shape, bool)
            for side, infinity in ((low, -np.inf), (high, np.inf)):
                if not side.variables():
                    is_free |= np.asarray(side.value) == infinity
            if is_free.all():
                continue
            if is_free.any():
                low, high = (_entries(side, ~is_free) for side in (low, high))
                limit = low <= high
        _require_finite(f"its constraint '{name}'", limit)
        yield limit


def _entries(side: Any, kept: np.ndarray) -> Any:
    if not side.variables():
        return cp.Constant(np.broadcast_to(side.value, kept.shape)[kept])
    return (side + np.zeros(kept.shape))[kept]


def _require_finite(what: str, part: Any) -> None:
    for constant in part.constants():
        values = constant.value
        if not np.isfinite(values.data if hasattr(values, "nnz") else values).all():
            raise Refusal(f"{what} holds NaN or infinity. Check the fields that it is made from.")
