"""All that passes between operators in the ADMM's rounds: boundary arrays, and a few scalars."""

from typing import NamedTuple

from gridnest_data.arrays import Floats


class Signal(NamedTuple):
    """From a parent: minimise your cost + price·x + ½(x - target)ᵀ·penalty·(x - target)."""

    price: Floats  # (item, step, k)
    target: Floats
    penalty: Floats  # (item, step, k, k)
    price_scale: float  # from the opening exchange, for the penalties below
    price_floor: float  # prices are measured against this where they are smaller


class Progress(NamedTuple):
    """How a subtree is doing. Residuals are the worst of any level in it."""

    cost: float = 0.0
    primal: float = 0.0
    dual: float = 0.0
    unsettled: float = 0.0  # the worth of the power on which parents and children still differ
    rounds: int = 0  # on the slowest branch
    seconds: float = 0.0  # on the slowest branch, with a machine per operator


class Reply(NamedTuple):
    schedule: Floats  # (item, step, k)
    progress: Progress
