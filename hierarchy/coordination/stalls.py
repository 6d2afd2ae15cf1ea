"""What a level does when its residuals stop falling."""

from collections.abc import Sequence

import numpy as np

from hierarchy.coordination.anderson import Anderson
from hierarchy.coordination.boundaries import Boundaries

_PATIENCE, _GROWTH = 12.0, 1.3  # rounds without halving the residual, and its growth per stall


class Stalls:
    """Switches between adapting the penalties and holding them, whenever the one in use stalls.

    Adapting can cycle. With held penalties ADMM converges on every convex problem, and Anderson
    acceleration applies. The spells grow, so the holding ones become as long as is needed.
    """

    def __init__(self, batches: Sequence[Boundaries]) -> None:
        self._batches, self._anderson = batches, Anderson()
        self.restart()

    def restart(self) -> None:
        self.holding, self._patience, self._idle, self._best = False, _PATIENCE, 0, np.inf
        self._mixable = False

    def interrupt(self) -> None:
        """The upper side's problem has changed, so earlier rounds no longer mix with later ones."""
        self._mixable = False

    def record(self, residual: float) -> None:
        if self.holding and not self._mixable:
            self._anderson.reset()
        self._mixable = self.holding
        self._idle += 1
        if residual < self._best / 2:
            self._best, self._idle = residual, 0
        elif self._idle >= self._patience:
            self.holding, self._mixable = not self.holding, False
            self._best, self._idle, self._patience = residual, 0, self._patience * _GROWTH

    def extrapolate(self) -> None:
        """While holding, replace the last targets and prices by a mix of the last few."""
        if not self._mixable:
            return
        state = [values for batch in self._batches for values in (batch.target, batch.price)]
        changes = []
        for batch in self._batches:
            root = np.linalg.cholesky(batch.penalty)
            changes.append(batch.moved[1][..., None, :] @ root)
            changes.append(np.linalg.solve(root, batch.repriced[1][..., None]))
        flat = (np.concatenate([part.ravel() for part in parts]) for parts in (state, changes))
        mixed = self._anderson.step(*flat)
        for values, new in zip(
            state, np.split(mixed, np.cumsum([v.size for v in state])), strict=False
        ):
            values[:] = new.reshape(values.shape)
