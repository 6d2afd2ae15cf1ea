"""What producers pay for the risk of their shortage, added to a solution."""

from dataclasses import replace
from typing import TypeVar

from gridnest_data.arrays import Floats
from hierarchy.coordination.market.clearing import Clearing
from hierarchy.coordination.solution import Solution
from hierarchy.devices.market.capability import CapabilityUnits
from hierarchy.devices.market.cvar_offers import CvarOffers
from hierarchy.devices.market.robust_offers import RobustOffers
from hierarchy.topology.tree import Grid

AnySolution = TypeVar("AnySolution", bound=Solution)


def with_penalties(top: Grid, solution: AnySolution) -> AnySolution:
    """Give market producers `penalty_price`, `shortage_mw`, `penalty` and `risk_cost`."""
    grids = dict(solution.grids)
    for grid in top.walk():
        result = grids[grid.name]
        on_voltage = solution.shortage_price if isinstance(solution, Clearing) else 0 * result.price
        devices = list(result.devices)
        for i, device in enumerate(grid.batches):
            if isinstance(device, CvarOffers | RobustOffers | CapabilityUnits):
                values = devices[i].values
                terms = _terms(device, values, result.price[device.bus], on_voltage[device.bus])
                terms["penalty"] = terms["penalty_price"] * terms["shortage_mw"]
                devices[i] = replace(devices[i], values=values | terms)
        grids[grid.name] = replace(result, devices=tuple(devices))
    return replace(solution, grids=grids)


def _terms(
    device: CvarOffers | RobustOffers | CapabilityUnits,
    values: dict[str, Floats],
    price: Floats,
    on_voltage: Floats,
) -> dict[str, Floats]:
    output = -values["p"]
    if isinstance(device, CvarOffers):
        return {
            "penalty_price": device.penalty_price(price, output),
            "shortage_mw": device.shortage_at_risk_mw(output),
            "risk_cost": values["cost"],
        }
    if isinstance(device, RobustOffers):
        shortage = output - device.low_mw
        return {
            "penalty_price": on_voltage + device.risk_price[:, None],
            "shortage_mw": shortage,
            "risk_cost": device.risk_price * shortage.sum(axis=1),
        }
    return {"penalty_price": on_voltage, "shortage_mw": output - device.most_mw(-values["q"])}
