"""Renewable offers inside an ellipsoid or a budget of uncertainty."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.devices.base import Cleared, Device, DeviceModel, Policy, State, Step
from hierarchy.devices.kind import Kind, Output, Values
from hierarchy.devices.market.kinds import penalised
from hierarchy.devices.market.trader import Trader
from hierarchy.grid.expressions import scaled
from hierarchy.grid.quantities import SHORTAGE, Quantities


@dataclass(frozen=True, eq=False, kw_only=True)
class RobustOffers(Device):
    """Offer g = -p in MW, (plant, step), at unity power factor, with low ≤ g ≤ high.

    ellipsoid:  Σ_t ((mean - g)/(mean - low))² ≤ Δ
    budget:     Σ_t (high - g)/(high - low) ≤ Δ
    cost = Σ_t discomfort·(mean - g)² + risk_price·(g - low)

    The worst shortage is g - low. A step whose range is empty takes none of the budget Δ.
    """

    kind: ClassVar[str] = "offer"
    form: Literal["ellipsoid", "budget"]
    low_mw: Floats
    mean_mw: Floats
    high_mw: Floats
    actual_mw: Floats  # what the day brings; no model reads it
    budget: Floats  # NaN for the square root of the number of steps, inf if free
    discomfort: Floats  # money per hour and MW²
    risk_price: Floats  # per MWh

    def foreseen(self) -> "RobustOffers":
        known = self.actual_mw
        return replace(self, low_mw=known, mean_mw=known, high_mw=known)

    def shape(self) -> tuple[Floats, Floats, Floats]:
        """The set's centre and width per step, and each plant's budget."""
        centre = self.mean_mw if self.form == "ellipsoid" else self.high_mw
        steps = centre.shape[1]
        budget = np.where(np.isnan(self.budget), np.sqrt(steps), np.minimum(self.budget, steps))
        return centre, centre - self.low_mw, budget

    def model(self, horizon: Horizon) -> DeviceModel:
        import cvxpy as cp

        centre, width, budget = self.shape()
        fall = cp.Variable(centre.shape)  # below the centre, in widths
        g = centre - cp.multiply(width, fall)
        if self.form == "ellipsoid":
            room = _per_width(self.high_mw - centre, width)
            limits = {"highest output": fall >= -room}
            limits["ellipsoid"] = cp.SOC(np.sqrt(budget), fall, axis=1)
        else:
            limits = {"highest output": fall >= 0, "budget": cp.sum(fall, axis=1) <= budget}
        limits["lowest output"] = fall <= 1
        rate = scaled(self.risk_price, g - self.low_mw)
        if self.discomfort.any():
            rate = rate + cp.square(scaled(np.sqrt(self.discomfort), self.mean_mw - g))
        zero = cp.Constant(np.zeros(centre.shape))
        return DeviceModel(
            -g, zero, cp.sum(rate, axis=1), limits, further={SHORTAGE: g - self.low_mw}
        )

    def responder(self, horizon: Horizon) -> Trader | None:
        return None if self.quantities() else self.trader(horizon, 1)

    def trader(self, horizon: Horizon, width: int) -> Trader:
        """The responder on P alone, from which the shortage follows."""
        return _Producer(self)

    def tan_phi(self) -> Floats:
        return np.zeros(len(self))

    def forecast(self, horizon: Horizon) -> Floats:
        return -self.shape()[0]

    def size_mw(self) -> Floats:
        return self.high_mw.max(axis=1)

    def rate(self, offer_mw: Floats) -> Floats:
        discomfort = self.discomfort[:, None] * (self.mean_mw - offer_mw) ** 2
        return discomfort + self.risk_price[:, None] * (offer_mw - self.low_mw)

    def declare(self, kind: Kind) -> Kind:
        return kind.extended(
            outputs={"actual_output": Output("actual_mw", "MW", "what the day brings")}
        )

    def priced(self, values: Values, prices: Values) -> Values:
        shortage = -values["p"] - self.low_mw
        price = prices.get(SHORTAGE.price, 0 * shortage) + self.risk_price[:, None]
        return (
            values
            | penalised(price, shortage)
            | {
                "risk_cost": self.risk_price * shortage.sum(axis=1),
                "min_mw": self.low_mw,
                "mean_mw": self.mean_mw,
                "max_mw": self.high_mw,
                "actual_mw": self.actual_mw,
            }
        )

    def window(self, first: int, steps: int, state: State, policy: Policy) -> Self:
        keys = "low_mw", "mean_mw", "high_mw", "actual_mw"
        return replace(self, **{key: getattr(self, key)[:, first : first + steps] for key in keys})

    def apply(self, cleared: Cleared, state: State) -> Step:
        return Step(self.rate(-cleared.values["p"])[:, 0])


class SecuredOffers(RobustOffers):
    """On a grid that is secured against a shortage, they pay for theirs."""

    def quantities(self) -> Quantities:
        return (SHORTAGE,)


def _per_width(values: Floats, width: Floats) -> Floats:
    return np.divide(values, width, out=np.zeros_like(width), where=width > 0)


class _Producer(Trader):
    """The plan is the offer. One multiplier per plant prices its budget."""

    def __init__(self, offers: RobustOffers) -> None:
        self.offers = offers
        self.centre, self.width, self.budget = offers.shape()

    def best_plan(self, price: Floats) -> Floats:
        return self._least(price[..., 0], 0.0)

    def near_plan(self, price: Floats, target: Floats, penalty: Floats) -> Floats:
        weight = penalty[..., 0, 0]
        return self._least(price[..., 0] - weight * target[..., 0], weight)

    def _least(self, reward: Floats, weight: Floats | float) -> Floats:
        from hierarchy.devices.market.kernels import spend_budget

        offers, centre, width = self.offers, self.centre, self.width
        bend = 2 * offers.discomfort[:, None]
        # The slope and curvature of the objective in the fall below the centre, in widths.
        rise = offers.risk_price[:, None] + bend * (centre - offers.mean_mw) + weight * centre
        fall = spend_budget(
            (reward - rise) * width,
            (bend + weight) * width**2,
            -_per_width(offers.high_mw - centre, width),
            self.budget,
            offers.form == "ellipsoid",
        )
        return centre - width * fall

    def boundary(self, plan: Floats) -> Floats:
        return -plan[..., None]

    def costs(self, plan: Floats) -> Floats:
        return self.offers.rate(plan).sum(axis=1, keepdims=True)
