"""What a market clears, and what it returns."""

from dataclasses import dataclass

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.coordination.assemble import assemble
from hierarchy.coordination.market.coupling import width_of
from hierarchy.coordination.solution import DeviceResult, GridResult, Solution
from hierarchy.devices.market.capability import CapabilityUnits
from hierarchy.devices.supply import Supply
from hierarchy.grid.flow.linearised import LinearGrid
from hierarchy.operators.schedule import Schedule
from hierarchy.settings.solving import NetworkSettings
from hierarchy.topology.tree import Grid


@dataclass(frozen=True, eq=False, kw_only=True)
class Clearing(Solution):
    shortage_price: Floats  # (bus, step): the cost of one more MW of worst shortage
    worst_voltage_pu: Floats  # in the worst shortage; NaN unless the market secures it
    paper_rule_round: int | None = None  # the first round that the papers' rule would accept
    # A receding horizon has one clearing for each step.
    rounds_by_step: tuple[int, ...] = ()
    paper_rule_rounds_by_step: tuple[int | None, ...] = ()


def cleared(
    grid: Grid,
    horizon: Horizon,
    lines: LinearGrid,
    schedule: Schedule,
    withdrawal: Floats,
    prices: Floats,
) -> Clearing:
    """From each batch's values. Withdrawals and prices stack P, Q and shortage by bus."""
    found = assemble(grid, NetworkSettings(), schedule)[grid.name].devices
    values = [device.values for device in found]
    price, reactive_price, shortage_price = np.split(prices, 3)
    active, reactive, shortage = np.split(withdrawal.copy(), 3)
    for device, own in zip(grid.batches, values, strict=True):
        if lines.secure and isinstance(device, CapabilityUnits):
            # A reserve without a price is arbitrary. In a shortage all headroom is there.
            headroom = device.most_mw(-own["q"]) + own["p"]
            np.add.at(shortage, device.bus, own["reserve_mw"] - headroom)
    state, unknown = lines.state(np.r_[active, reactive, shortage]), np.full(price.shape, np.nan)
    devices, voltage = [], lines.voltage_pu(state)
    for device, own in zip(grid.batches, values, strict=True):
        if isinstance(device, Supply) and lines.is_ac and width_of(device, lines) == 1:
            own = own | {"q": -(lines.outflow_mvar(state) + reactive)[device.bus]}
        devices.append(DeviceResult(device.kind, device.name, device.bus, own))
    result = GridResult(
        model="linear" if lines.is_ac else "dc",
        price=price,
        reactive_price=reactive_price if lines.is_ac else unknown,
        voltage_pu=voltage,
        angle_deg=np.degrees(lines.angle_rad(state)),
        flow_mw=lines.flow_mw(state),
        import_mw=np.zeros_like(price),
        import_mvar=np.zeros_like(price),
        devices=tuple(devices),
    )
    worst = np.minimum(voltage, lines.voltage_pu(state, worst=True)) if lines.secure else unknown
    return Clearing(
        status="converged",
        objective=float(sum(own["cost"].sum() for own in values)) * horizon.step_hours,
        grids={grid.name: result},
        operators={"tso": int(not lines.is_ac), "dso": int(lines.is_ac), "microgrid": 0},
        build_seconds=0.0,
        solve_seconds=0.0,
        shortage_price=shortage_price,
        worst_voltage_pu=worst,
    )
