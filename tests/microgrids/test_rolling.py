import json

import numpy as np
import pytest
import xarray as xr
import yaml

from hierarchy import run
from hierarchy.coordination.solver import open_solver
from hierarchy.studies.rolling import loop, study
from stochastic import profiles
from stochastic.fleets import Fleets

HOURS = 3
SMALL = [
    "study=rolling",
    "topology=small",
    "network.transmission=dc",
    "network.distribution=linear",
    "horizon.start=2026-01-05T18:00",
    f"horizon.step_minutes={60 * HOURS}",
    "horizon.steps=5",
    "uncertainty.scenarios=4",
    "aggregation=exact",
]
CENTRAL = [*SMALL, "algorithm=central"]
ALONE = "rolling.baselines=[]"
PROFILE = [1.0, 0.8, 0.6, 0.65, 0.8, 0.85, 0.8, 0.9] * 2
KNOWN = """bus,arrival,departure,energy_kwh,power_kw
9,2026-01-05T19:30,2026-01-06T07:15,30,7
4,2026-01-06T08:00,2026-01-06T10:00,25,10
9,2026-01-06T01:00,2026-01-06T16:00,40,4
"""
EVERYTHING = {
    "storage": [{"bus": 5, "power_mw": 20, "energy_mwh": 90, "efficiency": 0.9}],
    "ramp_per_hour": 0.02,
    "renewables": [{"bus": 9, "profile": [5.0, 0, 0, 0, 10, 20, 15, 5] * 2}],
}
HOMES = {"buses": [5, 8], "ev_count": 3, "v2g_share": 0.5, "battery_share": 0.3, "solar_share": 0.5}


def folder_with(path, top=None, **feeder):
    child = {"name": "f", "file": "case12da", "at_bus": 5} | feeder
    child.setdefault("microgrids", {"buses": [3, 7, 12], "ev_count": 4})
    topology = {"name": "t", "file": "case9", "load_profile": PROFILE, "children": [child]}
    (path / "topology").mkdir()
    (path / "topology" / "small.yaml").write_text(yaml.safe_dump(topology | (top or {})))
    (path / "topology" / "known.csv").write_text(KNOWN)
    return path


def summary(result):
    return json.loads(result.attrs["summary"])


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return folder_with(tmp_path_factory.mktemp("plain"))


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """A day and an evening, with every kind of device."""
    blocks = [{"buses": [3, 12], "ev_count": 4}, HOMES | {"ev_efficiency": 1}]
    folder = folder_with(
        tmp_path_factory.mktemp("day"), EVERYTHING, microgrids=blocks, vehicles="known.csv"
    )
    return run([*CENTRAL, "rolling.steps=10", ALONE], config_dir=folder)


def test_vehicles_energy_is_conserved_across_windows(day):
    asked = day.requested_charging.cumsum("time")
    accounted = (HOURS * day.charging + day.unmet_charging).cumsum("time") + day.owed_charging
    assert (asked.isel(time=-1) > 0.01).all()
    np.testing.assert_allclose(asked, accounted, atol=1e-7)
    assert day.charging.min() < -1e-4, "no vehicle discharged"
    # One known vehicle asks for 5 kWh more than its two hours hold. All the others are served.
    unmet = day.unmet_charging.sum("time")
    assert unmet.sel(microgrid="f/4/vehicles") == pytest.approx(0.005, rel=1e-4)
    assert summary(day)["shed_mwh"] == pytest.approx(0.005, rel=1e-3)


def test_known_vehicles_keep_their_windows_across_windows(day):
    power_kw = 1000 * day.vehicle_power.values.T
    np.testing.assert_allclose(HOURS * power_kw.sum(axis=1), [30, 20, 40], rtol=1e-4)
    edges = HOURS * np.arange(11)
    for kw, (arrival, departure, most) in zip(
        power_kw, [(1.5, 13.25, 7), (14, 16, 10), (7, 22, 4)], strict=True
    ):
        assert (HOURS * kw <= most * np.diff(np.clip(edges, arrival, departure)) + 1e-6).all()


def test_storage_and_ramps_carry_over(day):
    power, stored = day.storage_power.values[:, 0], day.storage_energy.values[:, 0]
    assert power.min() < -1 and power.max() > 1
    gained = HOURS * np.where(power > 0, 0.9 * power, power / 0.9)
    np.testing.assert_allclose(np.diff(stored, prepend=45), gained, atol=1e-3)
    ramps = np.abs(np.diff(day.generation.values[:, :3], axis=0)) / [250, 300, 270]
    assert ramps.max() == pytest.approx(0.02 * HOURS, rel=1e-5)


def test_home_batteries_carry_over(tmp_path):
    block = {"buses": [5], "battery_share": 1, "household_kw": 10, "battery_efficiency": 0.9}
    folder = folder_with(tmp_path, microgrids=block)
    result = run([*CENTRAL, "rolling.steps=5", ALONE], config_dir=folder)
    power = (result.microgrid_demand - result.microgrid_base).values[:, 0]
    assert power.min() < -1e-3 and power.max() > 1e-3
    gained = HOURS * np.where(power > 0, 0.9 * power, power / 0.9)
    np.testing.assert_allclose(result.battery_energy[:, 0], 0.015 + gained.cumsum(), atol=1e-5)


def test_the_realised_cost_adds_up(day):
    p = day.generation.values[:, :3]
    fuel = p**2 @ [0.11, 0.085, 0.1225] + p @ [5, 1.2, 1] + 150 + 600 + 335
    deviation = day.realised_demand - day.microgrid_demand
    assert 1e-4 < np.abs(deviation).max() < 0.01
    balancing = (deviation * day.price.sel(bus=day.microgrid_bus)).sum("microgrid")
    expected = HOURS * (fuel + balancing + 10_000 * day.shed.sum("microgrid"))
    np.testing.assert_allclose(day.realised_cost.sel(policy="planned"), expected, rtol=1e-10)
    assert summary(day)["objective"] == pytest.approx(expected.sum())


