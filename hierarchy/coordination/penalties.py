"""How each boundary's penalty sets itself: from a child's curvature, or else from its answers."""

import numpy as np
from numba import njit

from hierarchy.coordination.boundaries import Boundaries
from hierarchy.coordination.window import Window
from stochastic.arrays import Bools, Floats

_WEIGHT, _REACH = 0.75, 5.0  # the share of the way to the curvature, and the largest factor
_RISE, _FALL = 2.5, 6.0  # the largest factors without a curvature
_OF_CONCAVITY = 3.0  # AC costs can curve downwards, which a penalty must outweigh
_PINNED = 1e4  # a slope past which a schedule is taken to be at a limit
_OF_SLOPE = 0.3  # an aggregate's measured slope includes its kinks, and so overstates it


def follow_curvature(
    batch: Boundaries, rows: Bools | slice, curvature: Floats, window: Window
) -> None:
    """Move the penalty towards the curvature, with its eigenvalues clipped to the window.

    The move is geometric in every direction, so the penalty stays definite and does not flip.
    """
    unit = batch.unit()[rows]
    natural = unit[..., :, None] * unit[..., None, :]
    low, high = window.low[:, None], window.high[:, None]
    now = batch.penalty[rows] / natural
    if unit.shape[2] == 1:
        wanted = np.clip(np.abs(curvature / natural), low[..., None], high[..., None])
        batch.penalty[rows] *= _factor(wanted / now)
        return
    values, vectors = np.linalg.eigh(curvature / natural)
    wanted = _compose(vectors, np.clip(np.maximum(values, -_OF_CONCAVITY * values), low, high))
    root = np.linalg.cholesky(now)
    inverse = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(inverse @ wanted @ inverse.swapaxes(-1, -2))
    new = _compose(root @ vectors, _factor(values))
    batch.penalty[rows] = (new + new.swapaxes(-1, -2)) / 2 * natural


def follow_answers(batch: Boundaries, rows: Bools, window: Window) -> None:
    """A diagonal penalty: stiff where the schedule ignored the last change of price, else soft."""
    changes = batch.moved, batch.repriced
    _follow_answers(rows, changes, batch.penalty, batch.level, batch.size, window.low, window.high)


def _factor(ratio: Floats) -> Floats:
    return np.clip(np.abs(ratio) ** _WEIGHT, 1 / _REACH, _REACH)


def _compose(vectors: Floats, values: Floats) -> Floats:
    return (vectors * values[..., None, :]) @ vectors.swapaxes(-1, -2)


@njit(cache=True, error_model="numpy")
def _follow_answers(
    rows: Bools,
    changes: tuple,
    penalty: Floats,
    level: Floats,
    size: Floats,
    low: Floats,
    high: Floats,
) -> None:
    moved, repriced = changes[0][0], changes[1][0]
    items, steps, width = moved.shape
    for n in range(items):
        for i in range(width if rows[n] else 0):
            per = size[n, 0] / size[n, i] ** 2
            # Summed over the free steps, the worth of stored energy drops out of the slope.
            work = length = 0.0
            for t in range(steps):
                dx, dp, natural = moved[n, t, i], repriced[n, t, i], level[n, t] * per
                if abs(dx) * natural * _PINNED > abs(dp):
                    work, length = work + dx * dp, length + dx * dx * natural
            slope = _OF_SLOPE * abs(work) / (length + 1e-300)
            for t in range(steps):
                natural, old = level[n, t] * per, penalty[n, t, i, i]
                free = abs(moved[n, t, i]) * natural * _PINNED > abs(repriced[n, t, i])
                wanted = natural * (min(max(slope, low[t]), high[t]) if free else high[t])
                penalty[n, t, i, i] = min(max(wanted, old / _FALL), old * _RISE)
