"""What every device offers to the operators.

One sign convention holds for devices and boundaries: consumption is positive. Power is in MW and
Mvar, arrays are (item, step), and prices are per MWh. Costs are rates summed over the steps, so
money is `cost · step_hours`; that keeps multipliers equal to prices.
"""

import pickle
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from gridnest_data.arrays import Floats, Ints
from gridnest_data.horizon import Horizon
from hierarchy.rows import Rows

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True)
class DeviceModel:
    """The cvxpy statement of a batch of devices. It holds no Parameters and no integers."""

    p: "cp.Expression"
    q: "cp.Expression"
    cost: "cp.Expression"  # (item,), convex
    # Keyed by the limit's name in a diagnosis; where possible shaped (item, step) and in MW.
    constraints: dict[str, "cp.Constraint"]
    outputs: dict[str, "cp.Expression"] = field(default_factory=dict)  # first axis: item


class Responder(Protocol):
    """A batch of devices that each solve for themselves, on a boundary of width k.

    The boundary is P alone (k = 1) if the devices state `tan_phi`, and otherwise P and Q (k = 2).
    """

    def respond(self, price: Floats, target: Floats, penalty: Floats) -> Floats:
        """Minimise `cost(x) + price·x + ½(x - target)ᵀ·penalty·(x - target)` and return x.

        `price`, `target` and x are (item, step, k); `penalty` is (item, step, k, k) and definite.
        """

    def cost(self) -> float:
        """The total cost of the last response."""

    def values(self) -> dict[str, Floats]:
        """`p`, `q`, `cost` and the model's outputs at the last response."""

    def lowest(self, price: Floats) -> float:
        """The least total of `cost(x) + price·x`, or a lower bound on it. It changes no state."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Device(Rows):
    """A batch of like devices as plain data, named `<grid>/<id>`. Batches of one class stack."""

    kind: ClassVar[str]  # the dimension of its results
    bus: Ints

    def prepared(self, horizon: Horizon) -> "Device":
        """The device ready to model. A recipe samples here, in the process of its operator."""
        return self

    def stack_key(self) -> object:
        """Equal for batches that `stack` can join: those that differ in their rows alone."""
        shared = {k: v for k, v in vars(self).items() if not isinstance(v, np.ndarray | Rows)}
        return type(self), pickle.dumps(shared)

    def active_only(self) -> "Device":
        """The device on a grid whose flow model has no reactive power."""
        return self

    def model(self, horizon: Horizon) -> DeviceModel:
        raise NotImplementedError

    def responder(self, horizon: Horizon) -> Responder | None:
        """A fast path for `model`, if this batch has one."""
        return None

    def tan_phi(self) -> Floats | None:
        """Q over P for each item, or None if Q is free. A recipe knows it without sampling."""
        return None

    def forecast(self, horizon: Horizon) -> Floats:
        """A guess of P, (item, step), from which a negotiation starts."""
        return np.zeros((len(self), horizon.steps))

    def size_mw(self) -> Floats:
        """A typical magnitude of each item's power. Residuals and penalties are relative to it."""
        raise NotImplementedError

    def typical_price(self) -> Floats | None:
        """What each item usually asks for a MWh, if it sells. It seeds the first price."""
        return None

    def report(self, values: dict[str, Floats], horizon: Horizon) -> dict[str, Any]:
        """Arrays for the results, one row per item, from `p`, `q`, `cost` and the outputs."""
        return values
