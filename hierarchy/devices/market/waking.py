"""When sleeping appliances wake, and what they should draw. Arrays are (appliance, step)."""

import numpy as np
from scipy.special import ndtr, ndtri

from gridnest_data.arrays import Floats, Ints


def wake_probability(mean: Floats, deviation: float, steps: int) -> Floats:
    """The chance of waking in each step, for a normal time in steps, cut off below at 0."""
    asleep = ndtr((mean[:, None] - np.arange(steps + 1)) / deviation)
    return -np.diff(asleep, axis=1) / asleep[:, :1]


def draw_wake_step(rng: np.random.Generator, mean: Floats, deviation: float) -> Ints:
    still_asleep = (1 - rng.random(len(mean))) * ndtr(mean / deviation)
    return np.maximum(mean - deviation * ndtri(still_asleep), 0).astype(int)


def given_asleep(probability: Floats, now: int) -> Floats:
    """`p(h | t) = p(h) / (1 - Σ_{h' ≤ t} p(h'))` for the steps after t = `now`, and 0 up to it."""
    later = probability * (np.arange(probability.shape[1]) > now)
    # Rounding must not leave less chance of being asleep than of waking later.
    asleep = np.maximum(1 - probability[:, : now + 1].sum(axis=1), later.sum(axis=1))
    return later / np.maximum(asleep, np.finfo(float).tiny)[:, None]


def running_share(probability: Floats, duration: Floats) -> Floats:
    """The expected share of each step that falls within `duration` steps of waking."""
    awake = np.pad(probability.cumsum(axis=1), ((0, 0), (1, 0)))
    whole, part = np.divmod(duration[:, None], 1)

    def woke_by(lag: Floats) -> Floats:
        step = np.maximum(np.arange(1, awake.shape[1]) - lag, 0).astype(int)
        return np.take_along_axis(awake, step, axis=1)

    return awake[:, 1:] - (1 - part) * woke_by(whole) - part * woke_by(whole + 1)
