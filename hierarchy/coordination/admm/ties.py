"""The lower side of the areas' boundaries: agreement at every junction."""

from collections.abc import Sequence

import numpy as np

from gridnest_data.arrays import Floats, Ints
from hierarchy.coordination.admm.boundaries import Boundaries
from hierarchy.operators.area import Junction


class Ties:
    """One batch of boundaries for each area, whose single item is all of its junctions."""

    def __init__(self, numbers: Sequence[Ints], announced: Sequence[Junction], steps: int) -> None:
        """`numbers` are each area's junctions."""
        size = np.max([junction.size for junction in announced], axis=0)
        self._flat = max(
            (junction.rest for junction in announced), key=lambda rest: np.abs(rest).sum()
        )
        self._columns = [
            (junctions[:, None] * len(size) + np.arange(len(size))).ravel() for junctions in numbers
        ]
        self._count = sum(map(len, self._columns)) // 2
        self.boundaries = [
            Boundaries(np.tile(size, (1, len(junctions))), steps) for junctions in numbers
        ]
        self.asked: list[Floats] = []

    def __bool__(self) -> bool:
        return self._count > 0

    def start(self) -> None:
        for batch in self.boundaries:
            batch.target[:] = np.resize(self._flat, batch.target.shape[2])

    def respond(self) -> None:
        """Both copies of a junction have the same penalty, so they meet at their mean wish."""
        agreed = np.zeros((1, self.boundaries[0].price.shape[1], self._count))
        pairs = list(zip(self.boundaries, self._columns, strict=True))
        for batch, columns in pairs:
            agreed[..., columns] += (batch.target - batch.price / batch.rho) / 2
        for batch, columns in pairs:
            batch.schedule = agreed[..., columns]
        self.asked = [batch.price_at(batch.target) for batch in self.boundaries]
