"""A day that repeats, on the steps of a horizon."""

from collections.abc import Callable

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.clock import DAY_S, HOUR_S, wall_seconds
from gridnest_data.horizon import Horizon


def daily_means(hourly: Floats, horizon: Horizon) -> Floats:
    """The mean over each step of 24 values, one for each hour from midnight."""
    running = np.cumsum([0, *hourly])
    return means_of_day(lambda hour: np.interp(hour, np.arange(25), running), horizon)


def means_of_day(area: Callable[[Floats], Floats], horizon: Horizon) -> Floats:
    """The mean over each step of a curve whose `area` is known from midnight to any hour."""

    def means(edges_s: Floats) -> Floats:
        days, hours = np.divmod((wall_seconds(horizon.start) % DAY_S + edges_s) / HOUR_S, 24)
        return np.diff(days * area(np.array(24.0)) + area(hours)) / np.diff(edges_s / HOUR_S)

    return horizon.wall_means(means)
