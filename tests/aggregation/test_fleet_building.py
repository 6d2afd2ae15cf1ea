from dataclasses import replace

import numpy as np
import pytest
from fleet_cases import chargers_mw, due_mwh, random_vehicles
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from aggregation.demand import Demand
from aggregation.fleet import build_fleet
from aggregation.planning import planned_demand, planned_weights
from aggregation.response import Response
from aggregation.vehicles import Vehicles

SEEDS = st.integers(0, 2**32)
few = settings(max_examples=20, deadline=None, derandomize=True)


def known(*rows):
    arrival, departure, power, energy = np.array(rows, float).T
    return Vehicles(
        microgrid=np.zeros(len(rows), int),
        arrival=arrival,
        departure=departure,
        power_mw=power,
        energy_mwh=energy,
        weight=np.ones(len(rows)),
    )


def response_of(vehicles, steps, *, exact, load=0.0, solar=0.0, limit=np.inf):
    fleet = build_fleet(vehicles, microgrids=1, steps=steps, step_hours=1.0, exact=exact)
    return Response(
        Demand(
            fleet=fleet,
            load_mw=load,
            solar_mw=solar,
            import_limit_mw=limit,
            export_limit_mw=0.0,
            lost_load_per_mwh=1000.0,
        )
    )


def test_bounds_of_a_part_step_stay():
    fleet = build_fleet(known((0.5, 3.25, 2, 2)), microgrids=1, steps=4, step_hours=0.5)
    assert fleet.most_mw[0] == pytest.approx([1, 2, 2, 0.5])
    assert fleet.must_mw[0] == pytest.approx([0, 0.5, 0.5, 0])
    assert fleet.earliest_mw[0] == pytest.approx([1, 2, 1, 0])
    assert fleet.latest_mw[0] == pytest.approx([0, 1.5, 2, 0.5])


def test_only_energy_that_cannot_wait_is_due_and_a_short_stay_is_shed():
    vehicles = known((1, 5, 1, 3), (0, 2, 1, 2.5), (-3, -1, 1, 1), (4, 6, 1, 9))
    fleet = build_fleet(vehicles, microgrids=1, steps=3, step_hours=1.0)
    assert fleet.latest_mw[0] == pytest.approx([1, 1, 1])
    assert fleet.earliest_mw[0] == pytest.approx([1, 2, 1])
    assert fleet.short_mw[0] == pytest.approx([0, 0.5, 0])


def test_the_envelope_promises_what_no_vehicle_can_do():
    """One needs 1 hour of 4, the other 3. Together they cannot draw 2 MW in two of them."""
    vehicles, price = known((0, 4, 1, 1), (0, 4, 1, 3)), np.array([[1.0, 5.0, 9.0, 1.0]])
    assert response_of(vehicles, 4, exact=False).dual_function(price) == pytest.approx(4)
    assert response_of(vehicles, 4, exact=True).dual_function(price) == pytest.approx(2 + 1 + 5)


@pytest.mark.parametrize("exact", [False, True])
def test_load_and_solar_do_not_stand_in_for_charging(exact):
    """Noon's spare solar and a negative price do nothing for a vehicle that comes at night."""
    response = response_of(known((2, 3, 1, 1)), 3, exact=exact, load=1, solar=[5, 0, 0], limit=1.5)
    p = response.respond(np.array([[10.0, -50, 10]]), np.zeros((1, 3)), np.full((1, 3), 1e-6))
    assert p[0] == pytest.approx([0, 1, 1.5])
    assert response.shed_mw[0] == pytest.approx([0, 0, 0.5])
    assert response.cost() == pytest.approx(500)


@few
@given(seed=SEEDS, step=st.integers(1, 5))
def test_lines_a_to_e_are_the_true_outline_of_power_against_energy(seed, step):
    """In any direction of the plane (E(t-1), P(t)), real vehicles reach as far as the envelope."""
    rng = np.random.default_rng(seed)
    vehicles = replace(random_vehicles(rng, 1, 6, 8, fit=True), weight=np.ones(8))
    price = np.r_[np.full(step, rng.normal()), rng.normal(), np.zeros(5 - step)]
    sums = np.kron(np.eye(8), np.ones(6))
    real = linprog(
        np.tile(price, 8),
        np.vstack([sums, -sums]),
        np.r_[vehicles.energy_mwh, -due_mwh(vehicles, 6, 1.0)],
        bounds=[(0, most) for most in chargers_mw(vehicles, 6).ravel()],
    )
    assert response_of(vehicles, 6, exact=False).dual_function(price[None]) == pytest.approx(
        real.fun
    )


def test_a_large_fleet_merges_to_a_size_set_by_its_windows_and_loses_nothing():
    rng, steps = np.random.default_rng(0), 8
    vehicles = random_vehicles(rng, 1, steps, 150_000, part_steps=0, fit=True)
    pool = build_fleet(vehicles, microgrids=1, steps=steps, step_hours=1.0, exact=True).pool
    assert len(pool.tasks) < 4 * steps * (steps + 1) / 2

    # At positive prices each vehicle takes what is due in its own cheapest steps.
    price = rng.uniform(1, 2, steps)
    order = np.argsort(price)
    taken = chargers_mw(vehicles, steps)[:, order].cumsum(axis=1)
    taken = np.diff(np.minimum(taken, due_mwh(vehicles, steps, 1.0)[:, None]), prepend=0)
    lowest = response_of(vehicles, steps, exact=True).dual_function(price[None])
    assert lowest == pytest.approx(vehicles.weight @ taken @ price[order], rel=1e-11)


@pytest.mark.parametrize(
    ("column", "value"), [("microgrid", 1), ("arrival", np.nan), ("power_mw", -1.0)]
)
def test_impossible_vehicles_are_refused(column, value):
    vehicles = replace(known((0, 1, 1, 1)), **{column: np.array([value])})
    with pytest.raises(ValueError, match=column):
        build_fleet(vehicles, microgrids=1, steps=2, step_hours=1.0)


def test_planned_demand_is_the_weighted_mean_or_quantile():
    load, solar = np.array([[[1.0], [2], [4]]]), np.array([[[0.0], [3], [2]]])
    weights = np.array([1.0, 2, 1])
    assert np.ravel(planned_demand(load, solar, weights)) == pytest.approx([2.25, 2])
    # Loads 1, 2, 4 have net loads 1, -1, 2, whose 70% quantile is 1.
    assert np.ravel(planned_demand(load, solar, weights, 0.7)) == pytest.approx([2, 1])


@few
@given(seed=SEEDS, quantile=st.floats(0.01, 0.99))
def test_planned_weights_are_a_mixture_whose_energy_is_the_quantile(seed, quantile):
    energy = np.random.default_rng(seed).integers(0, 4, (20, 7)) * 1.0
    weights = planned_weights(energy, np.ones(7), quantile)
    assert (weights >= 0).all()
    assert weights.sum(axis=1) == pytest.approx(1)
    wanted = np.sort(energy)[:, int(np.ceil(7 * quantile)) - 1]
    assert (weights * energy).sum(axis=1) == pytest.approx(wanted)
