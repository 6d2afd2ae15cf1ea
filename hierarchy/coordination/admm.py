"""One level of the nested ADMM. It knows boundaries, prices and residuals, and nothing else."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from hierarchy.coordination import tuning
from hierarchy.coordination.children import Children
from hierarchy.coordination.mixing import Mixer
from hierarchy.coordination.penalties import follow_answers, follow_curvature
from hierarchy.coordination.stalls import Stalls
from hierarchy.coordination.ties import Ties
from hierarchy.coordination.window import Window, add_moves
from hierarchy.errors import InputError
from hierarchy.operators.messages import Progress, Reply
from hierarchy.settings.solving import AlgorithmSettings
from stochastic.arrays import Floats

if TYPE_CHECKING:
    from hierarchy.solvers.program import Terms

# The upper side: from every batch's terms to its targets, the cost, and the seconds that it took.
Clearing = Callable[[Sequence["Terms"]], tuple[list[Floats], float, float]]

_LIKE_PRICE = 0.2  # the most by which two prices differ, over their sum
# Near the optimum what is left is to slide along flat valleys, which a stiff penalty slows.
_WARM_SOFTENING = 0.15


class Level:
    """In a round the lower side answers, the penalties adapt, and the upper side clears.

    The lower side is the children and, on the outer level alone, the ties between areas.
    """

    def __init__(
        self,
        children: Children,
        clearing: Clearing,
        algorithm: AlgorithmSettings,
        ties: Ties | None = None,
    ) -> None:
        self._children, self._clearing, self._ties = children, clearing, ties
        self._accelerated = algorithm.accelerated
        self._all = [*children.boundaries, *(ties.boundaries if ties is not None else ())]
        self.batches = [batch for batch in self._all if batch]
        self._used = [(at, batch) for at, batch in enumerate(children.boundaries) if batch]
        steps = self._all[0].price.shape[1]
        kinds = (tuning.INNER,) if ties is None else (tuning.OUTER, tuning.TIES)
        self._windows = [Window(kind, steps, algorithm.tolerance) for kind in kinds]
        self._stalls, self._mixer = Stalls(), Mixer(self.batches)
        self._moves, self._has_moves, self._mixable = np.zeros((2, steps)), False, False
        # On no rows this changes nothing, but makes compiling count as building.
        add_moves(self._all[0], self._moves)
        follow_answers(self._all[0], children.curved[0] & False, self._windows[0])

    def __bool__(self) -> bool:
        return bool(self.batches)

    def start(self, price: Floats, floor: float, *, shifted: bool = False) -> None:
        """From the children's forecasts and `price`, (step, 2). The plain ADMM starts from zero.

        If `shifted`, the steps that the last window shares with this one go on from there.
        """
        fast, earlier = self._accelerated, self.state() if shifted else {}
        first = [window.tuning.first_penalty if fast else None for window in self._windows]
        forecasts = self._children.forecasts()
        for at, batch in self._used:
            batch.start(fast * forecasts[at], fast * price[:, : at + 1], floor, first[0])
        if self._ties:
            self._ties.start(fast * price[:, 0], floor, first[1])
        for window in self._windows:
            window.start()
        if shifted:
            demand = sum(forecast[:, :, 0].sum(axis=0) for forecast in forecasts)
            self._carry_over(earlier, _most_like_the_last(price[:, 0], np.asarray(demand)))
        self._has_moves = False
        self._stalls.restart()

    def _carry_over(self, earlier: dict[str, Floats], like: int | None) -> None:
        """The new last step copies the step `like`. Without one it keeps its cold start."""
        for key, values in self._arrays().items():
            if key.startswith("boundary"):
                values[:, :-1] = earlier[key][:, 1:]
                if like is not None:
                    values[:, -1] = values[:, like]
        self._go_on(soften=self._ties is not None)

    def _go_on(self, *, soften: bool) -> None:
        for batch in self.batches:
            batch.anchor[:] = batch.target
        for window in self._windows if soften else ():
            window.low *= _WARM_SOFTENING

    def _arrays(self) -> dict[str, Floats]:
        arrays = {f"window{i}/low": window.low for i, window in enumerate(self._windows)}
        for i, batch in enumerate(self._all):
            if batch:
                arrays |= {f"boundary{i}/{key}": values for key, values in batch.saved().items()}
        return arrays

    def state(self) -> dict[str, Floats]:
        return {key: values.copy() for key, values in self._arrays().items()}

    def restore(self, state: dict[str, Floats]) -> None:
        """Go on from `state`, after `start`. The plain ADMM keeps its own penalty."""
        own = self._arrays()
        given, needed = (
            {key: np.shape(values) for key, values in arrays.items() if key.endswith("/price")}
            for arrays in (state, own)
        )
        if given != needed:
            raise InputError(
                "The warm start comes from a run with other operators, areas or network models. "
                "Give the result of a run with the same ones, or leave warm_start= out."
            )
        for key in own.keys() & state.keys():
            if self._accelerated or not key.endswith("/penalty"):
                own[key][:] = state[key]
        self._go_on(soften=not own.keys() <= state.keys())

    def clear(self, floor: float) -> Progress:
        """Let the upper side decide, as it must whenever its own problem has changed."""
        self._mixable = False
        return self._clear(floor)

    def _clear(self, floor: float) -> Progress:
        targets, cost, seconds = self._clearing([batch.terms() for batch in self._all])
        primal = dual = unsettled = peak = 0.0
        for batch, target in zip(self._all, targets, strict=True):
            if batch:
                own = batch.settle(target, floor)
                primal, dual, peak = max(primal, own[0]), max(dual, own[1]), max(peak, own[3])
                unsettled += own[2]
        return Progress(cost, primal, dual, unsettled, peak, 0, seconds)

    def round(self, tolerance: float, floor: float) -> Progress:
        """`tolerance` is for the levels below. Prices under `floor` are measured against it."""
        fast = self._accelerated
        # An inner round costs less than a mix, and is soon followed by a new signal anyway.
        if fast and self._mixable and (self._ties is not None or self._stalls.holding) and self:
            self._mixer.mix()
        else:
            self._mixer.forget()
        self._mixable = True
        replies = self._children.respond(tolerance, floor)
        for at, batch in self._used:
            schedule = self._children.parts(at, [reply.schedule for reply in replies])
            batch.hear(schedule, self._windows[0].tuning.relaxation if fast else 1.0)
        if fast and not self._stalls.holding:
            if self._ties:
                self._ties.foresee(self._children.boundaries)
            self._adapt(replies)
        if self._ties:
            self._ties.respond(self._windows[1].tuning.relaxation if fast else 1.0)
        own = self._clear(floor)
        residual = max(own.primal, own.dual)
        if self._ties is None and residual <= tolerance:
            self._stalls.restart()
        elif fast:
            self._stalls.record(residual)
        return _with_children(own, replies)

    def _adapt(self, replies: Sequence[Reply]) -> None:
        ties, window = self._ties, self._windows[0]
        if self._has_moves:
            self._moves[:] = 0.0
            for batch in self.batches:
                add_moves(batch, self._moves)
            for own, batches in zip(self._windows, (self._all[:2], self._all[2:]), strict=False):
                if gauges := [batch.gauge for batch in batches if batch]:
                    own.update(self._moves, reduce(np.maximum, gauges))
        for at, batch in self._used:
            curvature = self._children.parts(at, [reply.curvature for reply in replies])
            if len(curvature):
                follow_curvature(batch, self._children.curved[at], curvature, window)
            if self._has_moves:
                follow_answers(batch, ~self._children.curved[at], window)
        if ties:
            for batch, bend in zip(ties.boundaries, ties.curvatures, strict=True):
                if bend is not None:
                    follow_curvature(batch, slice(None), bend, self._windows[1])
        self._has_moves = True


def _most_like_the_last(price: Floats, demand: Floats) -> int | None:
    """The step nearest the last in price and demand, if any has about its price."""
    dearer, more = (
        np.abs(x[:-1] - x[-1]) / (np.abs(x[:-1]) + abs(x[-1]) + 1e-300) for x in (price, demand)
    )
    return int(np.argmin(dearer + more)) if (dearer < _LIKE_PRICE).any() else None


def _with_children(own: Progress, replies: Sequence[Reply]) -> Progress:
    if not replies:
        return own
    cost, primal, dual, unsettled, peak, rounds, seconds = zip(
        *(reply.progress for reply in replies), strict=True
    )
    return Progress(
        own.cost + sum(cost),
        max(own.primal, *primal),
        max(own.dual, *dual),
        own.unsettled + sum(unsettled),
        max(own.peak_price, *peak),
        max(rounds),
        own.seconds + max(seconds),
    )
