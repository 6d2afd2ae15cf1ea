from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from fleet_cases import chargers_mw, due_mwh, owners, random_demand, random_signal, random_vehicles
from hypothesis import given, settings
from hypothesis import strategies as st

from aggregation.dispatch import split
from aggregation.response import Response
from aggregation.vehicles import Vehicles

SEEDS = st.integers(0, 2**32)
few = settings(max_examples=25, deadline=None, derandomize=True)


def cleared(rng, vehicles, steps, hours, *, exact):
    demand = random_demand(rng, vehicles, 3, steps, exact=exact, step_hours=hours)
    response = Response(demand)
    response.respond(*random_signal(rng, (3, steps)))
    return response.charging_mw


def assert_within_limits(parts, vehicles, charging, hours):
    microgrids, steps = charging.shape
    energy = parts.power_mw.sum(axis=1) * hours
    assert (parts.power_mw >= 0).all()
    assert (parts.power_mw <= chargers_mw(vehicles, steps) + 1e-12).all()
    assert (energy <= vehicles.energy_mwh + 1e-11).all()
    unmet = (due_mwh(vehicles, steps, hours) - energy).clip(0)
    assert parts.unmet_mwh == pytest.approx(unmet, abs=1e-9)
    delivered = owners(vehicles, microgrids) @ parts.power_mw
    assert delivered + parts.unused_mw == pytest.approx(charging, abs=1e-9)


@few
@given(
    seed=SEEDS,
    steps=st.integers(1, 30),
    count=st.sampled_from([0, 5, 400]),
    hours=st.sampled_from([0.25, 1.0]),
)
def test_an_exact_schedule_is_delivered_in_full(seed, steps, count, hours):
    rng = np.random.default_rng(seed)
    vehicles = random_vehicles(rng, 3, steps, count, step_hours=hours, fit=True)
    vehicles = replace(vehicles, weight=np.ones(count))
    charging = cleared(rng, vehicles, steps, hours, exact=True)
    parts = split(vehicles, charging, hours)
    assert_within_limits(parts, vehicles, charging, hours)
    assert parts.unused_mw.sum() + parts.unmet_mwh.sum() < 1e-9


@settings(few, max_examples=10)
@given(seed=SEEDS, steps=st.integers(1, 8))
def test_no_other_split_delivers_more_or_sooner(seed, steps):
    rng = np.random.default_rng(seed)
    vehicles = random_vehicles(rng, 2, steps, 14)
    charging = rng.uniform(-0.5, 3, (2, steps)).clip(0)
    parts = split(vehicles, charging, 1.0)
    assert_within_limits(parts, vehicles, charging, 1.0)

    power = cp.Variable((14, steps), bounds=[0, chargers_mw(vehicles, steps)])
    energy = cp.sum(power, axis=1)
    unmet = cp.sum(cp.pos(due_mwh(vehicles, steps, 1.0) - energy))
    worth = np.arange(steps, 0, -1)
    limits = [energy <= vehicles.energy_mwh, owners(vehicles, 2) @ power <= charging]
    for goal, ours in (
        (unmet, parts.unmet_mwh.sum()),
        (-cp.sum(power @ worth), -(parts.power_mw @ worth).sum()),
    ):
        assert ours == pytest.approx(cp.Problem(cp.Minimize(goal), limits).solve(cp.HIGHS))


@pytest.mark.parametrize("exact", [False, True])
@few
@given(seed=SEEDS)
def test_the_first_step_can_be_delivered_to_those_plugged_in(exact, seed):
    rng = np.random.default_rng(seed)
    expected = random_vehicles(rng, 3, 10, 90, part_steps=0, fit=True)
    plugged = expected.arrival == 0
    expected = replace(expected, weight=np.where(plugged, 1.0, expected.weight))
    first = cleared(rng, expected, 10, 1.0, exact=exact)[:, :1]
    parts = split(expected.take(plugged), first, 1.0)
    assert parts.unused_mw.sum() + parts.unmet_mwh.sum() < 1e-9


def test_the_vehicle_with_least_time_to_spare_goes_first():
    vehicles = Vehicles(
        microgrid=np.zeros(3, int),
        arrival=np.zeros(3),
        departure=np.array([9.0, 4, 6]),
        power_mw=np.ones(3),
        energy_mwh=np.full(3, 2.0),
        weight=np.ones(3),
    )
    assert split(vehicles, np.array([[1.5]]), 1.0).power_mw[:, 0] == pytest.approx([0, 1, 0.5])


@few
@given(seed=SEEDS, steps=st.integers(1, 8))
def test_the_first_step_of_an_envelope_leaves_every_vehicle_able_to_finish(seed, steps):
    rng = np.random.default_rng(seed)
    vehicles = random_vehicles(rng, 3, steps, 60, fit=True)
    vehicles = replace(vehicles, weight=np.ones(60))
    first = split(vehicles, cleared(rng, vehicles, steps, 1.0, exact=False), 1.0).power_mw[:, 0]
    later = (vehicles.departure - vehicles.arrival.clip(1)).clip(0) * vehicles.power_mw
    assert (first + later >= vehicles.energy_mwh - 1e-9).all()
