"""What the heat pumps' aggregate costs beside a model with every house, on random streets.

    python -m experiments.heat_pump_aggregate

The cost is that of heating alone: its power at varying prices, and what is shed at 10,000 per MWh.
Heat that a small pump lacks under any schedule is left out of both models, as it would hide the
gap. Seeds below 1,000 were used to design the aggregate.
"""

import argparse
import time
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from rich.console import Console
from rich.table import Table

from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.devices.heat_pump.houses import Houses
from hierarchy.devices.heat_pump.pumps import HeatPumps
from hierarchy.devices.microgrid.part import Site
from hierarchy.settings.microgrids import LOST_LOAD_PER_MWH, MicrogridSettings
from stochastic.settings import UncertaintySettings
from stochastic.streams import stream_keys
from stochastic.uncertainty import load_uncertainty

# The day's mean in °C
WEATHERS = {"cold": (-15, -5), "winter": (-5, 10), "mild": (10, 16), "warm": (16, 19)}
LIMITS = ("none", "binds", "tight", "scarce")
STEPS = 24
_LEAST_COST = 1e-3  # a warm street may need no heat at all


class Street(NamedTuple):
    pumps: HeatPumps
    price: Floats
    load_mw: Floats


class Heating(NamedTuple):
    power_mw: cp.Expression  # (step,)
    constraints: list[cp.Constraint]


def pumps_of(houses: int, horizon: Horizon, seed: int = 0, **keys: object) -> HeatPumps:
    """One street in which every household has a heat pump."""
    uncertainty = load_uncertainty(UncertaintySettings(seed=seed), horizon)
    names = np.array(["street"])
    site = Site("grid", names, stream_keys(seed, names), np.array([houses]), uncertainty)
    (pumps,) = MicrogridSettings(heat_pump_share=1, **keys).parts(site, [])
    assert isinstance(pumps, HeatPumps)
    return pumps


def random_street(seed: int, mean_c: tuple[float, float], houses: int | None = None) -> Street:
    rng = np.random.default_rng(seed)
    horizon = Horizon(datetime(2026, 1, 5), STEPS, rng.choice([30, 60, 60]))
    day = 2 * np.pi * (np.arange(STEPS) * horizon.step_hours + rng.uniform(0, 24)) / 24
    count = houses or int(rng.integers(170, 400))
    pumps = pumps_of(
        count,
        horizon,
        seed,
        outdoor_temperature_c=tuple(rng.uniform(*mean_c) + rng.uniform(1, 5) * np.sin(day - 2.4)),
        comfort_c=(20, 20 + rng.choice([2, 2, 3, 4])),
        house_time_constant_hours=rng.uniform(20, 60),
        house_spread=rng.uniform(0.2, 0.4),
        heat_pump_kw=rng.uniform(2.5, 4),
    )
    swing = rng.uniform(0.2, 0.6) * np.sin(2 * day + 1) + 0.15 * rng.normal(size=STEPS)
    return Street(pumps, 80 * (1 + swing), count * 1e-3 * (1 + 0.5 * np.sin(day - 3.4)))


def every_house(houses: Houses) -> Heating:
    """Each house with its own power and temperature. It shares no code with the aggregate."""
    shape, a = houses.cop.shape, houses.retention[:, None]
    gain = (1 - a) * houses.cop * (houses.rating_mw / houses.loss_mw_per_k)[:, None]
    drift = (1 - a) * houses.unheated_c

    def indoors(duty: cp.Variable) -> tuple[cp.Variable, list[cp.Constraint]]:
        theta = cp.Variable(shape)
        before = cp.hstack([houses.initial_c[:, None], theta])[:, :-1]
        warmed = cp.multiply(np.broadcast_to(a, shape), before) + drift + cp.multiply(gain, duty)
        return theta, [theta == warmed, duty >= 0, duty <= 1]

    # The band gives way to the coolest house that keeps its floor, and then to the warmest.
    ceiling, now = np.empty(shape), houses.initial_c
    for t in range(shape[1]):
        off = a[:, 0] * now + drift[:, t]
        now = np.clip(houses.low_c, off, off + gain[:, t])
        ceiling[:, t] = np.maximum(now, houses.high_c) + 1e-9
    theta, physics = indoors(cp.Variable(shape))
    _least(-cp.sum(theta), [*physics, theta <= ceiling])
    floor = np.repeat(houses.low_c[:, None], shape[1], axis=1)
    floor[:, -1] = np.clip(houses.initial_c, houses.low_c, houses.high_c)
    floor = np.minimum(floor, theta.value - 1e-9)
    theta, physics = indoors(duty := cp.Variable(shape))
    return Heating(houses.rating_mw @ duty, [*physics, theta <= ceiling, theta >= floor])


