"""Safeguarded Anderson acceleration of the rounds, valid while the penalties change.

Each round gives one point (target, price) on the upper side's response and one point (schedule,
asked) on the lower side's. Where responses are linear, so is any mix of rounds, whatever the
penalties were. The mix whose two points lie closest is where the next round starts.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from hierarchy.coordination.boundaries import Boundaries
from stochastic.arrays import Floats

_MEMORY = 6
_DISTRUST = 0.01  # of a round, per squared distance from the last: a limit may lie between them
_SETBACK = 1.5  # the growth of the mismatch after a mix at which earlier rounds are dropped


class Mixer:
    def __init__(self, batches: Sequence[Boundaries]) -> None:
        self._batches = batches
        self._rounds: deque[list[Floats]] = deque(maxlen=_MEMORY + 1)

    def forget(self) -> None:
        self._rounds.clear()

    def mix(self) -> None:
        """Note the last round, and replace its targets and prices by the best mix."""
        self._rounds.append(
            [np.array([[b.target, b.price], [b.schedule, b.asked]]) for b in self._batches]
        )
        if len(self._rounds) < 2:
            return
        points = [np.array(own) for own in zip(*self._rounds, strict=True)]
        scaled = np.concatenate(
            [_scaled(own, b.penalty) for own, b in zip(points, self._batches, strict=True)], axis=2
        )
        mismatch = scaled[:, 0] - scaled[:, 1]
        before, now = np.linalg.norm(mismatch[-2:], axis=1)
        if len(mismatch) > 2 and not now <= _SETBACK * before:
            self._rounds = deque([self._rounds[-1]], maxlen=_MEMORY + 1)
            return
        steps = mismatch[:-1] - mismatch[-1]
        distrust = _DISTRUST * ((scaled[:-1] - scaled[-1]) ** 2).sum(axis=(1, 2)) + 1e-300
        weights = np.linalg.solve(steps @ steps.T + np.diag(distrust), -steps @ mismatch[-1])
        for batch, own in zip(self._batches, points, strict=True):
            target, price = np.tensordot(weights, own[:-1, 0] - own[-1, 0], axes=1)
            batch.target += target
            batch.price += price


def _scaled(points: Floats, penalty: Floats) -> Floats:
    """(round, side, quantity or price, item, step, k) to (round, side, …) in the penalty's norm."""
    if penalty.shape[3] == 1:
        root = np.sqrt(penalty[..., 0])
        return (points * np.array([root, 1 / root])).reshape(len(points), 2, -1)
    root = np.linalg.cholesky(penalty)
    both = np.array([root, np.linalg.inv(root).swapaxes(-1, -2)])
    return (points[..., None, :] @ both).reshape(len(points), 2, -1)
