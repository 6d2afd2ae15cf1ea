"""What a market clears, and what it returns."""

from dataclasses import dataclass

from hierarchy.coordination.solution import Solution
from hierarchy.devices.base import Device
from hierarchy.topology.tree import Grid
from stochastic.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Clearing(Solution):
    shortage_price: Floats  # (bus, step): the cost of one more MW of worst shortage
    worst_voltage_pu: Floats  # in the worst shortage; NaN unless the market secures it
    paper_rule_round: int | None = None  # the first round that the papers' rule would accept
    # A receding horizon has one clearing for each step.
    rounds_by_step: tuple[int, ...] = ()
    paper_rule_rounds_by_step: tuple[int | None, ...] = ()


def batches(grid: Grid) -> tuple[Device, ...]:
    """The grid's participants, in the order of its results."""
    return (*grid.devices, *grid.microgrids, *grid.independents)
