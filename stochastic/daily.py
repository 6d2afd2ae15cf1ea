"""A day that repeats, on the steps of a horizon."""

import numpy as np

from stochastic.arrays import Floats
from stochastic.clock import HOUR_S, wall_seconds
from stochastic.horizon import Horizon


def daily_means(hourly: Floats, horizon: Horizon) -> Floats:
    """The mean over each step of 24 values, one for each hour from midnight."""
    first = wall_seconds(horizon.start) / HOUR_S % 24
    days, hours = np.divmod(first + horizon.step_hours * np.arange(horizon.steps + 1), 24)
    running = np.cumsum([0, *hourly])
    areas = np.diff(days * running[-1] + np.interp(hours, np.arange(25), running))
    return areas / horizon.step_hours