def test_only_foresight_reads_the_future(plain, monkeypatch):
    real, surprises, apply = Fleets._real, profiles._surprises, loop.apply_first_step

    def window_costs():
        """(policy, window): the cost of each whole plan."""
        costs = []
        monkeypatch.setattr(
            loop, "apply_first_step", lambda *a: costs.append(a[3].objective) or apply(*a)
        )
        late = "uncertainty.arrival_hours={mean: 5, deviation: 2, low: 2, high: 8}"
        run([*CENTRAL, "rolling.steps=3", "rolling.baselines=[foresight]", late], config_dir=plain)
        return np.reshape(costs, (2, 3))

    def other_visits(self, *arguments):
        stays = real(self, *arguments)
        later = stays.arrival >= 2
        return stays._replace(
            energy_mwh=np.where(later, 0.0195, stays.energy_mwh), departure=stays.departure + later
        )

    before = window_costs()
    with monkeypatch.context() as patch:
        patch.setattr(Fleets, "_real", other_visits)
        assert (window_costs() == before).tolist() == [[True, True, False], [False] * 3]
    monkeypatch.setattr(profiles, "_surprises", lambda *a: surprises(*a) + 0.1 * (a[-1] >= 2))
    assert (window_costs() == before).tolist() == [[True] * 3, [False] * 3]


def test_uncontrolled_charging_breaks_limits_that_the_market_keeps(tmp_path):
    folder = folder_with(tmp_path, microgrids={"buses": [12], "ev_count": 75, "ev_power_kw": 11})
    overrides = [*CENTRAL, "network.distribution=socp", "rolling.steps=5"]
    result = run(overrides, config_dir=folder)
    planned, uncontrolled, foresight = summary(result)["rolling"].values()
    assert uncontrolled["voltage_violation_pu"] > 0.005 and uncontrolled["violations"] > 0
    assert planned["voltage_violation_pu"] < 0.001 and foresight["violations"] == 0
    assert foresight["deviation_mwh"] < 1e-6 < planned["deviation_mwh"]
    np.testing.assert_allclose(
        result.total_charged.sel(policy="uncontrolled"),
        HOURS * result.uncontrolled_charging.sum("microgrid"),
        atol=1e-6,
    )
    for figures in (planned, uncontrolled, foresight):
        served = figures["charged_mwh"] + figures["unmet_charging_mwh"] + figures["owed_mwh"]
        assert served == pytest.approx(result.requested_charging.sum())
    assert foresight["cost"] < uncontrolled["cost"]


def test_warm_starts_save_rounds_with_the_same_operators(plain, monkeypatch):
    opened = []
    monkeypatch.setattr(
        study, "open_solver", lambda *a, **k: opened.append(1) or open_solver(*a, **k)
    )
    warm, cold, central = (
        summary(run([*SMALL, "rolling.steps=6", ALONE, last], config_dir=plain))
        for last in ("rolling.warm_start=true", "rolling.warm_start=false", "algorithm=central")
    )
    assert len(opened) == 3 and warm["status"] == cold["status"] == "converged"
    assert warm["objective"] == pytest.approx(central["objective"], rel=1e-4)
    assert warm["rounds"]["outer"] < cold["rounds"]["outer"]


def test_on_rbts_a_warm_clearing_takes_fewer_rounds_than_the_first():
    result = run(["study=rolling", "rolling.steps=5", ALONE])
    cold, *warm = result.window_rounds.sel(policy="planned").values
    assert result.attrs["status"] == "converged" and max(warm) < cold


@pytest.mark.parametrize(("algorithm", "stop"), [("central", 4), ("admm", 2)])
def test_an_interrupted_run_resumes(gridnest, plain, monkeypatch, algorithm, stop):
    command = [*SMALL, f"algorithm={algorithm}", "rolling.steps=3", "rolling.baselines=[foresight]"]
    expected = run(command, config_dir=plain)
    calls, apply = [], loop.apply_first_step

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == stop + 1:
            raise KeyboardInterrupt
        return apply(*arguments)

    monkeypatch.setattr(loop, "apply_first_step", interrupted)
    command = ["--config-dir", plain, *command]
    code, _, error = gridnest(*command, "output.dir=out")
    assert code == 130 and "resume=" in error
    assert gridnest(*command, "resume=out", "uncertainty.seed=1")[0] == 2
    assert gridnest(*command, "resume=out")[0] == 0
    assert len(calls) == 6 + 1
    with xr.open_dataset("out/result.nc") as result:
        tolerance = 1e-12 if algorithm == "central" else 1e-3
        for name in ("realised_cost", "price"):
            np.testing.assert_allclose(result[name], expected[name], rtol=tolerance)
        assert all("units" in variable.attrs for variable in result.data_vars.values())


def test_an_infeasible_window_is_named(gridnest, tmp_path):
    folder_with(tmp_path, {"load_profile": [1.0] * 6 + [9.0]})
    code, _, error = gridnest("--config-dir", tmp_path, *CENTRAL, "rolling.steps=3")
    assert code == 3 and "Clearing 3, from 2026-01-06 00:00" in error


def test_a_bare_file_rolls_to_the_cost_of_its_dispatch():
    case = ["topology=file", "topology.file=case9", "algorithm=central", "network.transmission=dc"]
    rolled = run([*case, "study=rolling", "rolling.steps=2", "horizon.steps=1"])
    once = run([*case, "horizon.steps=2"])
    assert summary(rolled)["objective"] == pytest.approx(summary(once)["objective"])
