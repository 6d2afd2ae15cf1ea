"""The projection of a schedule on the network's limits."""

import numpy as np
from scipy.optimize import nnls

from gridnest_data.arrays import Floats
from hierarchy.coordination.market.coupling import Coupling
from hierarchy.solvers.standard_form import SolveFailed


def projection_multipliers(
    coupling: Coupling, point: Floats, penalty: Floats, allowed: float
) -> Floats:
    """The λ of `min ½Σ penalty·(z - point)²` with A·z ≤ c, so that `z = point - Aᵀλ/penalty`.

    The coupling starts to monitor any limit that z would break by more than `allowed`.
    """
    while True:
        multiplier = _on_monitored(coupling, point, 1 / penalty)
        if not coupling.monitor(point - coupling.price(multiplier) / penalty, allowed):
            return multiplier


def _on_monitored(coupling: Coupling, point: Floats, inverse_penalty: Floats) -> Floats:
    """Each step is a least-distance problem, and so one of non-negative least squares."""
    excess, multiplier = coupling.excess(point), np.zeros_like(coupling.multiplier)
    equal = np.arange(coupling.lines.balances)
    last = np.zeros(len(point) + 1)
    last[-1] = 1
    for step in range(point.shape[1]):
        rows = np.r_[np.flatnonzero(coupling.active[:, step]), equal]
        sign = np.r_[np.ones(len(rows) - len(equal)), -np.ones(len(equal))]
        normals = coupling.matrix[rows] * np.sqrt(inverse_penalty[:, step])
        length = np.linalg.norm(normals, axis=1)
        factor = sign / np.where(length > 1e-12 * length.max(), length, max(length.max(), 1.0))
        distance = excess[rows, step] * factor
        if (unit := distance.max()) > 0:
            weights, rest = nnls(np.r_[normals.T * factor, [distance / unit]], last)
            if rest < 1e-7:
                raise SolveFailed("the network's limits contradict each other", infeasible=True)
            np.add.at(multiplier[:, step], rows, weights * factor * unit / rest**2)
    return multiplier
