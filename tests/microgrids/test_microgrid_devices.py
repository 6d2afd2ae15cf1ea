import pickle
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from microgrid_cases import EVENING, PRICE, cheapest, feeder, made, model_of, recipe

from gridnest_data.horizon import Horizon
from hierarchy.devices.microgrid.plan import Plan
from hierarchy.errors import InputError
from stochastic import profiles

FEW = [2, 18, 24, 30]
NO_SPREAD = {
    "arrival_hours": {"mean": 3, "deviation": 0, "low": 2, "high": 8},
    "departure_hours": {"mean": 12, "deviation": 0, "low": 7, "high": 14},
    "arrival_charge": {"mean": 0.75, "deviation": 0, "low": 0, "high": 1},
}


def cycling_mw(values):
    return np.minimum(values["charge_mw"], values["discharge_mw"]).max()


def answer(prepared, penalty=200.0):
    shape = (len(prepared), 12, 1)
    responder = prepared.responder(EVENING)
    price = np.broadcast_to(PRICE[:, None], shape)
    responder.respond(price, np.zeros(shape), np.full((*shape, 1), penalty))
    return prepared.report(responder.values(), EVENING)


@pytest.mark.parametrize("uncertainty", [{}, {"scenarios": 7, "keep": 3}, {"seed": 5}])
def test_without_vehicles_a_microgrid_is_its_load(uncertainty):
    result = made({}, model=model_of(**uncertainty))
    assert not result.load_mw.any() and not result.load_mvar.any()
    (batch,) = result.devices
    values, buses = answer(batch.prepared(EVENING)), feeder().buses
    assert (values["p"] == buses.load_mw[1:, None]).all()
    np.testing.assert_allclose(values["q"][:, 0], buses.load_mvar[1:])
    assert not values["shed_mw"].any()


@pytest.mark.parametrize("buses", ["all_loads", [2, 3, 4, 5, 6]])
def test_odd_loads_are_kept_whole(buses):
    loads = {1: (0, 0), 2: (-0.2, 0.1), 3: (0, 0.3), 4: (1e-6, 0.3), 5: (0.1, -0.05)}
    result = made({"buses": buses}, loads=loads)
    (batch,) = result.devices
    values = answer(batch.prepared(EVENING))
    p, q = result.load_mw.copy(), result.load_mvar.copy()
    p[batch.bus] += values["p"]
    q[batch.bus] += values["q"]
    np.testing.assert_allclose(np.c_[p[1:6, 7], q[1:6, 7]], list(loads.values()), atol=1e-15)
    assert result.load_mvar[3:6, 0].tolist() == [0.3, 0.3, 0]
    assert result.load_mw[2, 0] == -0.2 and (batch.size_mw() > 0).all()


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ([{"buses": [99]}], "bus 99"),
        ([{"buses": [3]}, {"buses": [4, 3]}], "bus 3 twice"),
        ([{}, {}], "only one"),
        ([{"ev_share": 1, "household_kw": 1e-6}], "above the limit"),
        ([{"solar_share": 1, "solar_profile": [0.5]}], "has 1 values"),
    ],
)
def test_bad_blocks_are_named(blocks, message):
    with pytest.raises(InputError, match=message):
        made(*blocks)


def test_a_listed_bus_leaves_the_block_for_all_loads():
    (batch,) = made({"ev_share": 0.3}, {"buses": [18], "ev_count": 77}).devices
    assert len(set(batch.name)) == len(batch) == 32
    assert batch.vehicles[batch.name == "f/18"] == 77
    assert batch.vehicles.sum() - 77 == pytest.approx(3625 / 6 * 0.3, abs=8)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("uncertainty", [{}, {"quantile": 0.8, "keep": 5, "correlation": 0.5}])
def test_batching_changes_nothing(exact, uncertainty):
    model = model_of(**uncertainty)
    one, two = (recipe(model, exact, name, buses=FEW, ev_share=0.5) for name in "ab")
    two = pickle.loads(pickle.dumps(two))
    assert one.stack_key() == two.stack_key()
    expected, rows = answer(two.prepared(EVENING)), np.array([3, 1])
    assert not np.allclose(expected["p"], answer(one.prepared(EVENING))["p"])
    stacked = type(one.prepared(EVENING)).stack([one.prepared(EVENING), two.prepared(EVENING)])
    ways = [
        two.take(rows).prepared(EVENING),
        two.prepared(EVENING).take(rows),
        type(one).stack([one, two]).take(rows + 4).prepared(EVENING),
        stacked.take(rows + 4),
        recipe(model, exact, "b", buses=[30, 18], ev_share=0.5).prepared(EVENING),
    ]
    for way in ways:
        for key, value in answer(way).items():
            np.testing.assert_allclose(value, expected[key][rows], atol=1e-11, err_msg=key)


