"""The schedule within a network's limits that is nearest to a wished one."""

import numpy as np
from scipy.optimize import nnls

from gridnest_data.arrays import Floats
from hierarchy.coordination.market.coupling import Coupling
from hierarchy.solvers.standard_form import SolveFailed


def nearest(coupling: Coupling, wish: Floats, penalty: Floats, allowed: float) -> Floats:
    """The multipliers of `min ½Σ penalty·(z - wish)²`, so that `z = wish - price/penalty`.

    The coupling starts to watch any limit that z would break by more than `allowed`.
    """
    while True:
        multiplier = _within_watched(coupling, wish, 1 / penalty)
        if not coupling.watch(wish - coupling.price(multiplier) / penalty, allowed):
            return multiplier


def _within_watched(coupling: Coupling, wish: Floats, give: Floats) -> Floats:
    """Each step is a least-distance problem, and so one of non-negative least squares."""
    excess, multiplier = coupling.excess(wish), np.zeros_like(coupling.multiplier)
    equal = np.arange(coupling.lines.balances)
    last = np.zeros(len(wish) + 1)
    last[-1] = 1
    for step in range(wish.shape[1]):
        rows = np.r_[np.flatnonzero(coupling.active[:, step]), equal]
        sign = np.r_[np.ones(len(rows) - len(equal)), -np.ones(len(equal))]
        normals = coupling.matrix[rows] * np.sqrt(give[:, step])
        length = np.linalg.norm(normals, axis=1)
        factor = sign / np.where(length > 1e-12 * length.max(), length, max(length.max(), 1.0))
        distance = excess[rows, step] * factor
        if (unit := distance.max()) > 0:
            weights, rest = nnls(np.r_[normals.T * factor, [distance / unit]], last)
            if rest < 1e-7:
                raise SolveFailed("the network's limits contradict each other", infeasible=True)
            np.add.at(multiplier[:, step], rows, weights * factor * unit / rest**2)
    return multiplier
