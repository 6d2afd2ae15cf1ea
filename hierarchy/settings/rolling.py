"""Settings of the rolling study. `horizon.steps` is the length of each window."""

from typing import Literal

from pydantic import Field

from gridnest_data.section import Section

MAX_CLEARINGS = 10_000


class RollingSettings(Section):
    steps: int = Field(default=24, ge=1, le=MAX_CLEARINGS)  # how often the market clears
    warm_start: bool = True
    baselines: tuple[Literal["uncontrolled", "foresight"], ...] = ("uncontrolled", "foresight")