@pytest.mark.parametrize("exact", [False, True])
def test_the_responder_solves_the_model(exact):
    batch = recipe(exact=exact, buses=FEW, ev_share=1, connection_mw=0.21)
    fast, stated = answer(batch.prepared(EVENING)), cheapest(batch, penalty=200.0)
    assert fast["shed_mw"].sum() > 0.1 and fast["p"].max() == pytest.approx(0.21)
    np.testing.assert_allclose(fast["p"], stated["p"], atol=1e-5)
    np.testing.assert_allclose(fast["cost"], stated["cost"], rtol=1e-6, atol=1e-4)


def test_only_the_envelope_promises_too_much():
    envelope, exact = (cheapest(recipe(exact=e, buses=FEW, ev_share=1)) for e in (False, True))
    assert envelope["undelivered_mw"].sum() > 0.01 * envelope["charging_mw"].sum()
    assert exact["undelivered_mw"].sum() < 1e-7
    assert envelope["undelivered_mw"][:, 0].sum() < 1e-7
    for values in (envelope, exact):
        drawn = values["charging_mw"].cumsum(axis=1)
        assert (values["energy_min_mwh"] - 1e-7 <= drawn).all()
        assert (drawn <= values["energy_max_mwh"] + 1e-7).all()
        assert (values["min_mw"] - 1e-7 <= values["p"]).all()
        assert (values["p"] <= values["max_mw"] + 1e-7).all()


def test_uncontrolled_charging_by_hand():
    model = model_of(plugged_in_share=0, **NO_SPREAD)
    batch = recipe(model, buses=[18], ev_count=10, ev_efficiency=0.8)
    expected = np.zeros(12)
    expected[3:6] = 0.066, 0.066, 10 * 0.0125 / 0.8 - 0.132
    np.testing.assert_allclose(cheapest(batch)["uncontrolled_charging_mw"][0], expected)
    forced = cheapest(replace(batch, policy="uncontrolled"))
    np.testing.assert_allclose(forced["p"][0], 0.09 + expected, atol=1e-8)


def test_a_higher_quantile_plans_for_more_but_not_in_the_first_step():
    plans = [
        recipe(model_of(quantile=q, scenarios=400), buses=FEW, ev_share=1).prepared(EVENING).demand
        for q in (0.1, None, 0.9)
    ]
    energy = [plan.fleet.earliest_mw.sum(axis=1) for plan in plans]
    assert (np.diff(energy, axis=0) > 0).all()
    ratio = plans[2].load_mw / plans[1].load_mw
    np.testing.assert_allclose(ratio - 1, np.tile(0.8 * 0.015 * np.arange(12), (4, 1)), rtol=0.12)
    np.testing.assert_allclose(plans[0].fleet.most_mw[:, 0], plans[2].fleet.most_mw[:, 0])


def test_reduction_keeps_few_scenarios_and_about_the_energy():
    full, few = (
        Plan(recipe(model_of(scenarios=100, keep=keep), buses=[24], ev_share=1), EVENING)
        for keep in (None, 10)
    )
    assert np.count_nonzero(few.weights) == 10 and few.weights.sum() == pytest.approx(1)
    energy = [sum(v.weight @ v.energy_mwh for v in plan.one_way()) for plan in (full, few)]
    assert energy[1] == pytest.approx(energy[0], rel=0.03)


def test_solar_is_used_and_curtailed_at_the_export_limit():
    noon = Horizon(datetime(2026, 6, 1, 6), 12, 60)
    batch = recipe(model_of(noon), buses=[18], solar_share=1, solar_kw=20, connection_mw=0.1)
    values = cheapest(batch, horizon=noon)
    expected = np.maximum(0.09 - 0.3 * profiles.clear_sky(noon), -0.1)
    np.testing.assert_allclose(values["p"][0], expected, atol=1e-7)
    assert values["curtailed_solar_mw"].max() > 0.1


def test_a_home_battery_by_hand():
    batch = recipe(buses=[18], battery_share=1 / 15, battery_kw=10, battery_efficiency=0.9)
    values = cheapest(batch, np.array([50.0, 10.0] + [10.5] * 10))
    expected = np.zeros(12)
    expected[:2] = -0.005 * 0.9, 0.005 / 0.9
    np.testing.assert_allclose(values["p"][0] - 0.09, expected, atol=1e-7)
    np.testing.assert_allclose(values["battery_mw"][0], expected, atol=1e-7)
    assert cycling_mw(values) < 1e-7 and cycling_mw(cheapest(batch, np.full(12, -10.0))) > 1e-3


