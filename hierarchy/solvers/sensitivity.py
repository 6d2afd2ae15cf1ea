"""How a solution moves with the prices on a boundary."""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from hierarchy.solvers.smooth import SmoothForm
from hierarchy.solvers.standard_form import Point, PortTerm, SolveFailed
from stochastic.arrays import Floats, Ints

_MAX_PROBE_ENTRIES = 20_000_000
_GIVES = (1e-13, 1e-10, 1e-7)


def flexibility(
    smooth: SmoothForm,
    term: PortTerm,
    point: Point,
    ports: list[Ints],
    money: float,
    stiffness: float,
) -> list[Floats]:
    """-dv/dprice within each step, for each port's variables v and the last port's prices.

    `ports` are columns, (item, step, k), and the last has one item. Results are (item, step, k, k).

    It comes from the optimality conditions, penalties included. An exact derivative would be
    blind to limits that are about to bind or to let go, so each limit is softened as a barrier of
    weight `money` would: a binding one with multiplier y has stiffness y²/money, and one with
    slack s has money/s². `stiffness`, a typical price per MW, tells the two kinds apart.
    """
    x, (of_rows, of_bounds) = point.x, smooth.multipliers(point)
    parameters = np.concatenate([term.price, term.target, term.penalty])
    g, jacobian = smooth.jacobian(x, parameters)
    upper = sparse.csc_array(smooth.hessian(x, parameters, 1.0, of_rows).sparse())

    def softened(multiplier: Floats, slack: Floats) -> Floats:
        slack = np.maximum(slack, 1e-12)
        weight = np.where(multiplier > stiffness * slack, multiplier**2 / money, money / slack**2)
        return np.minimum(weight, 1e10 * stiffness)

    diagonal = softened(of_bounds, smooth.x_max - x) + softened(-of_bounds, x - smooth.x_min)
    diagonal[smooth.x_min == smooth.x_max] = 1e10 * stiffness
    hessian = upper + sparse.triu(upper, 1).T + sparse.diags_array(diagonal + 1e-9 * stiffness)
    jacobian, equal = sparse.csr_array(jacobian.sparse()), smooth.g_min == 0
    weights = softened(of_rows[~equal], -g.full().ravel()[~equal])
    hessian = hessian + jacobian[~equal].T @ sparse.diags_array(weights) @ jacobian[~equal]
    factors = _factored(hessian, jacobian[equal], stiffness)

    # Steps that are far apart hardly interact, so a large problem probes several of them at once.
    (columns,) = ports[-1]
    steps, width = columns.shape
    groups = int(np.clip(_MAX_PROBE_ENTRIES // (factors.shape[0] * width), 1, min(steps, 12)))
    probe = (np.arange(steps) % groups)[:, None] * width + np.arange(width)
    prices = np.zeros((factors.shape[0], groups * width), order="F")
    prices[columns, probe] = 1.0
    moves = factors.solve(prices)
    if not np.isfinite(moves).all():
        raise SolveFailed("its optimality conditions are singular")
    return [moves[own[..., None], probe[:, None, :]] for own in ports]


def _factored(hessian: sparse.sparray, equations: sparse.sparray, stiffness: float) -> SuperLU:
    """At a degenerate optimum the equations must give a little more. Raises `SolveFailed`."""
    for give in _GIVES:
        slack = sparse.eye_array(equations.shape[0]) * (-give / stiffness)
        system = sparse.block_array([[hessian, equations.T], [equations, slack]], format="csc")
        with suppress(RuntimeError):
            return splu(system)
    raise SolveFailed("its optimality conditions are singular")
