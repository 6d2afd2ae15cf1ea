from dataclasses import replace
from datetime import datetime

import cvxpy as cp
import numpy as np
import pytest
from fleet_cases import LOST_LOAD, objective, optimum, random_demand, random_signal, random_vehicles
from hypothesis import given, settings
from hypothesis import strategies as st

from aggregation.battery_response import BatteryResponse
from aggregation.statement import state_demand
from gridnest_data.horizon import Horizon
from hierarchy.devices.microgrid.stores import Stores

MICROGRIDS, HOURS = 10, 0.5
BOTH = pytest.mark.parametrize("exact", [False, True], ids=["envelope", "exact"])


def random_stores(rng, steps, count):
    """Home batteries, and vehicles of which some cannot reach their final energy."""
    is_vehicle = rng.random(count) < 0.7
    arrival = np.where(is_vehicle, rng.integers(0, steps, count), 0)
    capacity = rng.choice([0.5, 2.0, 6.0], count)
    initial = capacity * rng.choice([0, 0.3, 0.5, 1], count)
    return Stores(
        microgrid=np.sort(rng.integers(0, MICROGRIDS, count)),
        is_vehicle=is_vehicle,
        slot=np.full(count, -1),
        arrival=arrival,
        departure=np.where(is_vehicle, rng.integers(arrival + 1, steps + 1), steps),
        power_mw=rng.choice([0.02, 0.3, 1.0], count),
        capacity_mwh=capacity,
        floor_mwh=np.minimum(0.2 * capacity, initial),
        initial_mwh=initial,
        final_mwh=np.where(is_vehicle, capacity * rng.choice([0.6, 1], count), initial),
        efficiency=rng.choice([0.7, 0.95, 1], count),
    )


def case(rng, steps, count, exact):
    vehicles = random_vehicles(rng, MICROGRIDS, steps, 40)
    demand = random_demand(rng, vehicles, MICROGRIDS, steps, exact=exact)
    demand = replace(demand, import_limit_mw=demand.import_limit_mw + 0.05)
    stores = random_stores(rng, steps, count)
    return demand, stores, BatteryResponse(demand, stores.pool(MICROGRIDS, HOURS))


@BOTH
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), steps=st.integers(1, 14), count=st.sampled_from([4, 60]))
def test_fast_path_matches_the_statement_with_batteries(exact, seed, steps, count):
    rng = np.random.default_rng(seed)
    demand, stores, response = case(rng, steps, count, exact)
    beside = stores.model(MICROGRIDS, Horizon(datetime(2026, 1, 1), steps, 60 * HOURS))
    model = state_demand(demand, beside.p)
    cost = model.cost + LOST_LOAD * cp.sum(beside.shed_mw, axis=1)
    stated = model.p, cost, [*model.constraints.values(), *beside.constraints.values()]

    response.respond(*random_signal(rng, (MICROGRIDS, steps)))  # must not affect the next
    signal = random_signal(rng, (MICROGRIDS, steps))
    p = response.respond(*signal)
    best, best_p = optimum(*stated, *signal)
    assert objective(p, response.cost(), *signal) == pytest.approx(best, abs=1e-5)
    assert p == pytest.approx(best_p, abs=1e-4)
    assert (response.dual_function(signal[0]) <= optimum(*stated, signal[0])[0] + 1e-6).all()

    parts = response.parts()
    charge, discharge = parts["unit_charge_mw"], parts["unit_discharge_mw"]
    drawn = demand.load_mw + parts["charging_mw"] - parts["shed_mw"] - parts["solar_mw"]
    np.add.at(drawn, stores.microgrid, charge - discharge)
    assert p == pytest.approx(drawn, abs=1e-10)
    assert np.minimum(charge, discharge).min() > -1e-12
    assert (charge + discharge <= stores.limit_mw(steps) + 1e-12).all()
    efficiency = stores.efficiency[:, None]
    stored = stores.initial_mwh + HOURS * (efficiency * charge - discharge / efficiency).cumsum(1).T
    assert (stores.floor_mwh - 1e-10 <= stored).all()
    assert (stored <= stores.capacity_mwh + 1e-10).all()
    lacking = np.maximum(stores.final_mwh - stored[-1], 0) / stores.efficiency / HOURS
    shed = np.bincount(stores.microgrid, lacking, MICROGRIDS)
    assert parts["unit_shed_mw"].sum(axis=1) == pytest.approx(shed, abs=1e-7)


@BOTH
@pytest.mark.parametrize(
    ("seed", "steps"), [(2, 2), (12, 12), (24, 24), ([4, 24], 24), ([10, 24], 24), ([11, 24], 24)]
)
def test_battery_answers_are_optimal_with_penalties_eight_decades_apart(exact, seed, steps):
    """P is optimal if it is also a best response to its own marginal price.

    The last three begin on an export limit of 0 in every step, where many limits meet.
    """
    rng = np.random.default_rng(seed)
    demand, _, response = case(rng, steps, 80, exact)
    for _ in range(5):
        price, target, penalty = random_signal(rng, (MICROGRIDS, steps), decades=8)
        p = response.respond(price, target, penalty)
        marginal = price + penalty * (p - target)
        gap = objective(p, response.cost(), marginal) - response.dual_function(marginal)
        assert (abs(gap) <= 1e-9 * ((abs(marginal) + LOST_LOAD) * (abs(p) + 1)).sum(axis=1)).all()
        assert (p <= demand.import_limit_mw[:, None] + 1e-8).all()
        assert (-p <= demand.export_limit_mw[:, None] + 1e-8).all()


def test_a_signal_that_is_not_finite_is_refused():
    rng = np.random.default_rng(0)
    price, target, penalty = random_signal(rng, (MICROGRIDS, 3))
    with pytest.raises(ArithmeticError, match="not finite"):
        case(rng, 3, 5, False)[2].respond(price * np.nan, target, penalty)
