"""The time steps of a study."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.clock import HOUR_S, Times, wall_seconds


@dataclass(frozen=True)
class Horizon:
    """Equal steps from `start`, which may carry a UTC offset. A step is labelled by its start."""

    start: datetime
    steps: int
    step_minutes: float
    # Steps keep the clock of the first start when the wall clock changes. Each pair is a time on
    # that clock, in seconds since 1970, and how far the wall clock is ahead from then on.
    shifts: tuple[tuple[float, float], ...] = ()

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    def time(self, step: int) -> datetime:
        return self.start + timedelta(minutes=self.step_minutes * step)

    def window(self, first: int, steps: int) -> "Horizon":
        return replace(self, start=self.time(first), steps=steps)

    def on_wall_clock(self, elapsed_s: Floats) -> Floats:
        """From seconds that have passed since `start` to those that the wall clock has moved on."""
        if not self.shifts:
            return elapsed_s
        from_s, ahead_s = np.array(self.shifts).T
        return (
            elapsed_s
            + ahead_s[np.searchsorted(from_s - wall_seconds(self.start), elapsed_s, "right") - 1]
        )

    def elapsed(self, wall_s: Floats) -> Floats:
        """The inverse of `on_wall_clock`. Of a time that comes twice, the first is meant."""
        if not self.shifts:
            return wall_s
        from_s, ahead_s = np.array(self.shifts).T
        from_s += np.maximum(ahead_s, np.roll(ahead_s, 1)) - wall_seconds(self.start)
        return wall_s - ahead_s[np.searchsorted(from_s, wall_s, "right") - 1]

    def hours_until(self, times: Times) -> Floats:
        """Times without a UTC offset are on the wall clock, and NaN if it skips them."""
        if times.has_offsets:
            return (times.instant_s - times.zoned(self.start).timestamp()) / HOUR_S
        wall_s = times.clock_s - wall_seconds(self.start)
        elapsed_s = self.elapsed(wall_s)
        return np.where(self.on_wall_clock(elapsed_s) == wall_s, elapsed_s / HOUR_S, np.nan)

    def wall_means(self, means: Callable[[Floats], Floats]) -> Floats:
        """Each step's mean, (..., step), of something that follows the wall clock.

        `means` gives its mean between edges, in seconds that the clock has moved on from `start`.
        """
        step_s = 60 * self.step_minutes
        edges_s = step_s * np.arange(self.steps + 1)
        changes_s = (from_s - wall_seconds(self.start) for from_s, _ in self.shifts)
        cuts_s = [0.0, *(at_s for at_s in changes_s if 0 < at_s < edges_s[-1]), edges_s[-1]]
        total = None
        for from_s, to_s in pairwise(cuts_s):
            own_s = np.unique(np.clip(edges_s, from_s, to_s))
            part = means(own_s - from_s + self.on_wall_clock(own_s[:1]))
            if len(cuts_s) == 2:
                return part
            total = np.zeros((*part.shape[:-1], self.steps)) if total is None else total
            first = np.searchsorted(edges_s, from_s, "right") - 1
            total[..., first : first + part.shape[-1]] += part * np.diff(own_s) / step_s
        assert total is not None
        return total
