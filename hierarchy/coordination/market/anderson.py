"""Safeguarded Anderson acceleration of a fixed-point iteration."""

from collections import deque

import numpy as np

from gridnest_data.arrays import Floats

_REGULARISATION = 1e-9
_LONGEST_JUMP = 100.0  # times the plain step


class Anderson:
    """Mixes the last few iterates so that their residuals cancel as far as they can.

    A mixed point is kept only if its residual is no larger than the last one. Otherwise the plain
    step that it replaced is taken, so the iteration converges whenever the plain one does.
    """

    def __init__(self, memory: int = 10) -> None:
        self._history: deque[tuple[Floats, Floats]] = deque(maxlen=memory + 1)
        self._on_trial = False

    def reset(self) -> None:
        """Forget the past, as is needed when the map changes."""
        self._history.clear()
        self._on_trial = False

    def step(self, image: Floats, residual: Floats) -> Floats:
        """The next point, from the last point's image under the map.

        `residual` is that image less the point, scaled so that the plain iteration does not
        lengthen it. Both are flat, and are kept without being copied.
        """
        length = np.linalg.norm(residual)
        if self._on_trial and not length <= np.linalg.norm(self._history[-1][1]):
            plain = self._history[-1][0]
            self.reset()
            return plain
        self._on_trial = False
        self._history.append((image, residual))
        if len(self._history) < 2 or length == 0:
            return image
        images, residuals = (np.diff(part, axis=0) for part in zip(*self._history, strict=True))
        gram = residuals @ residuals.T
        ridge = _REGULARISATION * (np.trace(gram) + length**2)
        weights = np.linalg.solve(gram + ridge * np.eye(len(gram)), residuals @ residual)
        self._on_trial = bool(np.abs(weights).max() < _LONGEST_JUMP)
        return image - weights @ images if self._on_trial else image