def aggregate(pumps: HeatPumps) -> Heating:
    model = pumps.model()
    return Heating(model.wanted_mw[0], list(model.constraints.values()))


def cost_of(heating: Heating, street: Street, limit_mw: float | None = None) -> float:
    """In kW, for the sake of the solver's tolerances."""
    cost, limits = 1000 * heating.power_mw @ street.price, heating.constraints
    if limit_mw is not None:
        shed_kw = cp.Variable(len(street.price), nonneg=True)
        limits = [*limits, 1000 * (street.load_mw + heating.power_mw - limit_mw) <= shed_kw]
        cost += shed_kw @ (LOST_LOAD_PER_MWH - street.price)
    return _least(cost, limits) / 1000


def _least(cost: cp.Expression, limits: list[cp.Constraint]) -> float:
    problem = cp.Problem(cp.Minimize(cost), limits)
    problem.solve(cp.HIGHS)
    if problem.status != cp.OPTIMAL:
        raise RuntimeError(f"a street's problem is {problem.status}")
    return float(problem.value)


def gaps(street: Street) -> list[float]:
    """In percent, for each of `LIMITS`.

    A limit that `binds` lies halfway between the cheapest schedule's peak and the least peak that
    the houses can keep. A `tight` one is 1% above that least peak, and a `scarce` one 10% below.
    """
    (houses,) = street.pumps.sampled(street.pumps.expected_c())
    whole, own = every_house(houses), aggregate(street.pumps)
    drawn_mw = street.load_mw + whole.power_mw
    peak_kw = cp.Variable()
    least_mw = _least(peak_kw, [*whole.constraints, 1000 * drawn_mw <= peak_kw]) / 1000
    cost_of(whole, street)
    limits = None, (least_mw + drawn_mw.value.max()) / 2, 1.01 * least_mw, 0.9 * least_mw
    costs = [(cost_of(own, street, limit), cost_of(whole, street, limit)) for limit in limits]
    return [100 * abs(ours - best) / max(best, _LEAST_COST) for ours, best in costs]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--streets", type=int, default=20, help="for each weather")
    parser.add_argument("--seed", type=int, default=1000, help="of the first street")
    given = parser.parse_args(arguments)
    table = Table("Weather", "Limit", "Median, %", "Mean, %", "Worst, %", "Within 1%")
    for number, (weather, mean_c) in enumerate(WEATHERS.items()):
        seeds = given.seed + number * given.streets + np.arange(given.streets)
        found = np.array([gaps(random_street(int(seed), mean_c)) for seed in seeds])
        for limit, own in zip(LIMITS, found.T, strict=True):
            figures = (f"{of(own):.2f}" for of in (np.median, np.mean, np.max))
            table.add_row(weather, limit, *figures, f"{(own <= 1).sum()} of {len(own)}")
    Console().print(table)

    table = Table("Houses", "Variables", "Limits", "Build, CPU s")
    for count in (10, 125, 1_000, 10_000, 100_000):
        pumps, began = random_street(given.seed, (-12, -12), count).pumps, time.process_time()
        limits = aggregate(pumps).constraints
        seconds, size = time.process_time() - began, cp.Problem(cp.Minimize(0), limits).size_metrics
        rows = size.num_scalar_leq_constr + size.num_scalar_eq_constr
        table.add_row(f"{count:,}", f"{size.num_scalar_variables:,}", f"{rows:,}", f"{seconds:.2f}")
    Console().print(table)


if __name__ == "__main__":
    main()
