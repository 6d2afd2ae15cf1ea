"""Expressions that are only evaluated, once a user's model is solved."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.constraints import Equality, Inequality

from hierarchy.devices.custom.statement import Statement


def within_domain(expression: Any) -> Any:
    """The same, but defined where a solver's rounding oversteps a domain, as for sqrt(-1e-12)."""
    if expression.is_affine():
        return expression
    floors = {
        id(limit.args[1]): limit.args[0]
        for limit in expression.domain
        if isinstance(limit, Inequality) and limit.args[0].is_constant()
    }
    args = [(within_domain(own), floors.get(id(own))) for own in expression.args]
    return expression.copy([own if low is None else cp.maximum(own, low) for own, low in args])


def limit_excess(statement: Statement, size_mw: float, steps: int) -> cp.Expression:
    """(steps,): the worst breach of a limit, as a share of its sides or of the device's size.

    A limit that is not one for each step counts in the first.
    """
    shares = [cp.Constant(np.zeros(steps))]
    for limit in (own for each in statement.limits.values() for own in each):
        if isinstance(limit, Equality | Inequality):
            left, right = map(within_domain, limit.args)
            over = cp.abs(left - right) if isinstance(limit, Equality) else left - right
            share = over / (cp.max(cp.abs(left)) + cp.max(cp.abs(right)) + size_mw)
            shares.append(share if share.shape == (steps,) else cp.max(share) * np.eye(1, steps)[0])
    return cp.max(cp.vstack(shares), axis=0)


def cost_by_step(cost: Any, steps: int) -> tuple[cp.Expression, bool]:
    """The terms of `cost` that belong to each step, and whether every term belongs to one.

    Those that do not, such as a charge on the peak, are shared equally among the steps.
    """
    if cost.shape == (steps,):
        return cost, True
    args, shared = cost.args, cost / steps * np.ones(steps)
    if cost.is_constant() or steps == 1:
        return shared, True
    if isinstance(cost, AddExpression):
        parts, are_whole = zip(*(cost_by_step(term, steps) for term in args), strict=True)
        return AddExpression(parts), all(are_whole)
    is_scaling = isinstance(cost, NegExpression | MulExpression | DivExpression)
    if is_scaling and all(own.shape == () for own in args):
        (inner,) = (own for own in args if not own.is_constant())
        terms, is_whole = cost_by_step(inner, steps)
        factor = cost.copy([cp.Constant(1.0) if own is inner else own for own in args]).value
        return factor * terms, is_whole
    if args and args[0].shape == (steps,):
        if isinstance(cost, Sum):
            return args[0], True
        if isinstance(cost, MulExpression):
            return cp.multiply(*args), True
        if isinstance(cost, cp.norm1):
            return cp.abs(args[0]), True
        if isinstance(cost, cp.quad_over_lin) and args[1].is_constant():
            return cp.square(args[0]) / args[1], True
    return shared, False
