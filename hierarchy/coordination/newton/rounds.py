"""Mehrotra's predictor-corrector method, led from the root of a tree of operators."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hierarchy.coordination.newton.node import Model, Node
from hierarchy.operators.opening import AreaOpening
from hierarchy.operators.participant import SubproblemError
from hierarchy.solvers.newton import Move, Reach, Residuals, Start
from hierarchy.solvers.standard_form import SolveFailed

EXCHANGES = 4  # in a round, between a parent and a child
_TO_BOUNDARY = 0.99  # of the way to the nearest limit; the customary value
_MOST_PROGRESS = 0.1  # μ falls by at most its cube in a round, since AC flows are not linear
_SPARE = 0.1  # μ stops at this share of what the tolerance asks; going on only moves the goal
_PRICE_CHANGE = 30.0  # tolerances in a round; about a third of that is then still to come
# From this many tolerances on, the barrier's weights are equal. A price that is not unique then
# nears the analytic centre, where other interior-point solvers put it too.
_EVEN_FROM = 300.0
_FURTHER = 100.0
_LEAST_START = 10.0  # price scales; congestion lifts prices above every cost
_LARGE_UNIT = 0.1  # of the system's size


class Progress(NamedTuple):
    """After a round. `primal`, `dual` and `gap` are relative, and each must meet the tolerance."""

    primal: float
    dual: float
    gap: float
    step: float  # the shorter of the primal and the dual share
    residuals: Residuals
    seconds: float
    exchanges: int

    def meets(self, tolerance: float) -> bool:
        return max(self.primal, self.dual, self.gap) <= tolerance


def first_start(opening: AreaOpening, highest_price: float) -> Start:
    """μ starts above every price. Prices then fall into place, however high they must end."""
    mu = max(highest_price, _LEAST_START * opening.price_scale)
    return Start(opening.price_scale, _LARGE_UNIT * opening.size_mva, mu)


def rounds(root: Node, opening: AreaOpening, tolerance: float) -> Iterator[Progress]:
    """Go on from the operators' present iterates, for as long as the caller asks."""
    is_even = False
    model, exchanges = _linearised(root, Move())
    while True:
        now = model.residuals
        floor, cost_scale = _scales(now, opening)
        mu = now.gap / now.weight if now.weight else 0.0
        reach = root.expand(np.zeros(0))[0]
        if mu:
            primal, dual = _shares(reach, 1.0)
            left = now.gap + primal * reach.by_primal + dual * reach.by_dual
            left += primal * dual * reach.by_both
            needed = tolerance / max(_complementarity(now, floor), now.gap / cost_scale)
            centring = min(max(max(left / now.gap, _MOST_PROGRESS) ** 3, _SPARE * needed), 1.0)
            # The predictor's second-order term counts as far as that step can and will be taken.
            root.condense(centring * mu, (1 - centring) * min(primal, dual) ** 0.5)
            reach = root.expand(np.zeros(0))[0]
        step, earlier = _shares(reach, _TO_BOUNDARY), exchanges
        is_even = is_even or now.complementarity / floor <= _EVEN_FROM * tolerance
        model, exchanges = _linearised(root, Move(*step, is_even))
        now = model.residuals
        floor, cost_scale = _scales(now, opening)
        yield Progress(
            primal=now.primal,
            dual=max(now.dual / floor, _complementarity(now, floor)),
            gap=(now.gap + abs(now.unsettled + now.gap)) / cost_scale,
            step=min(step),
            residuals=now,
            seconds=model.seconds,
            exchanges=EXCHANGES - 1 + earlier,
        )


def _linearised(root: Node, move: Move) -> tuple[Model, int]:
    """If the system curves downwards somewhere, a second exchange leaves that curvature out."""
    if not (model := root.linearise(move)).residuals.is_indefinite:
        return model, 1
    again = root.linearise(Move(is_even=move.is_even, is_convex=True))
    if again.residuals.is_indefinite:
        raise SubproblemError.of(root.name, SolveFailed("the Newton matrix is singular"))
    return again._replace(seconds=model.seconds + again.seconds), 2


def _complementarity(now: Residuals, floor: float) -> float:
    """Where a small device sets a price, that price is still off when s·z first looks small.

    So more is asked of s·z for as long as prices move. Those that are not unique may never stop.
    """
    residual = now.complementarity / floor
    return min(max(residual, now.price_change / _PRICE_CHANGE), _FURTHER * residual)


def _shares(reach: Reach, of_the_way: float) -> tuple[float, float]:
    return of_the_way / max(reach.primal, of_the_way), of_the_way / max(reach.dual, of_the_way)


def _scales(now: Residuals, opening: AreaOpening) -> tuple[float, float]:
    floor = opening.price_floor(now.peak_price)
    return floor, opening.cost_scale(now.cost, floor)
