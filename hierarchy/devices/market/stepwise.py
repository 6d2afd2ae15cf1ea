"""Producers whose every step stands alone, in closed form."""

from dataclasses import dataclass

import numpy as np

from gridnest_data.arrays import Floats
from hierarchy.devices.market.trader import Trader
from hierarchy.grid.network import Units


@dataclass(eq=False)
class Stepwise(Trader):
    """Output g = -p in MW, the plan, with cost `quadratic·g² + max_k(slope_k·g + offset_k)`.

    Line k is the highest up to `end_k`. The bounds and `quadratic` broadcast to (item, step), and
    the lines to (item, step, line).
    """

    low_mw: Floats
    high_mw: Floats
    quadratic: Floats
    slope: Floats
    offset: Floats
    end_mw: Floats
    separable = True

    @classmethod
    def of_units(cls, units: Units, reach_mw: float) -> "Stepwise":
        """Generators without ramps or reactive power. `reach_mw` stands in for infinite limits."""
        slope, offset = units.cost.slope[:, None], units.cost.offset[:, None]
        low, high = (finite(limit, reach_mw) for limit in (units.p_min_mw, units.p_max_mw))
        return cls(low, high, units.cost.quadratic[:, None], slope, offset, _ends(slope, offset))

    @classmethod
    def at_price(cls, price: Floats, low_mw: Floats, high_mw: Floats) -> "Stepwise":
        return cls(low_mw, high_mw, np.zeros(1), price[..., None], np.zeros(1), np.full(1, np.inf))

    def best_plan(self, price: Floats) -> Floats:
        return self._least(price, 2 * self.quadratic[..., None])

    def near_plan(self, price: Floats, target: Floats, penalty: Floats) -> Floats:
        weight = penalty[..., 0]
        return self._least(price - weight * target, 2 * self.quadratic[..., None] + weight)

    def _least(self, reward: Floats, curvature: Floats) -> Floats:
        margin = reward - self.slope
        with np.errstate(divide="ignore", invalid="ignore"):
            on_line = np.where(margin == 0, 0.0, margin / curvature)
        return np.clip(np.minimum(on_line, self.end_mw).max(axis=-1), self.low_mw, self.high_mw)

    def boundary(self, plan: Floats) -> Floats:
        return -plan[..., None]

    def costs(self, plan: Floats) -> Floats:
        return self.quadratic * plan**2 + (self.slope * plan[..., None] + self.offset).max(axis=-1)


def finite(limit_mw: Floats, reach_mw: float) -> Floats:
    """Limits per item as a column. An answer to a price alone needs them to be finite."""
    return np.nan_to_num(limit_mw, posinf=reach_mw, neginf=-reach_mw)[:, None]


def _ends(slope: Floats, offset: Floats) -> Floats:
    """Where a steeper line first overtakes each line. Lines are on the last axis, in any order."""
    steeper = slope[..., None, :] - slope[..., None]
    lead = offset[..., None] - offset[..., None, :]
    crossing = np.divide(lead, steeper, out=np.full(steeper.shape, np.inf), where=steeper > 0)
    return crossing.min(axis=-1)
