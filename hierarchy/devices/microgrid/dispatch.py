"""Microgrid dispatch: the cleared charging, split among the vehicles that it was planned for."""

from dataclasses import fields

import numpy as np

from aggregation.dispatch import split
from aggregation.vehicles import Vehicles
from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.devices.microgrid.base import hurried, undelivered_mw
from hierarchy.devices.microgrid.households import Households
from hierarchy.devices.microgrid.plan import Plan

BLOCK = 1 << 20  # vehicles times scenarios times steps, split at a time


def dispatch_plan(
    recipe: Households, charging_mw: Floats, shed_mwh: Floats, horizon: Horizon
) -> dict[str, Floats]:
    """Vehicles that are plugged in take part as they are, and those to come by their probability.

    So `undelivered_mw` is what the aggregate promised too much, apart from any forecast error.
    In a rolling study `first_step_mw` is (microgrid, slot, 2): each slot's charge and discharge.
    """
    result = {"undelivered_mw": np.zeros(charging_mw.shape)}
    if recipe.gained_mwh is not None:
        result["first_step_mw"] = np.zeros((*recipe.gained_mwh.shape, 2))
    if not recipe.vehicles.any():
        return result
    cost = recipe.vehicles * recipe.uncertainty.settings.scenarios * horizon.steps
    for rows, block in recipe.blocks(cost, BLOCK):
        plan = Plan(block, horizon)
        chunks = plan.one_way()
        vehicles = _joined([next(chunks), *(_pooled(chunk, horizon) for chunk in chunks)])
        if recipe.policy == "uncontrolled":
            vehicles = hurried(vehicles, horizon.step_hours)
        shares = split(vehicles, charging_mw[rows], horizon.step_hours)
        result["undelivered_mw"][rows] = undelivered_mw(
            vehicles, shares, shed_mwh[rows], horizon.step_hours
        )
        if recipe.gained_mwh is not None:
            slot = plan.slot[~plan.is_two_way(plan.certain)]
            now = np.flatnonzero(slot >= 0)
            place = rows[vehicles.microgrid[now]], slot[now], 0
            result["first_step_mw"][place] = shares.power_mw[now, 0]
    return result


def _pooled(vehicles: Vehicles, horizon: Horizon) -> Vehicles:
    """Weighted vehicles as one where they share a window and their whole steps of charging.

    The most that such vehicles can take in any set of steps is linear in power and energy, so
    their sum can follow just the schedules that they can.
    """
    per_step = np.maximum(vehicles.power_mw * horizon.step_hours, 1e-300)
    code = vehicles.microgrid
    for column in (vehicles.arrival, vehicles.departure, vehicles.energy_mwh // per_step):
        code = code * (int(column.max(initial=0)) + 1) + column.astype(np.int64)
    _, first, group = np.unique(code, return_index=True, return_inverse=True)
    return Vehicles(
        microgrid=vehicles.microgrid[first],
        arrival=vehicles.arrival[first],
        departure=vehicles.departure[first],
        power_mw=np.bincount(group, vehicles.weight * vehicles.power_mw),
        energy_mwh=np.bincount(group, vehicles.weight * vehicles.energy_mwh),
        weight=np.ones(len(first)),
    )


def _joined(chunks: list[Vehicles]) -> Vehicles:
    names = [field.name for field in fields(Vehicles)]
    return Vehicles(**{n: np.concatenate([getattr(chunk, n) for chunk in chunks]) for n in names})
