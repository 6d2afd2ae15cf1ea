"""What a market needs of a batch of devices, beyond what ADMM needs: an answer to prices alone."""

from abc import ABC, abstractmethod

import numpy as np

from gridnest_data.arrays import Floats


class Trader(ABC):
    """A `Responder` whose private decisions are one array, its plan.

    Plans form a convex set and the boundary is affine in them, so a mix of plans is a plan. If
    the trader is `separable`, each item and step decides alone and plans are (item, step, ...).
    """

    separable = False
    plan: Floats

    @abstractmethod
    def best_plan(self, price: Floats) -> Floats:
        """A plan that minimises `cost + price·boundary`. It depends on the price alone."""

    @abstractmethod
    def near_plan(self, price: Floats, target: Floats, penalty: Floats) -> Floats:
        """The plan behind `respond`."""

    @abstractmethod
    def boundary(self, plan: Floats) -> Floats:
        """(item, step, k)."""

    @abstractmethod
    def costs(self, plan: Floats) -> Floats:
        """(item, step) if separable, or else one column."""

    def outputs(self, plan: Floats) -> dict[str, Floats]:
        """`q` unless it is zero, and the model's outputs."""
        return {}

    def adopt(self, plan: Floats) -> None:
        """Make it the one that `cost` and `values` describe."""
        self.plan = plan

    def respond(self, price: Floats, target: Floats, penalty: Floats) -> Floats:
        self.plan = self.near_plan(price, target, penalty)
        return self.boundary(self.plan)

    def cost(self) -> float:
        return float(self.costs(self.plan).sum())

    def values(self) -> dict[str, Floats]:
        p = self.boundary(self.plan)[..., 0]
        found = {"p": p, "q": np.zeros_like(p), "cost": self.costs(self.plan).sum(axis=1)}
        return found | self.outputs(self.plan)

    def dual_function(self, price: Floats) -> float:
        plan = self.best_plan(price)
        return float(self.costs(plan).sum() + (price * self.boundary(plan)).sum())
