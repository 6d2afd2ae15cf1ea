from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from microgrid_cases import EVENING, model_of
from pydantic import ValidationError
from scipy import stats

from gridnest_data.errors import InputError
from gridnest_data.horizon import Horizon
from stochastic import fleets as fleets_module
from stochastic import profiles
from stochastic.fleets import Fleets, Stays
from stochastic.settings import UncertaintySettings
from stochastic.streams import rounded, stream_keys, uniform

KEYS = stream_keys(0, map(str, range(400)))
FINE = Horizon(EVENING.start, 24 * 60, 1)


def fleets(model, counts):
    ones = np.ones(len(counts))
    return Fleets(model, KEYS[: len(counts)], np.array(counts), 0.0066 * ones, 0.05 * ones)


def test_streams_are_uniform_and_unrelated():
    numbers = uniform(KEYS[:, None], "x", np.arange(200))
    assert stats.kstest(numbers.ravel(), "uniform").pvalue > 0.01
    others = [numbers[::-1], np.roll(numbers, 1, 1), uniform(KEYS[:, None], "y", np.arange(200))]
    for other in others:
        assert abs(np.corrcoef(numbers.ravel(), other.ravel())[0, 1]) < 0.015
    assert stream_keys(1, ["a"]) != stream_keys(0, ["a"])


def test_rounding_keeps_totals_and_whole_numbers():
    assert rounded(np.full(400, 0.3), KEYS).sum() == pytest.approx(120, abs=25)
    assert (rounded(np.full(400, 0.1 * 30), KEYS) == 3).all()


def test_vehicles_follow_the_stated_distributions():
    stays = fleets(model_of(FINE), [20_000]).outcome(0, FINE.steps)
    later = stays.arrival > 0
    assert 1 - later.mean() == pytest.approx(0.3, abs=0.01)
    laws = [
        (stays.arrival[later] / 60, 3, 1, 2, 8),
        (stays.departure / 60, 12, 1, 7, 14),
        (1 - stays.energy_mwh[~later] / 0.05, 0.75, 0.25, 0.25, 0.95),
    ]
    for values, mean, deviation, low, high in laws:
        law = stats.truncnorm((low - mean) / deviation, (high - mean) / deviation, mean, deviation)
        assert stats.kstest(values, law.cdf).statistic < 0.02


def test_scenarios_are_the_outcome_given_that_a_vehicle_has_not_come():
    sampler = fleets(model_of(scenarios=4), [20_000])
    real = sampler.outcome(0, 12)
    away = real.take(real.arrival > 3)
    drawn = Stays.join(list(sampler.scenarios(3, 9)))
    assert set(drawn.vehicle) == set(away.vehicle)
    shares = [
        np.bincount(s.arrival.astype(int), minlength=9) / len(s.arrival) for s in (away, drawn)
    ]
    np.testing.assert_allclose(*shares, atol=0.02)
    first = drawn.take(drawn.scenario == 0)
    assert abs(np.corrcoef(first.energy_mwh, away.energy_mwh)[0, 1]) < 0.05


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    minutes=st.sampled_from([7, 15, 60, 180, 1440, 4000]),
    first=st.integers(0, 60),
    steps=st.integers(1, 30),
)
def test_a_window_holds_the_visits_that_overlap_it(minutes, first, steps):
    sampler = fleets(model_of(Horizon(EVENING.start, 100, minutes), scenarios=2), [3, 0, 4])
    every = sampler.outcome(0, 100)
    expected = every.take((every.arrival < first + steps) & (every.departure > first))
    np.testing.assert_array_equal(sampler.outcome(first, steps), expected)
    for stays in (every, *sampler.scenarios(first, steps)):
        hours = (stays.departure - stays.arrival) * minutes / 60
        assert (hours > 0).all()
        assert (stays.energy_mwh <= stays.power_mw * hours * (1 + 1e-12)).all()
    assert all((stays.arrival > first).all() for stays in sampler.scenarios(first, steps))


def test_the_chunk_size_changes_nothing(monkeypatch):
    sampler = fleets(model_of(Horizon(EVENING.start, 40, 60), scenarios=3), [5, 9, 2])

    def draw():
        possible = np.array(Stays.join(list(sampler.scenarios(2, 36))))
        return sampler.outcome(0, 40), possible[:, np.lexsort(possible)]

    whole = draw()
    monkeypatch.setattr(fleets_module, "CHUNK", 4)
    for before, after in zip(whole, draw(), strict=True):
        np.testing.assert_array_equal(before, after)


@pytest.mark.parametrize("scenarios", [1, 7, 200])
def test_demand_errors_cancel_and_spare_the_first_step(scenarios):
    factor = profiles.demand_scenarios(model_of(scenarios=scenarios), KEYS, np.ones((400, 12)), 0)
    np.testing.assert_allclose(factor.mean(axis=1), 1, rtol=1e-13)
    width = 0.015 * np.arange(12) * (scenarios > 1)
    np.testing.assert_allclose(np.abs(factor - 1).max(axis=(0, 1)), width, rtol=0.01)


def test_solar_errors_stay_within_the_rating_without_bias():
    forecast = np.tile(np.linspace(0, 1, 12), (400, 1))
    shares = profiles.solar_scenarios(model_of(solar_error_per_hour=0.5), KEYS, forecast, 0)
    assert shares.min() >= 0 and shares.max() <= 1 and shares[:, :, 5].std() > 0.1
    np.testing.assert_allclose(shares.mean(axis=1), forecast, atol=1e-14)


