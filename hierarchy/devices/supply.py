"""An outside market at a bus."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hierarchy.devices.base import Device, DeviceModel
from hierarchy.grid.expressions import within
from stochastic.arrays import Floats
from stochastic.horizon import Horizon


@dataclass(frozen=True, eq=False, kw_only=True)
class Supply(Device):
    """Purchase g = -p in MW and h = -q in Mvar, each (item, step). A negative purchase is a sale.

    cost = Σ_t price·g,  p_min ≤ g ≤ p_max,  q_min ≤ h ≤ q_max;  limits may be infinite
    """

    kind: ClassVar[str] = "supply"
    price: Floats  # (item, step), per MWh
    p_min_mw: Floats
    p_max_mw: Floats
    q_min_mvar: Floats
    q_max_mvar: Floats

    def model(self, horizon: Horizon) -> DeviceModel:
        import cvxpy as cp

        g, h = cp.Variable(self.price.shape), cp.Variable(self.price.shape)
        limits = within("purchase", g, self.p_min_mw, self.p_max_mw)
        limits |= within("reactive purchase", h, self.q_min_mvar, self.q_max_mvar)
        return DeviceModel(-g, -h, cp.sum(cp.multiply(self.price, g), axis=1), limits)

    def size_mw(self) -> Floats:
        return np.where(np.isfinite(self.p_max_mw), np.abs(self.p_max_mw), 0.0)

    def typical_price(self) -> Floats:
        return np.abs(self.price).mean(axis=1)
