"""The ends of a grid's DC lines, as its results see them. The flow models dispatch the lines."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hierarchy.devices.base import Cleared, Device, State, Step
from hierarchy.devices.kind import Kind, Output
from hierarchy.grid.network import DcLines

DC_LINE = Kind(
    name="dc_line",
    title="DC lines",
    dimension="dc_line_end",
    role="link",
    outputs={"dc_line_power": Output("p", "MW", "taken from the grid by a DC line")},
)


@dataclass(frozen=True, eq=False, kw_only=True)
class DcLineEnds(Device):
    """Every from end, and then every to end. The from end bears the line's cost."""

    kind: ClassVar[str] = DC_LINE.name
    lines: DcLines

    @classmethod
    def of(cls, grid: str, lines: DcLines) -> "DcLineEnds":
        names = [f"{grid}/{name} {end}" for end in ("from", "to") for name in lines.name]
        return cls(name=np.array(names), bus=np.r_[lines.from_bus, lines.to_bus], lines=lines)

    def apply(self, cleared: Cleared, state: State) -> Step:
        cost = self.lines.cost.rate(cleared.values["p"][: len(self.lines), 0])
        return Step(np.concatenate([cost, 0 * cost]))
