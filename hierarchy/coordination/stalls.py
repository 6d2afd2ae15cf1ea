"""When a level stops adapting its penalties, and when it starts again."""

import numpy as np

_PATIENCE, _GROWTH = 12.0, 1.3  # rounds without halving the residual, and its growth per stall


class Stalls:
    """Switches between adapting the penalties and holding them, whenever the one in use stalls.

    Adapting can cycle. With held penalties ADMM converges on every convex problem, and the
    spells grow, so the holding ones become as long as is needed.
    """

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self.holding, self._patience, self._idle, self._best = False, _PATIENCE, 0, np.inf

    def record(self, residual: float) -> None:
        self._idle += 1
        if residual < self._best / 2:
            self._best, self._idle = residual, 0
        elif self._idle >= self._patience:
            self.holding = not self.holding
            self._best, self._idle, self._patience = residual, 0, self._patience * _GROWTH
