import numpy as np
import pytest
from fleet_cases import (
    LOST_LOAD,
    objective,
    optimum,
    per_vehicle,
    random_demand,
    random_signal,
    random_vehicles,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from aggregation.demand import Demand
from aggregation.fleet import build_fleet
from aggregation.response import Response
from aggregation.statement import state_demand
from aggregation.vehicles import Vehicles

SEEDS = st.integers(0, 2**32)
BOTH = pytest.mark.parametrize("exact", [False, True], ids=["envelope", "exact"])
few = settings(max_examples=12, deadline=None, derandomize=True)


@BOTH
@few
@given(seed=SEEDS, steps=st.integers(1, 14), count=st.sampled_from([0, 3, 20, 80]))
def test_fast_path_matches_the_statement(exact, seed, steps, count):
    rng = np.random.default_rng(seed)
    demand = random_demand(rng, random_vehicles(rng, 8, steps, count), 8, steps, exact=exact)
    model, response = state_demand(demand), Response(demand)
    stated = (model.p, model.cost, model.constraints.values())
    response.respond(*random_signal(rng, (8, steps)))  # the answer must not depend on the last
    signal = random_signal(rng, (8, steps))
    p = response.respond(*signal)
    best, best_p = optimum(*stated, *signal)
    assert response.dual_function(signal[0]) == pytest.approx(
        optimum(*stated, signal[0])[0], abs=1e-6
    )
    assert objective(p, response.cost(), *signal) == pytest.approx(best, abs=1e-6)
    assert p == pytest.approx(best_p, abs=1e-4)
    parts = demand.load_mw + response.charging_mw - response.shed_mw - response.solar_mw
    assert p == pytest.approx(parts, abs=1e-12)


@few
@given(seed=SEEDS, steps=st.integers(1, 10), hours=st.sampled_from([0.25, 1.0, 2.0]))
def test_exact_is_the_optimum_of_one_variable_per_vehicle(seed, steps, hours):
    rng = np.random.default_rng(seed)
    vehicles = random_vehicles(rng, 4, steps, 60, step_hours=hours)
    demand = random_demand(rng, vehicles, 4, steps, exact=True, step_hours=hours)
    response, signal = Response(demand), random_signal(rng, (4, steps))
    p = response.respond(*signal)
    stated = per_vehicle(vehicles, demand, hours)
    best, _ = optimum(*stated, *signal)
    assert objective(p, response.cost(), *signal) == pytest.approx(best, abs=1e-6)
    assert response.dual_function(signal[0]) == pytest.approx(
        optimum(*stated, signal[0])[0], abs=1e-6
    )


@few
@given(seed=SEEDS, steps=st.integers(1, 5))
def test_many_stays_of_part_steps_merge_and_lose_nothing(seed, steps):
    rng = np.random.default_rng(seed)
    vehicles = random_vehicles(rng, 1, steps, 400, part_steps=0.9)
    demand = _unlimited(build_fleet(vehicles, microgrids=1, steps=steps, step_hours=1, exact=True))
    assert len(demand.fleet.pool.tasks) < 4 * steps**2
    price, target, penalty = random_signal(rng, (1, steps))
    response, signal = Response(demand), (price, 20 * target, penalty / 20)
    p, stated = response.respond(*signal), per_vehicle(vehicles, demand)
    assert objective(p, response.cost(), *signal) == pytest.approx(optimum(*stated, *signal)[0])
    assert response.dual_function(price) == pytest.approx(optimum(*stated, price)[0])


@BOTH
@pytest.mark.parametrize(("steps", "count"), [(3, 6), (12, 10), (12, 300), (96, 150)])
def test_answers_are_optimal_with_penalties_eight_decades_apart(exact, steps, count):
    """P is optimal if it is also a best response to its own marginal price."""
    rng, microgrids = np.random.default_rng(steps), 3000 // steps
    vehicles = random_vehicles(rng, microgrids, steps, count * microgrids)
    demand = random_demand(rng, vehicles, microgrids, steps, exact=exact)
    response = Response(demand)
    for _ in range(4):
        price, target, penalty = random_signal(rng, (microgrids, steps), decades=8)
        p = response.respond(price, target, penalty)
        marginal = price + penalty * (p - target)
        gap = objective(p, response.cost(), marginal) - response.dual_function(marginal)
        size = (abs(marginal) + LOST_LOAD) * (demand.fleet.most_mw + 1)
        assert (abs(gap) <= 1e-10 * size.sum(axis=1)).all()
        assert p == pytest.approx(Response(demand).respond(price, target, penalty), abs=1e-9)


@few
@given(seed=SEEDS, steps=st.integers(1, 24))
def test_the_envelope_holds_the_exact_fleet_and_neither_sheds_on_its_own(seed, steps):
    rng = np.random.default_rng(seed)
    vehicles = random_vehicles(rng, 30, steps, 400, fit=True)
    price, lowest = rng.uniform(-10, LOST_LOAD, (30, steps)), []
    for exact in (False, True):
        fleet = build_fleet(vehicles, microgrids=30, steps=steps, step_hours=1.0, exact=exact)
        response = Response(_unlimited(fleet))
        response.respond(price, np.zeros_like(price), np.full_like(price, 1e-9))
        assert not response.shed_mw.any()
        lowest.append(response.dual_function(price))
    assert (lowest[0] <= lowest[1] + 1e-9).all()


@BOTH
def test_a_bad_signal_ends_and_spoils_no_later_answer(exact):
    rng = np.random.default_rng(0)
    demand = random_demand(rng, random_vehicles(rng, 20, 12, 300), 20, 12, exact=exact)
    response, signal = Response(demand), random_signal(rng, (20, 12))
    for bad in (np.nan, np.inf, -np.inf, 0.0, 1e300):
        for spoiled in range(3):
            arrays = [array.copy() for array in signal]
            arrays[spoiled][rng.random((20, 12)) < 0.3] = bad
            response.respond(*arrays)
    assert response.respond(*signal) == pytest.approx(Response(demand).respond(*signal), abs=1e-9)
    with pytest.raises(ValueError, match="shaped"):
        response.respond(*(array[:5] for array in signal))


@pytest.mark.parametrize("arrival", [1.0, 1.75])
def test_a_vehicle_that_comes_in_the_last_step_keeps_its_charger_limit(arrival):
    columns = {"arrival": arrival, "departure": 9, "power_mw": 1, "energy_mwh": 3, "weight": 1}
    vehicles = Vehicles(
        microgrid=np.zeros(1, int), **{k: np.full(1, v) for k, v in columns.items()}
    )
    fleet = build_fleet(vehicles, microgrids=1, steps=2, step_hours=1.0, exact=True)
    model = state_demand(_unlimited(fleet))
    _, p = optimum(model.p, model.cost, model.constraints.values(), np.full((1, 2), -1.0))
    assert p[0] == pytest.approx([0.2, 0.2 + 2 - arrival])


@BOTH
def test_rows_can_be_taken_and_stacked(exact):
    rng = np.random.default_rng(1)
    demand = random_demand(rng, random_vehicles(rng, 6, 8, 25), 6, 8, exact=exact)
    signal, rows = random_signal(rng, (6, 8)), [4, 1, 1, 0, 5]
    mixed = Demand.stack([demand.take(np.array(rows[:3])), demand.take(np.arange(6) % 5 == 0)])
    answer = Response(mixed).respond(*(array[rows] for array in signal))
    assert answer == pytest.approx(Response(demand).respond(*signal)[rows], abs=1e-12)


def _unlimited(fleet):
    return Demand(
        fleet=fleet,
        load_mw=0.2,
        solar_mw=0.0,
        import_limit_mw=np.inf,
        export_limit_mw=np.inf,
        lost_load_per_mwh=LOST_LOAD,
    )
