"""Random microgrids, and their optimum by a model with one variable per vehicle and step."""

import cvxpy as cp
import numpy as np

from aggregation.demand import Demand
from aggregation.fleet import build_fleet
from aggregation.vehicles import Vehicles

LOST_LOAD = 100.0


def random_vehicles(rng, microgrids, steps, count, *, step_hours=1.0, part_steps=0.3, fit=False):
    """Unlike windows, some beyond the horizon. Unless `fit`, some are too short for the energy."""
    arrival = rng.uniform(-1, steps, count).clip(0)
    departure = arrival + rng.uniform(0, steps + 1, count)
    whole = rng.random(count) >= part_steps
    arrival = np.where(whole, np.floor(arrival), arrival)
    departure = np.where(whole, np.ceil(departure), departure)
    power = rng.choice([0.3, 0.7, 1.1], count)
    busy = rng.uniform(-0.05, 1.1, count).clip(0, 1 if fit else None) * (departure - arrival)
    busy = np.where(rng.random(count) < 0.2, np.floor(busy), busy)
    return Vehicles(
        microgrid=rng.integers(0, microgrids, count),
        arrival=arrival,
        departure=departure,
        power_mw=power,
        energy_mwh=power * busy * step_hours,
        weight=rng.choice([0.25, 0.5, 1.0], count),
    )


def random_demand(rng, vehicles, microgrids, steps, *, exact, step_hours=1.0):
    shape = (microgrids, steps)
    return Demand(
        fleet=build_fleet(
            vehicles, microgrids=microgrids, steps=steps, step_hours=step_hours, exact=exact
        ),
        load_mw=rng.uniform(-0.3, 1, shape).clip(0),
        solar_mw=rng.uniform(-2, 2, shape).clip(0),
        import_limit_mw=rng.choice([0.0, 0.7, 1.5, np.inf], microgrids),
        export_limit_mw=rng.choice([0.0, 0.3, np.inf], microgrids),
        lost_load_per_mwh=np.full(microgrids, LOST_LOAD),
    )


def random_signal(rng, shape, decades=2.0):
    """Prices that are negative, zero, tied, at and above lost load, with targets and penalties."""
    special = rng.choice([-20.0, 0.0, 10.0, 10.0, LOST_LOAD, 150.0], shape)
    price = np.where(rng.random(shape) < 0.4, special, rng.uniform(-5, 40, shape))
    penalty = 10 ** (1 + rng.uniform(-decades / 2, decades / 2, shape))
    return price, rng.uniform(-1, 3, shape), penalty


def chargers_mw(vehicles, steps):
    """The most that each vehicle can draw in each step."""
    edges = np.arange(steps + 1)
    plugged = np.diff(np.clip(edges, vehicles.arrival[:, None], vehicles.departure[:, None]))
    return plugged * vehicles.power_mw[:, None]


def due_mwh(vehicles, steps, step_hours):
    later = vehicles.power_mw * (vehicles.departure - steps).clip(0) * step_hours
    due = (vehicles.energy_mwh - later).clip(0)
    within = chargers_mw(vehicles, steps).sum(axis=1) * step_hours
    return np.where(vehicles.departure > steps, np.minimum(due, within), due)


def owners(vehicles, microgrids):
    return (vehicles.microgrid == np.arange(microgrids)[:, None]) * 1.0


def per_vehicle(vehicles, demand, step_hours=1.0):
    """P, cost and constraints. Unmet energy is each vehicle's own variable, not part of a fleet."""
    microgrids, steps = shape = demand.load_mw.shape
    power = cp.Variable((len(vehicles), steps), nonneg=True)
    unmet = cp.Variable(len(vehicles), nonneg=True)
    served, solar = cp.Variable(shape, nonneg=True), cp.Variable(shape, nonneg=True)
    expected = owners(vehicles, microgrids) * vehicles.weight
    p = served + expected @ power - solar
    energy = cp.sum(power, axis=1) * step_hours
    lost = cp.sum(demand.load_mw - served, axis=1) + expected @ unmet / step_hours
    constraints = [
        power <= chargers_mw(vehicles, steps),
        energy <= vehicles.energy_mwh,
        energy + unmet >= due_mwh(vehicles, steps, step_hours),
        served <= demand.load_mw,
        solar <= demand.solar_mw,
        p <= demand.import_limit_mw.clip(max=1e3)[:, None],
        p >= -demand.export_limit_mw.clip(max=1e3)[:, None],
    ]
    return p, LOST_LOAD * lost, constraints


def objective(p, cost, price, target=0.0, penalty=0.0):
    return cost + (price * p + penalty / 2 * (p - target) ** 2).sum(axis=1)


def optimum(p, cost, constraints, price, target=None, penalty=None):
    """Each microgrid's least objective, and its P."""
    total = cp.sum(cost) + cp.sum(cp.multiply(price, p))
    if penalty is not None:
        total += cp.sum(cp.multiply(penalty / 2, cp.square(p - target)))
    problem = cp.Problem(cp.Minimize(total), list(constraints))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-11, tol_feas=1e-10)
    terms = () if penalty is None else (target, penalty)
    return objective(p.value, cost.value, price, *terms), p.value
