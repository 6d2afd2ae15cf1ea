"""The time steps of a study."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta


@dataclass(frozen=True)
class Horizon:
    """Equal steps from `start`, which may carry a UTC offset. A step is labelled by its start."""

    start: datetime
    steps: int
    step_minutes: float

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    def time(self, step: int) -> datetime:
        return self.start + timedelta(minutes=self.step_minutes * step)

    def window(self, first: int, steps: int) -> "Horizon":
        return replace(self, start=self.time(first), steps=steps)
