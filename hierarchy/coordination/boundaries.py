"""The ADMM's state on a batch of boundaries between an upper and a lower side."""

import numpy as np
from numba import njit

from stochastic.arrays import Floats

PRIMAL, DUAL = range(2)  # rows of `Boundaries.gauge`
_LEAST_LEVEL = 0.03  # of the price floor
_PLAIN_PENALTY = 0.4  # of the price floor, per MW: twice the paper's ρ


class Boundaries:
    """Arrays are (item, step, k), and the penalty is (item, step, k, k). They change in place.

    The upper side has settled on `target` at `price`. The lower side answers with `schedule`,
    which is its best at the price `asked`. The two agree when both pairs are equal. The upper
    side next sees the lower one as a linear demand curve through (`anchor`, `price`).
    """

    def __init__(self, size: Floats, steps: int) -> None:
        """`size` is (item, k): a typical magnitude of each quantity, the first being a power."""
        self.size = np.array(size, float)
        shape = (len(size), steps, size.shape[1])
        self.price, self.target, self.anchor = (np.zeros(shape) for _ in range(3))
        self.schedule, self.asked = np.zeros(shape), np.zeros(shape)
        # The last change of the lower side's pair, and of the upper side's.
        self.moved, self.repriced = np.zeros((2, *shape)), np.zeros((2, *shape))
        self.penalty = np.zeros((*shape, shape[2]))
        # The size of the prices, per unit of the first quantity.
        self.level = np.ones(shape[:2])
        self.gauge = np.zeros((2, steps))  # the worst residuals in each step
        # Changes nothing yet, but makes compiling count as building and not as solving.
        self.hear(self.schedule, 1.0)
        self.settle(self.target, 1.0)

    def __bool__(self) -> bool:
        return self.price.size > 0

    def unit(self) -> Floats:
        """The root of the natural penalty, price over size, for each quantity."""
        return np.sqrt(self.level * self.size[:, :1])[:, :, None] / self.size[:, None]

    def start(self, forecast: Floats, price: Floats, floor: float, stiffness: float | None) -> None:
        """`stiffness` is the penalty as a multiple of the natural one. None gives the paper's."""
        self.target[:] = self.anchor[:] = forecast
        self.price[:] = price
        self.level[:] = np.maximum(np.abs(self.price[:, :, 0]), _LEAST_LEVEL * floor)
        if stiffness is None:
            diagonal = _PLAIN_PENALTY * floor * (self.size[:, None, :1] / self.size[:, None]) ** 2
        else:
            diagonal = stiffness * self.unit() ** 2
        self.penalty[:] = diagonal[..., None] * np.eye(self.size.shape[1])

    def terms(self) -> tuple[Floats, Floats, Floats]:
        """What the upper side adds to its cost."""
        return -self.price, self.anchor, self.penalty

    def hear(self, schedule: Floats, relaxation: float) -> None:
        """Take in the lower side's answer. `moved` and `repriced` are changes since its last."""
        _hear(
            schedule,
            relaxation,
            (self.price, self.target, self.anchor, self.penalty),
            (self.schedule, self.asked, self.moved, self.repriced),
        )

    def settle(self, target: Floats, floor: float) -> tuple[float, float, float, float]:
        """Take in the upper side's decision, and fill `gauge`.

        Returns the worst primal and dual residual, the worth of the power on which the sides
        differ, and the highest price. The primal residual is |schedule - target| / size, and the
        dual one |asked - price| / max(level, floor).
        """
        return _settle(
            target,
            floor,
            (self.price, self.target, self.anchor, self.penalty),
            (self.schedule, self.asked, self.moved, self.repriced),
            self.size,
            self.level,
            self.gauge,
        )

    def pull(self) -> Floats:
        """How much more the lower side now offers for `target` than when it was decided."""
        return self.price_at(self.target) - self.price

    def foresee(self, change: Floats) -> None:
        """Take in that the upper side would now move its target by `change`."""
        self.price -= np.einsum("ntij,ntj->nti", self.penalty, change)
        self.target += change

    def price_at(self, target: Floats) -> Floats:
        """The price at which the upper side would have chosen `target` without any penalty."""
        return self.price + np.einsum("ntij,ntj->nti", self.penalty, self.anchor - target)

    def saved(self) -> dict[str, Floats]:
        """The arrays from which rounds can go on, once `anchor` is set to `target`."""
        return {key: getattr(self, key) for key in ("price", "target", "penalty", "level")}


@njit(cache=True, error_model="numpy")
def _hear(answer: Floats, relaxation: float, upper: tuple, lower: tuple) -> None:
    price, target, anchor, penalty = upper
    schedule, asked, moved, repriced = lower
    items, steps, width = price.shape
    for n in range(items):
        for t in range(steps):
            for i in range(width):
                own = price[n, t, i]
                for j in range(width):
                    own += penalty[n, t, i, j] * (answer[n, t, j] - target[n, t, j])
                moved[0, n, t, i] = answer[n, t, i] - schedule[n, t, i]
                repriced[0, n, t, i] = own - asked[n, t, i]
                schedule[n, t, i], asked[n, t, i] = answer[n, t, i], own
                anchor[n, t, i] = target[n, t, i] + relaxation * (answer[n, t, i] - target[n, t, i])


@njit(cache=True, error_model="numpy")
def _settle(
    decided: Floats,
    floor: float,
    upper: tuple,
    lower: tuple,
    size: Floats,
    level: Floats,
    gauge: Floats,
) -> tuple[float, float, float, float]:
    price, target, anchor, penalty = upper
    schedule, asked, moved, repriced = lower
    items, steps, width = price.shape
    gauge[:] = 0.0
    unsettled = peak = 0.0
    for n in range(items):
        for t in range(steps):
            worth = disputed = 0.0
            for i in range(width):
                change = 0.0
                for j in range(width):
                    change += penalty[n, t, i, j] * (anchor[n, t, j] - decided[n, t, j])
                price[n, t, i] += change
                gap = schedule[n, t, i] - decided[n, t, i]
                unsettled += price[n, t, i] * gap
                worth = max(worth, abs(price[n, t, i]) * size[n, i])
                disputed = max(disputed, abs(asked[n, t, i] - price[n, t, i]) * size[n, i])
                gauge[PRIMAL, t] = max(gauge[PRIMAL, t], abs(gap) / size[n, i])
                moved[1, n, t, i], repriced[1, n, t, i] = decided[n, t, i] - target[n, t, i], change
                target[n, t, i] = decided[n, t, i]
            for i in range(width):
                anchor[n, t, i] = decided[n, t, i]
            peak = max(peak, worth / size[n, 0])
            level[n, t] = max(worth / size[n, 0], _LEAST_LEVEL * floor)
            gauge[DUAL, t] = max(gauge[DUAL, t], disputed / size[n, 0] / max(level[n, t], floor))
    if not abs(unsettled) < np.inf:  # `max` would pass over a NaN
        return np.inf, np.inf, np.inf, np.inf
    return gauge[PRIMAL].max(), gauge[DUAL].max(), unsettled, peak
