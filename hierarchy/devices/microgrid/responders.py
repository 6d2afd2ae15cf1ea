"""The compiled proximal step of a batch of microgrids, on a boundary of P alone."""

from typing import TYPE_CHECKING

from aggregation.demand import Demand
from aggregation.response import Response
from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.devices.microgrid.stores import Stores
from hierarchy.solvers.standard_form import SolveFailed

if TYPE_CHECKING:
    from aggregation.battery_response import BatteryResponse

# The response with batteries solves dense systems, and past this is no quicker than Clarabel.
MAX_BATTERY_STEPS = 48


def compiled_responder(
    demand: Demand, stores: Stores | None, tan_phi: Floats, horizon: Horizon
) -> "MicrogridResponder | None":
    """None where the batteries need the general solver."""
    if stores is None:
        return MicrogridResponder(demand, stores, tan_phi, Response(demand))
    if horizon.steps > MAX_BATTERY_STEPS:
        return None
    from aggregation.battery_response import BatteryResponse

    response = BatteryResponse(demand, stores.pool(len(tan_phi), horizon.step_hours))
    return MicrogridResponder(demand, stores, tan_phi, response) if response.can_start else None


class MicrogridResponder:
    def __init__(
        self,
        demand: Demand,
        stores: Stores | None,
        tan_phi: Floats,
        response: "Response | BatteryResponse",
    ) -> None:
        self._stores, self._tan_phi, self._response = stores, tan_phi, response
        self._p = demand.load_mw

    def respond(self, price: Floats, target: Floats, penalty: Floats) -> Floats:
        shape = self._p.shape
        try:
            self._p = self._response.respond(
                price.reshape(shape), target.reshape(shape), penalty.reshape(shape)
            )
        except ArithmeticError as error:
            raise SolveFailed(str(error)) from None
        return self._p[:, :, None]

    def cost(self) -> float:
        return float(self._response.cost().sum())

    def values(self) -> dict[str, Floats]:
        p, parts = self._p.copy(), self._response.parts()
        if stores := self._stores:
            side_by_side = stores.side_by_side(len(p))
            for key in ("unit_charge_mw", "unit_discharge_mw"):
                parts[key] = (side_by_side @ parts[key]).reshape(len(p), -1)
        q = self._tan_phi[:, None] * p
        return {"p": p, "q": q, "cost": self._response.cost()} | parts

    def dual_function(self, price: Floats) -> float:
        return float(self._response.dual_function(price.reshape(self._p.shape)).sum())
