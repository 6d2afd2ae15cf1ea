from dataclasses import replace
from datetime import datetime

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from experiments import heat_pump_aggregate as experiment
from gridnest_data.horizon import Horizon
from hierarchy.devices.heat_pump.aggregate import MOST_NODES, rule_for
from hierarchy.devices.heat_pump.lattice import NODES
from stochastic.settings import UncertaintySettings
from stochastic.uncertainty import load_uncertainty
from stochastic.weather import TemperatureErrors

ALIKE = {"house_spread": 0, "house_gains_k": 0}


def pumps_of(houses, steps=4, minutes=60, seed=0, **keys):
    return experiment.pumps_of(houses, Horizon(datetime(2026, 1, 5), steps, minutes), seed, **keys)


def houses_of(pumps):
    (houses,) = pumps.sampled(pumps.expected_c())
    return houses


def cheapest(pumps, price):
    """The street's power, and the report of its split."""
    model = pumps.model()
    cost = 1000 * model.wanted_mw[0] @ np.asarray(price, float)
    problem = cp.Problem(cp.Minimize(cost), list(model.constraints.values()))
    problem.solve(cp.HIGHS)
    assert problem.status == "optimal"
    values = {key: own.value for key, own in model.outputs.items()}
    return model.wanted_mw.value[0], values, pumps.report(values, np.ones(model.most_mw.shape))


def test_a_house_follows_its_differential_equation_at_any_step_length():
    for minutes in (1, 60, 3000):
        houses = houses_of(pumps_of(1, 1, minutes, outdoor_temperature_c=-3, **ALIKE))
        heat_kw = 2 * 3.5 * (45 - 7) / (45 + 3)

        def slope(_, theta, heat_kw=heat_kw):
            return (heat_kw - 0.2 * (theta + 3)) / (0.2 * 40)

        real = solve_ivp(slope, (0, minutes / 60), [21.0], rtol=1e-10).y[0, -1]
        assert houses.temperature_c(np.array([[0.002]])).item() == pytest.approx(real, abs=1e-5)


def test_a_band_of_no_width_draws_the_heat_loss_over_the_cop():
    pumps = pumps_of(100, 2, outdoor_temperature_c=(7, -12), comfort_c=(21, 21), **ALIKE)
    power, _, _ = cheapest(pumps, [1, 1])
    assert power == pytest.approx([0.1 * 0.2 * 14 / 3.5, 0.1 * 0.2 * 33 / (3.5 * 38 / 57)])


def test_a_pump_that_is_too_small_runs_flat_out_and_its_lack_is_lost():
    keys = {"outdoor_temperature_c": 7, "comfort_c": (21, 21), "heat_pump_kw": 0.5}
    power, _, report = cheapest(pumps_of(1, **keys, **ALIKE), [1, 9, 1, 9])
    assert power == pytest.approx(0.0005)
    assert report.short_mw == pytest.approx(np.full((1, 4), 0.0008 - 0.0005))
    settled = 7 + 0.5 * 3.5 / 0.2
    cooled = settled + (21 - settled) * np.exp(-np.arange(1, 5) / 40)
    assert report.values["coldest_c"][0] == pytest.approx(cooled)


def test_no_price_heats_a_house_that_the_weather_overheats():
    power, _, report = cheapest(pumps_of(200, 8, outdoor_temperature_c=35), -np.ones(8))
    assert power == pytest.approx(0, abs=1e-12)
    assert report.values["above_k"][0, -1] > 1


