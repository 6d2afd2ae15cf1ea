"""Apply the first step of a cleared window to the outcome, and account for it."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.coordination.solution import DeviceResult, GridResult, Solution
from hierarchy.devices.base import Device
from hierarchy.devices.generators import Generators
from hierarchy.devices.microgrid import outcome
from hierarchy.devices.microgrid.known import KnownVehicles
from hierarchy.devices.renewables import Renewables
from hierarchy.devices.storage import Storage
from hierarchy.devices.supply import Supply
from hierarchy.grid.network import Costs
from hierarchy.results.violations import violations
from hierarchy.studies.rolling.windows import Carried, window
from hierarchy.topology.tree import Grid

GRID_VALUES = (
    *("price", "reactive_price", "voltage_pu", "angle_deg"),
    *("flow_mw", "import_mw", "import_mvar"),
)
SUMS = (
    *("cost", "supply_cost", "balancing_cost", "lost_load_cost", "charged_mwh"),
    *("unmet_charging_mwh", "shed_load_mwh", "deviation_mwh", "owed_mwh"),
)


@dataclass(frozen=True, eq=False)
class Applied:
    carried: Carried
    totals: dict[str, float]
    # Each quantity at this step, over all grids in their order. Devices' keys are `<kind>.<key>`.
    details: dict[str, Floats]


def apply_first_step(
    whole: Grid, now: Grid, carried: Carried, solution: Solution, horizon: Horizon, first: int
) -> Applied:
    """`now` is the window that `solution` cleared, and `whole` has the real limits."""
    hours, states = horizon.step_hours, iter(carried)
    following: Carried = []
    totals = dict.fromkeys(SUMS, 0.0)
    details: dict[str, list[Floats]] = defaultdict(list)
    grids, drawn = {}, {}
    for grid in now.walk():
        cleared = solution.grids[grid.name]
        grids[grid.name] = result = _first_step(cleared, horizon.steps)
        for key in GRID_VALUES:
            details[key].append(getattr(result, key)[:, 0])
        for index, device in enumerate(result.devices):
            values = {key: value[:, 0] for key, value in device.values.items()}
            if device.kind == "dc_line" and (lines := grid.network.dc_lines):
                cost = _rate(lines.cost, values["p"][: len(lines)])
                values["cost"] = np.concatenate([cost, 0 * cost])
            elif isinstance(batch := grid.batches[index], outcome.AnyMicrogrids):
                state = next(states)
                real, later = outcome.realise(
                    batch, cleared.devices[index].values, state, horizon, first
                )
                values |= _account(batch, real, values, result.price[batch.bus, 0], hours, totals)
                drawn[id(device)] = real.p_mw[:, None]
                following.append(later)
                if isinstance(batch, KnownVehicles):
                    order = np.argsort(batch.requests.row)
                    details["vehicle.power_mw"].append((later - state)[order] / hours)
            else:
                batch = batch.active_only() if result.model == "dc" else batch
                values["cost"] = _cost_rate(batch, values)
                following.append(_moved_on(batch, values, next(states)))
            if device.kind != "microgrid":
                totals["supply_cost"] += hours * values["cost"].sum()
            for key, value in values.items():
                details[f"{device.kind}.{key}"].append(value)
    totals["cost"] = totals["supply_cost"] + totals["balancing_cost"] + totals["lost_load_cost"]

    real_grid = window(whole, first, 1, carried, "planned")
    broken = violations(real_grid, replace(solution, grids=grids), lambda _, r: drawn[id(r)])
    totals |= {key: float(value[0]) for key, value in broken._asdict().items()}
    limits = [b.connection_mw for g in whole.walk() for b in _microgrids(g)]
    excess = [np.abs(p[:, 0]) - limit for p, limit in zip(drawn.values(), limits, strict=True)]
    totals["connection_excess_mw"] = float(np.concatenate([[0.0], *excess]).max())
    totals["violations"] += sum(
        int((over > 1e-3 * limit).sum()) for over, limit in zip(excess, limits, strict=True)
    )
    return Applied(following, totals, {key: np.concatenate(v) for key, v in details.items()})


def _microgrids(grid: Grid) -> list[outcome.AnyMicrogrids]:
    return [batch for batch in grid.batches if isinstance(batch, outcome.AnyMicrogrids)]


def _first_step(result: GridResult, steps: int) -> GridResult:
    def first(device: DeviceResult) -> DeviceResult:
        series = {k: v[:, :1] for k, v in device.values.items() if v.shape[1:] == (steps,)}
        return replace(device, values=series)

    arrays = {key: getattr(result, key)[:, :1] for key in GRID_VALUES}
    return replace(result, devices=tuple(map(first, result.devices)), **arrays)


def _account(
    batch: outcome.AnyMicrogrids,
    real: outcome.Realised,
    cleared: dict[str, Floats],
    price: Floats,
    hours: float,
    totals: dict[str, float],
) -> dict[str, Floats]:
    """Add the batch to `totals`, and return its realised values."""
    deviation = real.p_mw - cleared["p"]
    # Unmet charging counts when the vehicle leaves: until then a later window may make it up.
    shed = real.shed_load_mw + real.unmet_mwh / hours
    added = {
        "balancing_cost": hours * np.nan_to_num(price) * deviation,
        "lost_load_cost": hours * batch.lost_load_per_mwh * shed,
        "charged_mwh": hours * real.charging_mw,
        "unmet_charging_mwh": real.unmet_mwh,
        "shed_load_mwh": hours * real.shed_load_mw,
        "deviation_mwh": hours * np.abs(deviation),
        "owed_mwh": real.owed_mwh,
    }
    for key, value in added.items():
        totals[key] += float(value.sum())
    realised = real._asdict()
    return realised | {"shed_mw": shed, "cost": batch.lost_load_per_mwh * shed}


def _rate(costs: Costs, output: Floats) -> Floats:
    return costs.quadratic * output**2 + (costs.slope * output[:, None] + costs.offset).max(axis=1)


def _cost_rate(batch: Device, values: dict[str, Floats]) -> Floats:
    p = values["p"]
    if isinstance(batch, Generators):
        reactive = _rate(batch.units.reactive_cost, -np.nan_to_num(values["q"]))
        return _rate(batch.units.cost, -p) + reactive
    if isinstance(batch, Renewables):
        return -p * batch.cost_per_mwh[:, 0]
    if isinstance(batch, Supply):
        return -p * batch.price[:, 0]
    return np.zeros(len(batch))


def _moved_on(batch: Device, values: dict[str, Floats], state: Floats) -> Floats:
    # A solver may overstep a bound by its tolerance, which could make the next window infeasible.
    if isinstance(batch, Generators):
        return np.clip(-values["p"], batch.units.p_min_mw, batch.units.p_max_mw)
    if isinstance(batch, Supply) and batch.previous_mw is not None:
        return np.clip(-values["p"], batch.p_min_mw, batch.p_max_mw)
    if isinstance(batch, Storage):
        return np.clip(values["stored_mwh"], 0, batch.energy_mwh)
    return state