def test_spare_solar_is_curtailed_rather_than_burnt_in_a_battery():
    noon = Horizon(datetime(2026, 6, 1, 6), 12, 60)
    block = {"solar_share": 1, "solar_kw": 20, "connection_mw": 0.1, "battery_share": 0.2}
    values = cheapest(recipe(model_of(noon), buses=[18], **block), horizon=noon)
    assert cycling_mw(values) < 1e-7
    power = values["battery_mw"][0]
    np.testing.assert_allclose(values["p"][0], 0.09 - values["solar_mw"][0] + power, atol=1e-7)
    stored = 0.015 + np.where(power > 0, 0.95 * power, power / 0.95).cumsum()
    assert [stored.min(), stored.max(), stored[-1]] == pytest.approx([0, 0.03, 0.015], abs=1e-6)


def test_one_vehicle_feeding_another_is_no_cycling():
    model = model_of(plugged_in_share=0.5, scenarios=4)
    batch = recipe(model, buses=[1], ev_count=8, v2g_share=1, connection_mw=0.012)
    assert cycling_mw(cheapest(batch)) < 1e-7


@pytest.mark.parametrize("exact", [False, True])
def test_the_responder_solves_the_model_with_batteries(exact):
    block = {"ev_share": 1, "v2g_share": 0.3, "battery_share": 0.2, "connection_mw": 0.21}
    batch = recipe(model_of(scenarios=4), exact, buses=FEW, **block)
    fast, stated = answer(batch.prepared(EVENING)), cheapest(batch, penalty=200.0)
    assert fast["shed_mw"].sum() > 0.1 and fast["discharge_mw"].sum() > 0.01
    np.testing.assert_allclose(fast["p"], stated["p"], atol=1e-5)
    np.testing.assert_allclose(fast["cost"], stated["cost"], rtol=1e-6, atol=1e-4)
    drawn = fast["base_mw"] - fast["shed_load_mw"] + fast["charging_mw"] + fast["battery_mw"]
    np.testing.assert_allclose(fast["p"], drawn, atol=1e-12)


def test_a_battery_that_cannot_refill_within_the_limit_gets_the_general_solver():
    batch = recipe(buses=[1], ev_count=0, connection_mw=1e-4)
    battery = {"battery_mw": np.array([0.01]), "battery_mwh": np.array([0.02])}
    drained = replace(batch, gained_mwh=np.array([[-0.01]]), **battery)
    assert drained.prepared(EVENING).responder(EVENING) is None
    assert replace(batch, **battery).prepared(EVENING).responder(EVENING) is not None


def test_vehicle_to_grid_by_hand():
    model = model_of(plugged_in_share=1, **NO_SPREAD)
    block = {"buses": [18], "ev_count": 2, "v2g_share": 1, "ev_efficiency": 0.9, "v2g_reserve": 0.5}
    values = cheapest(recipe(model, **block), np.array([101.0, 100.0] + [10.0] * 10))
    # Each gives what lies above its reserve, 12.5 kWh, and then fills up from there.
    np.testing.assert_allclose(values["charging_mw"][0, :2], [-0.0132, 0.0132 - 0.0225], atol=1e-7)
    assert values["charge_mw"].sum() == pytest.approx(0.05 / 0.9)
    assert values["shed_mw"].max() < 1e-8


def test_two_way_vehicles_that_never_discharge_are_the_exact_fleet():
    block = {"exact": True, "buses": FEW, "ev_share": 0.5, "ev_efficiency": 0.6}
    one_way, two_way = (cheapest(recipe(v2g_share=share, **block)) for share in (0, 1))
    assert two_way["discharge_mw"].max() < 1e-7
    for key in ("p", "uncontrolled_mw", "energy_max_mwh", "energy_min_mwh"):
        rows = slice(-1, None) if key == "energy_min_mwh" else slice(None)
        np.testing.assert_allclose(two_way[key][:, rows], one_way[key][:, rows], atol=1e-6)


def test_batteries_survive_take_and_stack():
    batch = recipe(model_of(scenarios=4), buses=FEW, ev_share=0.5, v2g_share=0.5, battery_share=0.2)
    prepared, rows = batch.prepared(EVENING), np.array([2, 0, 3])
    joined = type(prepared).stack([prepared.take(rows[:1]), prepared.take(rows[1:])])
    whole, part = (cheapest(device, penalty=200.0) for device in (batch, joined))
    assert whole["discharge_mw"].sum() > 0.01
    np.testing.assert_allclose(part["p"], whole["p"][rows], atol=1e-5)


def test_two_way_vehicles_are_shed_behind_a_tight_connection():
    model = model_of(plugged_in_share=1, **NO_SPREAD)
    block = {"buses": [1], "ev_count": 4, "v2g_share": 1, "ev_efficiency": 1}
    values = cheapest(recipe(model, connection_mw=0.003, **block))
    assert values["shed_mw"].sum() == pytest.approx(0.05 - 12 * 0.003)
    assert values["cost"][0] == pytest.approx(10_000 * 0.014)
