"""One level of the nested ADMM. It knows boundaries, prices and residuals, and nothing else."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from gridnest_data.arrays import Floats
from hierarchy.coordination.admm.children import Children
from hierarchy.coordination.admm.ties import Ties
from hierarchy.operators.messages import Progress, Reply

if TYPE_CHECKING:
    from hierarchy.solvers.program import Terms

# The upper side: from every batch's terms to its targets, the cost, and the seconds that it took.
Clearing = Callable[[Sequence["Terms"]], tuple[list[Floats], float, float]]


class Level:
    """In a round the lower side answers, the upper side clears, and the prices are updated.

    The lower side is the children and, on the outer level alone, the ties between areas.
    """

    def __init__(self, children: Children, clearing: Clearing, ties: Ties | None = None) -> None:
        self._children, self._clearing, self._ties = children, clearing, ties
        self._all = [*children.boundaries, *(ties.boundaries if ties is not None else ())]
        self.batches = [batch for batch in self._all if batch]

    def __bool__(self) -> bool:
        return bool(self.batches)

    def start(self, penalty: float) -> None:
        for batch in self._all:
            batch.start(penalty)
        if self._ties:
            self._ties.start()

    def state(self) -> dict[str, Floats]:
        return {
            f"boundary{number}/{key}": getattr(batch, key).copy()
            for number, batch in enumerate(self._all)
            for key in ("price", "target")
            if batch
        }

    def restore(self, state: dict[str, Floats]) -> None:
        """Go on from whatever `state` has for these boundaries, after `start`."""
        for number, batch in enumerate(self._all):
            for key in ("price", "target"):
                saved = state.get(f"boundary{number}/{key}")
                if saved is not None and saved.shape == batch.price.shape:
                    setattr(batch, key, saved.copy())

    def clear(self, floor: float) -> Progress:
        targets, cost, seconds = self._clearing([batch.terms() for batch in self._all])
        pairs = zip(self._all, targets, strict=True)
        each = [(0.0, 0.0, 0.0), *(batch.update(target, floor) for batch, target in pairs if batch)]
        primal, dual, unsettled = zip(*each, strict=True)
        return Progress(cost, max(primal), max(dual), sum(unsettled), 0, seconds)

    def reclear(self, floor: float) -> Progress:
        """Let the upper side decide alone, as it must whenever its own problem has changed."""
        for batch in self.batches:
            batch.schedule = batch.target
        return self.clear(floor)

    def round(self, floor: float) -> Progress:
        """Prices under `floor` are measured against it."""
        replies = self._children.respond(floor)
        if self._ties:
            self._ties.respond()
        return _with_children(self.clear(floor), replies)


def shifted(state: dict[str, Floats]) -> dict[str, Floats]:
    """For the window one step on, whose new last step starts like the one before it."""
    return {key: values[:, [*range(1, values.shape[1]), -1]] for key, values in state.items()}


def _with_children(own: Progress, replies: Sequence[Reply]) -> Progress:
    if not replies:
        return own
    cost, primal, dual, unsettled, rounds, seconds = zip(
        *(reply.progress for reply in replies), strict=True
    )
    return Progress(
        own.cost + sum(cost),
        max(own.primal, *primal),
        max(own.dual, *dual),
        own.unsettled + sum(unsettled),
        max(rounds),
        own.seconds + max(seconds),
    )
