"""Generators with the capability curve of a synchronous machine."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.devices.base import Cleared, Device, DeviceModel, Policy, State, Step
from hierarchy.devices.kind import Values
from hierarchy.devices.market.kinds import penalised
from hierarchy.devices.market.trader import Trader
from hierarchy.grid.expressions import repeated, scaled
from hierarchy.grid.quantities import SHORTAGE, Quantities

# Centre on the Q axis and radius, in ratings, of the armature, field and end-region limits.
# The field circle is that of a machine with X_s = 1.8 pu, and meets the armature circle at a power
# factor of 0.85. It caps Q, so its centre is below the origin; the end region's is above.
CIRCLES = np.array([(0.0, 1.0), (-0.556, 1.376), (1.5, 1.95)])
Q_RANGE = (CIRCLES[:, 0] - CIRCLES[:, 1]).max(), CIRCLES.sum(axis=1).min()


@dataclass(frozen=True, eq=False, kw_only=True)
class CapabilityUnits(Device):
    """Output g = -p in MW, h = -q in Mvar and reserve r in MW, each (unit, step).

    cost = Σ_t quadratic·g² + slope·g,  g ≥ 0,  r ≥ 0
    (g + r)² + (h - centre·rating)² ≤ (radius·rating)²  for each of `CIRCLES`

    Their worst shortage is -r.
    """

    kind: ClassVar[str] = "unit"
    rating_mva: Floats
    quadratic: Floats
    slope: Floats

    def model(self, horizon: Horizon) -> DeviceModel:
        import cvxpy as cp

        shape = len(self), horizon.steps
        output, reactive, reserve = (cp.Variable(shape) for _ in range(3))  # in ratings
        limits: dict[str, cp.Constraint] = {"no output": output >= 0, "no reserve": reserve >= 0}
        names = "armature current", "field current", "under-excitation"
        for name, (centre, radius) in zip(names, CIRCLES, strict=True):
            point = [cp.vec(part, order="C") for part in (output + reserve, reactive - centre)]
            limits[name] = cp.SOC(np.full(output.size, radius), cp.vstack(point), axis=0)
        g, h, r = (scaled(self.rating_mva, part) for part in (output, reactive, reserve))
        rate = scaled(self.quadratic * self.rating_mva**2, cp.square(output)) + scaled(
            self.slope, g
        )
        return DeviceModel(-g, -h, cp.sum(rate, axis=1), limits, {"reserve_mw": r}, {SHORTAGE: -r})

    def responder(self, horizon: Horizon) -> Trader:
        return self.trader(horizon, 2 + len(self.quantities()))

    def trader(self, horizon: Horizon, width: int) -> Trader:
        """The responder on the first `width` of P, Q and shortage."""
        return _Machine(self, horizon.steps, width)

    def most_mw(self, output_mvar: Floats) -> Floats:
        """The highest active output at a reactive one, (unit, step)."""
        rating = self.rating_mva[:, None]
        squares = CIRCLES[:, 1] ** 2 - ((output_mvar / rating)[..., None] - CIRCLES[:, 0]) ** 2
        return rating * np.sqrt(np.maximum(squares.min(axis=-1), 0))

    def forecast(self, horizon: Horizon) -> Floats:
        return repeated(-self.rating_mva / 2, horizon.steps)

    def size_mw(self) -> Floats:
        return self.rating_mva

    def typical_price(self) -> Floats:
        return self.slope + self.quadratic * self.rating_mva

    def rate(self, output_mw: Floats) -> Floats:
        return self.quadratic[:, None] * output_mw**2 + self.slope[:, None] * output_mw

    def priced(self, values: Values, prices: Values) -> Values:
        """All headroom counts as reserve."""
        shortage_mw = -values["p"] - self.most_mw(-values["q"])
        return values | penalised(prices.get(SHORTAGE.price, 0 * shortage_mw), shortage_mw)

    def window(self, first: int, steps: int, state: State, policy: Policy) -> Self:
        return self

    def apply(self, cleared: Cleared, state: State) -> Step:
        return Step(self.rate(-cleared.values["p"])[:, 0])


class SecuredUnits(CapabilityUnits):
    """On a grid that is secured against a shortage, they sell their reserve."""

    def quantities(self) -> Quantities:
        return (SHORTAGE,)


class _Machine(Trader):
    """The plan is (unit, step, 3): output, reactive output and reserve."""

    separable = True

    def __init__(self, units: CapabilityUnits, steps: int, width: int) -> None:
        self.units, self.shape, self.width = units, (len(units), steps, 3), width

    def best_plan(self, price: Floats) -> Floats:
        return self.near_plan(price, np.zeros_like(price), np.zeros((*price.shape, self.width)))

    def near_plan(self, price: Floats, target: Floats, penalty: Floats) -> Floats:
        from hierarchy.devices.market.kernels import load_machines

        units, k = self.units, self.width
        slope, curvature = np.zeros(self.shape), np.zeros((*self.shape, 3))
        slope[..., :k] = (penalty @ target[..., None])[..., 0] - price
        curvature[..., :k, :k] = penalty
        slope[..., 0] += units.slope[:, None]
        curvature[..., 0, 0] += 2 * units.quadratic[:, None]
        rating = units.rating_mva[:, None, None]
        return rating * load_machines(slope, curvature * rating[..., None], CIRCLES, *Q_RANGE)

    def boundary(self, plan: Floats) -> Floats:
        return -plan[..., : self.width]

    def costs(self, plan: Floats) -> Floats:
        return self.units.rate(plan[..., 0])

    def outputs(self, plan: Floats) -> dict[str, Floats]:
        _, reactive, reserve = plan.transpose(2, 0, 1)
        return {"q": -reactive, "reserve_mw": reserve}
