"""A solution as one labelled dataset."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from gridnest_data.arrays import Floats, Texts
from gridnest_data.horizon import Horizon
from hierarchy.coordination.solution import DeviceResult, GridResult, Solution
from hierarchy.devices.microgrid.known import KnownVehicles, vehicle_power
from hierarchy.results.audit_flows import replay
from hierarchy.results.layout import tree_arrays
from hierarchy.results.merged_buses import unmerged
from hierarchy.results.variables import VARIABLES, labelled
from hierarchy.topology.plants import labels
from hierarchy.topology.renumbering import as_filed
from hierarchy.topology.tree import Grid

Arrays = dict[str, Any]  # by variable, one row per item

_GENERATOR_KINDS = {
    "generator": "thermal",
    "unit": "thermal",
    "renewable": "renewable",
    "offer": "renewable",
    "supply": "supply",
}
# By kind of device: its dimension, and the device's value behind each variable.
_CONSUMERS = {
    "storage": ("storage", {"storage_power": "p", "storage_energy": "stored_mwh"}),
    "aggregator": ("aggregator", {"aggregator_demand": "p"}),
    "dc_line": ("dc_line_end", {"dc_line_power": "p"}),
    "microgrid": (
        "microgrid",
        {
            "microgrid_demand": "p",
            "shed": "shed_mw",
            "microgrid_min": "min_mw",
            "microgrid_max": "max_mw",
            "microgrid_base": "base_mw",
            "microgrid_uncontrolled": "uncontrolled_mw",
            "charging": "charging_mw",
            "charging_min": "charging_min_mw",
            "charging_max": "charging_max_mw",
            "uncontrolled_charging": "uncontrolled_charging_mw",
            "charging_energy_min": "energy_min_mwh",
            "charging_energy_max": "energy_max_mwh",
            "undelivered": "undelivered_mw",
            "microgrid_solar": "solar_mw",
            "microgrid_curtailed": "curtailed_solar_mw",
            "microgrid_battery": "battery_mw",
        },
    ),
}
_ALWAYS_THERE = ("generation", "microgrid_demand", "shed", "vehicle_power")


def build_dataset(grid: Grid, solution: Solution, horizon: Horizon) -> xr.Dataset:
    layout, loading = tree_arrays(as_filed(grid)), _loading(grid, solution)
    grid, solution = unmerged(grid, solution)
    parts: list[Arrays] = []
    for each in grid.walk():
        result = solution.grids[each.name]
        buses = labels(each.name, each.network.buses.name)
        parts += [_buses(each, buses, solution), _branches(each, buses, result)]
        parts += [_generators(each, buses, result), *_consumers(each, buses, result)]
        parts += _vehicles(each, result, horizon)
    arrays = _joined(parts) | layout | _rounds(solution)
    arrays["grid_model"] = [solution.grids[name].model for name in arrays["grid"]]
    arrays["loading"] = loading
    for name in _ALWAYS_THERE:
        arrays.setdefault(name, np.zeros((0, horizon.steps)))
        arrays.setdefault(VARIABLES[name][0][1], np.zeros(0, str))
    return labelled(arrays, horizon)


def _joined(parts: Iterable[Arrays]) -> Arrays:
    columns = defaultdict(list)
    for part in parts:
        for name, rows in part.items():
            columns[name].append(rows)
    return {name: np.concatenate(rows) for name, rows in columns.items()}


def _buses(grid: Grid, buses: Texts, solution: Solution) -> Arrays:
    result = solution.grids[grid.name]
    p, q = result.import_mw - grid.load_mw, result.import_mvar - grid.load_mvar
    for device in result.devices:
        np.subtract.at(p, device.bus, device.values["p"])
        np.subtract.at(q, device.bus, device.values["q"])
    for child in grid.children:
        fed = solution.grids[child.name]
        p[child.at_bus] -= fed.import_mw.sum(axis=0)
        q[child.at_bus] -= fed.import_mvar.sum(axis=0)
    return {
        "bus": buses,
        "price": result.price,
        "reactive_price": result.reactive_price,
        "voltage": result.voltage_pu,
        "angle": result.angle_deg,
        "p_injection": p,
        "q_injection": _if_modelled(q, result),
        "load": grid.load_mw,
        "bus_grid": np.full(len(buses), grid.name),
        "voltage_min": grid.network.buses.v_min_pu,
        "voltage_max": grid.network.buses.v_max_pu,
    }


def _if_modelled(mvar: Floats, result: GridResult) -> Floats:
    return np.full_like(mvar, np.nan) if result.model == "dc" else mvar


def _branches(grid: Grid, buses: Texts, result: GridResult) -> Arrays:
    branches = grid.network.branches
    return {
        "branch": labels(grid.name, branches.name),
        "flow": result.flow_mw,
        "branch_grid": np.full(len(branches), grid.name),
        "branch_from": buses[branches.from_bus],
        "branch_to": buses[branches.to_bus],
        "branch_rating": branches.rating_mva,
    }


def _loading(top: Grid, solution: Solution) -> Floats:
    """NaN where a branch has no rating, or the power flow no solution."""
    loading = {}
    for played in replay(top, solution):
        rating, flow = played.grid.network.branches.rating_mva[:, None], played.flow
        worse_mva = np.maximum(abs(flow.from_mva), abs(flow.to_mva))
        loading[played.grid.name] = np.where(
            np.isfinite(rating) & flow.converged, worse_mva / rating, np.nan
        )
    return np.concatenate([loading[grid.name] for grid in top.walk()])


def _placed(dimension: str, grid: Grid, buses: Texts, device: DeviceResult) -> Arrays:
    return {
        dimension: device.name.astype(str),
        f"{dimension}_grid": np.full(len(device.name), grid.name),
        f"{dimension}_bus": buses[device.bus],
    }


def _generators(grid: Grid, buses: Texts, result: GridResult) -> Arrays:
    """In the order of the file, whoever operates them, and then those that the topology adds."""
    rows = _joined(
        _placed("generator", grid, buses, device)
        | {
            "generator_kind": np.full(len(device.name), _GENERATOR_KINDS[device.kind]),
            "generation": 0.0 - device.values["p"],
            "reactive_generation": _if_modelled(0.0 - device.values["q"], result),
            "available": device.values.get("curtailed_mw", np.nan) - device.values["p"],
        }
        for device in result.devices
        if device.kind in _GENERATOR_KINDS
    )
    in_file = {name: row for row, name in enumerate(labels(grid.name, grid.network.units.name))}
    ranks = [in_file.get(name, len(in_file)) for name in rows.get("generator", ())]
    return {name: values[np.argsort(ranks, kind="stable")] for name, values in rows.items()}


def _consumers(grid: Grid, buses: Texts, result: GridResult) -> Iterator[Arrays]:
    for device in result.devices:
        if device.kind in _CONSUMERS and len(device.name):
            dimension, sources = _CONSUMERS[device.kind]
            unknown = np.broadcast_to(np.nan, device.values["p"].shape)
            values = {name: device.values.get(key, unknown) for name, key in sources.items()}
            yield _placed(dimension, grid, buses, device) | values


def _vehicles(grid: Grid, result: GridResult, horizon: Horizon) -> Iterator[Arrays]:
    for index, batch in enumerate(grid.microgrids, len(grid.devices)):
        if isinstance(batch, KnownVehicles) and len(batch):
            names, power_mw = vehicle_power(batch, result.devices[index].values, horizon)
            yield {"vehicle": names.astype(str), "vehicle_power": power_mw}


def _rounds(solution: Solution) -> Arrays:
    rounds = solution.rounds
    arrays = {
        "round": np.arange(1, len(rounds) + 1),
        "primal_residual": np.array([each.primal_residual for each in rounds], float),
        "dual_residual": np.array([each.dual_residual for each in rounds], float),
        "round_cost": np.array([each.cost for each in rounds], float),
        "inner_rounds": np.array([each.inner_rounds for each in rounds], int),
    }
    steps = next(iter(solution.grids.values())).price.shape[1]
    if rounds and all(len(each.mean_price) == steps for each in rounds):
        arrays["round_price"] = np.array([each.mean_price for each in rounds])
    return arrays
