"""Noticing that a negotiation has no solution: prices climb, and schedules stay apart."""

from collections import deque
from collections.abc import Callable

from hierarchy.operators.messages import Progress

# As multiples of the price scale. Lost load is seldom worth more than the first.
SUSPECT, HOPELESS = 1e5, 1e9
_ROUNDS = 25


class Runaway:
    """Calls `diagnose` at most once. That raises if the system is infeasible."""

    def __init__(self, price_scale: float, diagnose: Callable[[], None]) -> None:
        self._scale, self._diagnose = price_scale, diagnose
        self._recent: deque[Progress] = deque(maxlen=_ROUNDS)
        self._diagnosed = False

    def diagnose(self) -> None:
        if not self._diagnosed:
            self._diagnosed = True
            self._diagnose()

    def is_hopeless(self, now: Progress) -> bool:
        self._recent.append(now)
        then = self._recent[0]
        stuck = len(self._recent) == _ROUNDS and now.primal > then.primal / 2
        if now.peak_price > SUSPECT * self._scale or (
            stuck and now.peak_price > 1.5 * then.peak_price
        ):
            self.diagnose()
        return now.peak_price > HOPELESS * self._scale