@pytest.mark.parametrize("minutes", [5, 60, 1440])
def test_clear_sky_has_the_same_energy_at_any_resolution(minutes):
    day = Horizon(datetime(2026, 6, 1, 18), 1440 // minutes, minutes)
    assert profiles.clear_sky(day).sum() * day.step_hours == pytest.approx(24 / np.pi)
    assert not profiles.clear_sky(EVENING).any()


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_errors_have_the_stated_correlation(correlation):
    model = model_of(correlation=correlation, scenarios=4000)
    planned = profiles.demand_scenarios(model, KEYS[:6], np.ones((6, 3)), 0)[:, :, 2]
    real = profiles.demand_outcome(model, KEYS[:6], np.ones((6, 3000)), 0)
    for factor in (planned, real):
        pairs = np.corrcoef(factor)[np.triu_indices(6, 1)]
        assert pairs.mean() == pytest.approx(correlation, abs=0.03)


def history(tmp_path, value, days=5):
    times = [datetime(2020, 3, 2) + timedelta(hours=h) for h in range(24 * days)]
    rows = [f"{t.isoformat()},{value(t.day - 2, t.hour)}" for t in times]
    (path := tmp_path / "history.csv").write_text("\n".join(["time,value", *rows]))
    return str(path)


def test_whole_days_are_resampled_and_the_real_one_is_held_out(tmp_path):
    noon = Horizon(datetime(2026, 6, 1, 10), 4, 60)
    model = model_of(noon, solar_history=history(tmp_path, lambda d, h: d / 10 + h / 1000))
    forecast = np.zeros((400, 4))
    real = profiles.solar_outcome(model, KEYS, forecast, 0)
    drawn = profiles.solar_scenarios(model, KEYS, forecast, 0)
    hours = np.arange(10, 14) / 1000
    day, real_day = np.rint((drawn - hours) * 10), np.rint((real - hours) * 10)
    assert (day[:, :, 1:] == day[:, :, 1:2]).all() and set(day.ravel()) == set(range(5))
    assert (day[:, :, 0] == real_day[:, :1]).all()
    assert (day[:, :, 1] != real_day[:, 1:2]).all()


def test_demand_history_gives_errors_around_the_load(tmp_path):
    model = model_of(demand_history=history(tmp_path, lambda d, h: 100 + d * h))
    load = np.tile(np.linspace(1, 2, 12), (400, 1))
    drawn = profiles.demand_scenarios(model, KEYS, load, 0)
    np.testing.assert_allclose(drawn.mean(axis=1), load)
    assert drawn[:, :, 0].std() < 1e-12 < 0.01 < drawn[:, :, 7].std()
    real = profiles.demand_outcome(model, KEYS, load, 0)
    seen = profiles.demand_forecast(model, KEYS, load[:, 7:], 7)
    np.testing.assert_allclose(seen / load[:, 7:], np.tile((real / load)[:, 6:7], 5))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [("solar_history", 50, "normalize: peak"), ("demand_history", 0, "above 0")],
)
def test_history_in_the_wrong_range_is_refused(tmp_path, key, value, message):
    with pytest.raises(InputError, match=message):
        model_of(**{key: history(tmp_path, lambda d, h: value)})


def test_logged_sessions_keep_arrival_stay_and_energy_together(tmp_path):
    (path := tmp_path / "log.csv").write_text(
        "arrival,departure,energy_kwh\n"
        "2020-01-01 20:00,2020-01-02 06:00,10\n"
        "2020-01-05 22:00,2020-01-05 23:00,11\n"
        "2020-01-09 14:00,2020-01-09 22:00,8\n"
        "2020-01-09 14:00,,8\n"
    )
    model = model_of(charging_log=str(path))
    assert any("1 " in note for note in model.notes)
    stays = fleets(model, [3000]).outcome(0, 12)
    columns = [stays.arrival, stays.departure, 1000 * stays.energy_mwh, 1000 * stays.power_mw]
    found, counts = np.unique(np.round(columns, 6).T, axis=0, return_counts=True)
    # The last began four hours before the horizon, and has had half of its energy.
    assert found.tolist() == [[0, 4, 4, 6.6], [2, 12, 10, 6.6], [4, 5, 11, 11]]
    np.testing.assert_allclose(counts, 1000, rtol=0.1)


@pytest.mark.parametrize("name", ["norway_residential.csv", "acn_caltech.csv.gz"])
def test_public_logs_give_their_mean_energy_a_day(shared, name):
    week = Horizon(EVENING.start, 24 * 9, 60)
    model = model_of(week, charging_log=str(shared / "data" / "ev" / name))
    stays = fleets(model, [3000]).outcome(0, week.steps)
    day = (stays.arrival >= 24) & (stays.arrival < 24 * 8)
    expected = model.visits.sessions.energy_mwh.mean()
    assert stays.energy_mwh[day].sum() / 7 / 3000 == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"keep": 40}, "more than scenarios"),
        ({"arrival_charge": {"mean": 75, "deviation": 25, "low": 25, "high": 95}}, "share"),
        ({"arrival_hours": {"mean": 19, "deviation": 1, "low": 17, "high": 23}}, "time of day"),
        ({"arrival_hours": {"mean": 1, "deviation": 1, "low": 2, "high": 8}}, "low ≤ mean"),
    ],
)
def test_impossible_settings_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        UncertaintySettings(**keys)