@settings(max_examples=40)
@given(seed=st.integers(0, 2**32))
def test_whatever_the_aggregate_allows_every_house_can_follow(seed):
    """Its corners are found by prices of either sign. Houses may begin outside their band."""
    rng = np.random.default_rng(seed)
    steps, count = int(rng.integers(1, 10)), int(rng.choice([1, 7, NODES + 1, 300, 300]))
    outdoor = rng.uniform(-15, 20) + rng.choice([0, 2, 12]) * rng.uniform(-1, 1, steps)
    pumps = pumps_of(
        count,
        steps,
        rng.choice([1, 15, 60, 60, 360, 1e5]),
        seed,
        outdoor_temperature_c=tuple(outdoor),
        comfort_c=(19, 19 + rng.choice([0, 0.5, 3, 3])),
        heat_pump_kw=rng.choice([1, 3, 3, 20]),
        house_time_constant_hours=rng.choice([0.5, 10, 60]),
        house_spread=rng.choice([0, 0.3, 0.9]),
    )
    if rng.random() < 0.5:
        low, high = pumps.comfort_c[0]
        indoor = np.clip(rng.uniform(low - 0.5, high + 0.5, (1, count)), low, high)
        pumps = replace(pumps, indoor_c=indoor + rng.choice([0, 2]) * rng.normal(size=count))
    houses = houses_of(pumps)
    rule = rule_for(houses)
    power, values, report = cheapest(pumps, rng.normal(size=steps))

    y = values["heat_pump_nodes"].reshape(1, -1, steps)[rule.street, rule.place]
    duty = houses.power_mw(rule.temperature_c(y)) / houses.rating_mw[:, None]
    assert duty.min() > -1e-4 and duty.max() < 1 + 1e-4
    own_mw = duty.clip(0, 1) * houses.rating_mw[:, None]
    assert own_mw.sum(axis=0) == pytest.approx(power, abs=1e-5 * houses.rating_mw.sum())
    assert report.values["heat_pump_mw"][0] == pytest.approx(own_mw.sum(axis=0), abs=1e-8)
    assert (report.least_mw - 1e-6 <= power).all() and (power <= report.most_mw + 1e-6).all()
    indoor, low, high = houses.temperature_c(own_mw), houses.low_c[:, None], houses.high_c[:, None]
    # Outside its band a house is no worse off than under a thermostat at the band's other end.
    assert (indoor <= np.maximum(high, houses.following(low)) + 1e-5).all()
    assert (indoor >= np.minimum(low, houses.following(low)) - 1e-5).all()
    assert houses.lost_mw(indoor).sum(axis=0) == pytest.approx(report.short_mw[0], abs=1e-5)


@pytest.mark.parametrize("weather", [(-14, -14), (3, 3), (17, 17)])
def test_a_short_street_is_the_model_with_every_house(weather):
    street = experiment.random_street(5, weather, houses=6)
    whole, own = experiment.every_house(houses_of(street.pumps)), experiment.aggregate(street.pumps)
    for limit_mw in (None, street.load_mw.max()):
        best = experiment.cost_of(whole, street, limit_mw)
        assert experiment.cost_of(own, street, limit_mw) == pytest.approx(best, rel=1e-5)


def test_a_long_street_costs_within_a_percent_of_every_house():
    assert 0 < max(experiment.gaps(experiment.random_street(7, (-5, 10), houses=170))) < 1


def test_the_aggregate_does_not_grow_with_the_houses():
    for count in (500, 20_000):
        nodes = len(rule_for(houses_of(pumps_of(count, outdoor_temperature_c=-10))).street)
        assert NODES < nodes <= MOST_NODES


def test_temperature_errors_have_their_size_at_any_step_length_and_plans_do_not_see_them():
    for minutes in (360, 1440):
        model = UncertaintySettings(temperature_error_k=2, quantile=0.8413447)
        span = Horizon(datetime(2026, 1, 5), 4000, minutes)
        errors = TemperatureErrors.of(load_uncertainty(model, span))
        assert errors.outcome_k.std() == pytest.approx(2, rel=0.08)
        surprises = [errors.outcome_k[t] - errors.planned_k(t, 1)[0] for t in range(4000)]
        assert abs(np.corrcoef(surprises[1:], errors.outcome_k[:-1])[0, 1]) < 0.05
        assert errors.planned_k(0, 100)[[0, -1]] == pytest.approx([0, -2], abs=1e-4)
