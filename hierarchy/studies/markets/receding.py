"""The real-time market's receding horizon: clear the rest of the day, apply one step, move on."""

from collections import Counter
from collections.abc import Callable
from dataclasses import astuple, fields, replace

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.coordination.market.clearing import Clearing
from hierarchy.coordination.market.solver import MarketSolver
from hierarchy.coordination.solution import DeviceResult, GridResult, Round, Traffic
from hierarchy.devices.base import Device
from hierarchy.devices.generators import Generators
from hierarchy.devices.market.appliances import Appliances
from hierarchy.devices.market.capability import CapabilityUnits
from hierarchy.devices.market.robust_offers import RobustOffers
from hierarchy.devices.market.stepwise import Stepwise
from hierarchy.devices.renewables import Renewables
from hierarchy.devices.supply import Supply
from hierarchy.operators.bidder import trader_of
from hierarchy.topology.tree import Grid


def next_window(grid: Grid, clearing: Clearing) -> Grid:
    """The grid once the first step of `clearing` has been applied."""
    results = iter(clearing.grids[grid.name].devices)

    def moved(device: Device) -> Device:
        values = next(results).values
        if isinstance(device, Appliances):
            return device.after(np.nan_to_num(values["used_kw"]))
        if isinstance(device, RobustOffers):
            return device.since(1)
        if isinstance(device, Supply):
            return replace(device, price=device.price[:, 1:])
        if isinstance(device, Renewables):
            rest = device.available_mw[:, 1:], device.cost_per_mwh[:, 1:]
            return replace(device, available_mw=rest[0], cost_per_mwh=rest[1])
        return device

    return replace(
        grid,
        load_mw=grid.load_mw[:, 1:],
        load_mvar=grid.load_mvar[:, 1:],
        independents=tuple(map(moved, grid.independents)),
    )


def clear_day(
    solver: MarketSolver,
    grid: Grid,
    horizon: Horizon,
    observer: Callable[[int, Round], None],
) -> Clearing:
    """The steps that were applied, as one result."""
    window, applied = grid, []
    for step in range(horizon.steps):
        clearing = solver.solve(lambda round_, _, step=step: observer(step, round_))
        applied.append(_first_step(grid.name, clearing))
        if left := horizon.steps - step - 1:
            window = next_window(window, clearing)
            solver.advance(window, horizon.window(step + 1, left))
    return _stitched(grid, horizon, applied)


def _first_step(name: str, clearing: Clearing) -> Clearing:
    def first(values: dict[str, Floats]) -> dict[str, Floats]:
        kept = {key: v for key, v in values.items() if key not in ("cost", "used_kw")}
        return {key: v.reshape(len(v), -1)[:, :1].copy() for key, v in kept.items()}

    result = clearing.grids[name]
    arrays = {key: v for key, v in vars(result).items() if isinstance(v, np.ndarray)}
    devices = tuple(replace(device, values=first(device.values)) for device in result.devices)
    return replace(
        clearing,
        grids={name: replace(result, devices=devices, **first(arrays))},  # type: ignore[arg-type]
        shortage_price=clearing.shortage_price[:, :1].copy(),
        worst_voltage_pu=clearing.worst_voltage_pu[:, :1].copy(),
    )


def _stitched(grid: Grid, horizon: Horizon, applied: list[Clearing]) -> Clearing:
    results, devices = [clearing.grids[grid.name] for clearing in applied], []
    for i, device in enumerate(grid.batches):
        steps = [result.devices[i].values for result in results]
        values = {key: np.hstack([step[key] for step in steps]) for key in steps[0]}
        values["cost"] = _realised_cost(device, values, horizon)
        devices.append(DeviceResult(device.kind, device.name, device.bus, values))
    keys = [field.name for field in fields(GridResult) if field.name not in ("model", "devices")]
    arrays = {key: np.hstack([getattr(result, key) for result in results]) for key in keys}
    rounds = [round_ for clearing in applied for round_ in clearing.rounds]
    statuses = Counter(clearing.status for clearing in applied)
    traffic = {
        tier: Traffic(*map(sum, zip(*(astuple(c.traffic[tier]) for c in applied), strict=True)))
        for tier in applied[0].traffic
    }
    return Clearing(
        status="not_converged" if statuses["not_converged"] else "converged",
        objective=sum(device.values["cost"].sum() for device in devices) * horizon.step_hours,
        grids={grid.name: GridResult(model=results[0].model, devices=tuple(devices), **arrays)},
        operators=applied[0].operators,
        build_seconds=sum(clearing.build_seconds for clearing in applied),
        solve_seconds=sum(clearing.solve_seconds for clearing in applied),
        rounds=tuple(
            replace(round_, number=i, mean_price=()) for i, round_ in enumerate(rounds, 1)
        ),
        traffic=traffic,
        rounds_by_step=tuple(len(clearing.rounds) for clearing in applied),
        paper_rule_rounds_by_step=tuple(clearing.paper_rule_round for clearing in applied),
        shortage_price=np.hstack([clearing.shortage_price for clearing in applied]),
        worst_voltage_pu=np.hstack([clearing.worst_voltage_pu for clearing in applied]),
    )


def _realised_cost(device: Device, values: dict[str, Floats], horizon: Horizon) -> Floats:
    """The cost of the steps that were applied, per item."""
    if isinstance(device, Appliances):
        return values.pop("first_cost").sum(axis=1)
    plan, reactive = -values["p"], 0.0
    if isinstance(device, CapabilityUnits):
        plan = np.stack([plan, -values["q"], values["reserve_mw"]], axis=-1)
    if isinstance(device, Generators):
        as_active = replace(device.units, cost=device.units.reactive_cost)
        reactive = Stepwise.of_units(as_active, np.inf).costs(-values["q"]).sum(axis=1)
    return trader_of(device, horizon, 1, np.inf).costs(plan).sum(axis=1) + reactive
