"""How firmly each participant is held to its target, learnt from its own answers."""

import numpy as np

from gridnest_data.arrays import Bools, Floats

LEAST, MOST = 0.002, 1000.0  # times the typical price over the participant's size
REACH = 1.0  # by how much of itself a penalty may rise in one round
FADING = 100  # rounds after which that has halved; the changes are summable, as convergence needs
FIRMING = 2.0
_QUIET = 1e-12  # a squared relative change that says nothing


class Stiffness:
    """The penalty, (entry, step), follows the slope of each entry's curve of price over power."""

    def __init__(self, size: Floats, steps: int, price_scale: float) -> None:
        self._size, self._scale = size[:, None], price_scale
        self._factor = np.ones((len(size), steps))
        self._least = LEAST * self._factor
        self._moved, self._repriced = np.zeros((2, len(size), steps))
        self._last: tuple[Floats, Floats] | None = None
        self._heard = self._adapted = 0

    @property
    def penalty(self) -> Floats:
        return self._factor * self._scale / self._size

    def mispricing(self, asked: Floats, price: Floats) -> float:
        """The dual residual: how far a price is from one at which the answer is the best."""
        return float((np.abs(asked - price) / np.maximum(np.abs(price), self._scale)).max())

    def hear(self, x: Floats, asked: Floats) -> None:
        """Take in an answer, and the price at which it is the participant's own best."""
        if self._last:
            self._moved += ((x - self._last[0]) / self._size) ** 2
            self._repriced += ((asked - self._last[1]) / self._scale) ** 2
        self._last, self._heard = (x, asked), self._heard + 1

    def firm_up(self, lagging: Bools) -> None:
        """Raise, for good, the penalty of entries that stay off their targets at steady prices."""
        firmer = np.minimum(FIRMING * self._factor, 1.0)
        self._least = np.maximum(self._least, firmer * lagging)
        self._factor = np.maximum(self._factor, self._least)

    def adapt(self) -> None:
        old, rounds = self._factor, self._heard - self._adapted
        slope = np.sqrt((self._repriced + _QUIET * old) / (self._moved + _QUIET / old))
        reach = 1 + rounds * REACH / (1 + (self._heard / FADING) ** 2)
        self._factor = np.clip(np.clip(slope, old / reach, old * reach), self._least, MOST)
        self._moved[:] = self._repriced[:] = 0
        self._adapted = self._heard
