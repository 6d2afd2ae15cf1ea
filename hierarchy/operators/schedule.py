"""What an operator hands in once the rounds are over."""

from dataclasses import dataclass, field

import numpy as np

from stochastic.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Entries:
    """Named arrays with one row for each row of `origin` (see `Scope` and `Placed`)."""

    origin: Ints
    values: dict[str, Floats]


@dataclass(eq=False)
class Schedule:
    """Value names are the fields of `GridResult`, or a device's own."""

    buses: list[Entries] = field(default_factory=list)
    branches: list[Entries] = field(default_factory=list)
    imports: list[Entries] = field(default_factory=list)  # entries for one bus add up
    devices: list[Entries] = field(default_factory=list)
    dc_lines: list[Entries] = field(default_factory=list)  # origin: (grid, line, end)
    effort: dict[str, Floats] = field(default_factory=dict)  # by tier: messages, bytes, seconds

    def count(self, tier: str, messages: float = 0, size: float = 0, seconds: float = 0) -> None:
        self.effort[tier] = self.effort.get(tier, 0) + np.array([messages, size, seconds], float)

    def extend(self, other: "Schedule") -> None:
        for key in ("buses", "branches", "imports", "devices", "dc_lines"):
            getattr(self, key).extend(getattr(other, key))
        for tier, effort in other.effort.items():
            self.count(tier, *effort)
