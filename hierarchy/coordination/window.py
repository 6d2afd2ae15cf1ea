"""The range within which penalties are kept, step by step, as multiples of price over size.

A child's own curvature is the best penalty, but with linear costs it is zero or infinite, and it
does not see what ties one step to another. So it is clipped, and the clip follows the rounds. If
both sides mostly change their prices, both are stiffer than the penalty and it rises. If both
mostly change their schedules, it falls.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from hierarchy.coordination.boundaries import DUAL, PRIMAL, Boundaries
from stochastic.arrays import Floats

_BLEND = 0.05  # of the mean step's moves, so that a settled step does not drift on noise
_EASING = 3.0  # the factor by which a lag lowers `high` in one round


class Tuning(NamedTuple):
    """Constants for one kind of boundary. Penalties are multiples of price over size."""

    relaxation: float  # how far past the lower side's answer the upper side aims
    first_penalty: float
    first_low: float
    least_low: float
    most_low: float
    least_high: float
    most_high: float
    width: float  # `high` over `low`, within those bounds
    bias: float  # the ratio of price moves to schedule moves that is left alone
    gain: float  # exponents in the change of `low`: of that ratio,
    trend: float  # of the dual residual over its last value,
    balance: float  # and of the primal residual over the dual one
    rise: float  # the largest factors in one round
    fall: float
    finish: float  # once the dual residual is under this share of the tolerance, `low` rises
    lag: float  # `high` falls while the dual residual is this many times the primal one


class Window:
    def __init__(self, tuning: Tuning, steps: int, tolerance: float) -> None:
        self.tuning, self._tolerance = tuning, tolerance
        self._constants = np.array(tuning, float)
        self.low, self.high, self._last_dual, self._cap = (np.zeros(steps) for _ in range(4))
        self.update(np.zeros((2, steps)), np.zeros((2, steps)))  # loads the kernel
        self.start()

    def start(self) -> None:
        self.low[:], self._last_dual[:] = self.tuning.first_low, 0.0
        self.high[:] = min(self.tuning.width * self.tuning.first_low, 10.0)
        self._cap[:] = self.tuning.most_high

    def update(self, moves: Floats, gauge: Floats) -> None:
        """`moves` is summed by `add_moves`, and `gauge` is the worst of the boundaries'."""
        own = self.low, self.high, self._last_dual, self._cap
        _update(moves, gauge, self._tolerance, self._constants, own)


def add_moves(batch: Boundaries, moves: Floats) -> None:
    """Add both sides' squared changes of price and of schedule to `moves`, (2, step).

    Each direction counts in inverse proportion to its penalty, as the softest are to be judged.
    """
    if batch.size.shape[1] == 1:
        _add_moves(batch.moved, batch.repriced, batch.penalty, batch.level, batch.size, moves)
        return
    unit = batch.unit()
    values, vectors = np.linalg.eigh(batch.penalty / unit[..., None] / unit[..., None, :])
    moves[0] += (((batch.repriced / unit)[..., None, :] @ vectors)[..., 0, :] ** 2 / values**2).sum(
        axis=(0, 1, 3)
    )
    moves[1] += ((batch.moved * unit) ** 2).sum(axis=(0, 1, 3))


@njit(cache=True, error_model="numpy")
def _add_moves(
    moved: Floats, repriced: Floats, penalty: Floats, level: Floats, size: Floats, moves: Floats
) -> None:
    for side in range(2):
        for n in range(len(size)):
            for t in range(level.shape[1]):
                natural = level[n, t] / size[n, 0]
                moves[0, t] += natural * (repriced[side, n, t, 0] / penalty[n, t, 0, 0]) ** 2
                moves[1, t] += natural * moved[side, n, t, 0] ** 2


@njit(cache=True, error_model="numpy")
def _update(moves: Floats, gauge: Floats, tolerance: float, constants: Floats, own: tuple) -> None:
    low, high, last_dual, cap = own
    least_low, most_low, least_high, most_high, width, bias = constants[3:9]
    gain, trend, balance, rise, fall, finish, lag = constants[9:]
    prices, schedules = _BLEND * moves[0].mean() + 1e-300, _BLEND * moves[1].mean() + 1e-300
    small = 0.1 * tolerance
    for t in range(len(low)):
        primal, dual = gauge[PRIMAL, t], gauge[DUAL, t]
        factor = ((moves[0, t] + prices) / (moves[1, t] + schedules) / bias) ** gain
        factor *= ((primal + small) / (dual + small)) ** balance
        if last_dual[t] > 0 and dual > 0:
            factor *= (dual / last_dual[t]) ** trend
        if dual < finish * tolerance:  # moving on along a flat valley would gain nothing
            factor = max(factor, 1 / low[t])
        # Above this, the present mismatch alone would more than double the price in one round.
        ceiling = min(max(1 / (primal + 1e-12), 1.0), most_high)
        # Far below the tolerance the mismatch is the solvers' noise, which a penalty magnifies.
        ceiling = min(ceiling, max(most_high * primal / small, 100.0))
        low[t] = min(max(low[t] * min(max(factor, 1 / fall), rise), least_low), most_low, ceiling)
        high[t] = min(max(width * low[t], least_high), ceiling)
        # A limit that is near but free makes its direction look rigid, and the schedule creeps.
        if dual > tolerance and dual > lag * (primal + 0.01 * tolerance):
            cap[t] = max(min(cap[t], high[t]) / _EASING, 1.0)
        elif primal > dual:
            cap[t] = min(cap[t] * _EASING, most_high)
        high[t] = max(min(high[t], cap[t]), low[t])
        last_dual[t] = dual
