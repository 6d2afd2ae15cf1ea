"""The compiled proximal step of a batch of microgrids, on a boundary of P alone."""

from typing import TYPE_CHECKING

from aggregation.response import Response
from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.solvers.standard_form import SolveFailed

if TYPE_CHECKING:
    from aggregation.battery_response import BatteryResponse
    from hierarchy.devices.microgrid.prepared import PreparedMicrogrids

# The response with batteries solves dense systems, and past this is no quicker than Clarabel.
MAX_BATTERY_STEPS = 48


def compiled_responder(
    device: "PreparedMicrogrids", horizon: Horizon
) -> "MicrogridResponder | None":
    """None where the batteries need the general solver."""
    if device.stores is None:
        return MicrogridResponder(device, Response(device.demand))
    if horizon.steps > MAX_BATTERY_STEPS:
        return None
    from aggregation.battery_response import BatteryResponse

    response = BatteryResponse(device.demand, device.stores.pool(len(device), horizon.step_hours))
    return MicrogridResponder(device, response) if response.can_start else None


class MicrogridResponder:
    def __init__(
        self, device: "PreparedMicrogrids", response: "Response | BatteryResponse"
    ) -> None:
        self._device, self._response = device, response
        self._p = device.demand.load_mw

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
        if stores := self._device.stores:
            side_by_side = stores.side_by_side(len(p))
            for key in ("unit_charge_mw", "unit_discharge_mw"):
                parts[key] = (side_by_side @ parts[key]).reshape(len(p), -1)
        q = self._device.tan_phi()[:, None] * p
        return {"p": p, "q": q, "cost": self._response.cost()} | parts

    def lowest(self, price: Floats) -> float:
        return float(self._response.lowest(price.reshape(self._p.shape)).sum())
