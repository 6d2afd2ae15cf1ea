import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml

from hierarchy import InputError, run
from hierarchy.studies.rolling import loop

ROOT = Path(__file__).resolve().parents[2]
PRICE = [30, 120, 20, 90, 25, 140, 30, 60]
OUTDOOR = [2, 0, -3, -4, 1, 5, 6, 3]
SMALL = [
    "topology=small",
    "network.transmission=dc",
    "network.distribution=linear",
    "horizon.step_minutes=120",
    "horizon.steps=4",
    "uncertainty.scenarios=2",
]
CENTRAL = [*SMALL, "algorithm=central"]
ROLLING = [*CENTRAL, "study=rolling", "rolling.steps=4"]


def folder_with(path, **keys):
    """A long and a short street with heat pumps, and a microgrid without."""
    heated = {"heat_pump_share": 1, "outdoor_temperature_c": OUTDOOR}
    blocks = [
        {"buses": [2], "household_kw": 0.4} | heated | keys,
        {"buses": [7], "ev_count": 2},
        {"buses": [12], "ev_count": 1, "battery_share": 0.5} | heated,
    ]
    child = {"name": "f", "file": "case12da", "at_bus": 5, "microgrids": blocks}
    child["load_profile"] = [1.0] * len(PRICE)
    # Without other load, the cost is that of the microgrids.
    topology = {"name": "t", "file": "case33bw", "price": PRICE, "children": [child]}
    topology["load_profile"] = [0.0] * len(PRICE)
    (path / "topology").mkdir(exist_ok=True)
    (path / "topology" / "small.yaml").write_text(yaml.safe_dump(topology))
    return path


def summary(result):
    return json.loads(result.attrs["summary"])


def street(result):
    return result.sel(microgrid="f/2")


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return folder_with(tmp_path_factory.mktemp("heated"))


@pytest.fixture(scope="module")
def central(plain):
    return run(CENTRAL, config_dir=plain)


def test_houses_are_heated_when_it_is_cheap_and_stay_in_their_band(central):
    own = street(central)
    assert own.heat_pump_power[[0, 2]].min() > 3 * own.heat_pump_power[1]
    assert own.microgrid_demand.values == pytest.approx(own.microgrid_base + own.heat_pump_power)
    assert (own.microgrid_min - 1e-6 <= own.microgrid_demand).all()
    assert (own.microgrid_demand <= own.microgrid_max + 1e-6).all()
    assert central.indoor_temperature_min.min() > 20 - 1e-4
    assert central.indoor_temperature_max.max() < 22 + 1e-4
    assert own.outdoor_temperature.values.tolist() == OUTDOOR[:4]
    assert central.indoor_temperature.sel(microgrid="f/7").isnull().all()


@pytest.mark.parametrize("depth", [1, 3])
def test_a_negotiation_finds_the_central_schedule(plain, central, depth):
    result = run([*SMALL, f"hierarchy.depth={depth}"], config_dir=plain)
    assert summary(result)["objective"] == pytest.approx(summary(central)["objective"], rel=1e-4)
    assert street(result).heat_pump_power.values == pytest.approx(
        street(central).heat_pump_power, abs=2e-3
    )


def test_the_plain_admm_finds_the_central_cost():
    case = [*SMALL[1:], "topology=file", "topology.file=case12da", f"topology.price={PRICE}"]
    case.append("topology.microgrids={buses:[2],heat_pump_share:0.5}")
    plain = run([*case, "algorithm.accelerated=false", "algorithm.penalty=4"])  # for kW, not MW
    central = run([*case, "algorithm=central"])
    assert summary(plain)["objective"] == pytest.approx(summary(central)["objective"], rel=1e-4)
    assert plain.heat_pump_power.values == pytest.approx(central.heat_pump_power.values, abs=1e-4)


def test_scarcity_sheds_heat_before_light_and_says_so(tmp_path, caplog):
    result = run(CENTRAL, config_dir=folder_with(tmp_path, connection_mw=0.08))
    own = street(result)
    assert own.heat_pump_power.values == pytest.approx(0.08 - 0.06, abs=1e-6)
    assert own.heat_pump_shed.values == pytest.approx(own.shed, abs=1e-6)
    assert own.indoor_temperature_min[-1] < 18
    assert summary(result)["objective"] > 10_000 * 2 * own.heat_pump_shed.sum() > 5000
    assert "below its comfort band" in caplog.text


def test_a_rolling_run_carries_each_house_and_resumes(plain, tmp_path, monkeypatch):
    folder = folder_with(tmp_path, house_spread=0)
    whole = run(ROLLING, config_dir=folder)
    own, kept = street(whole), np.exp(-2 / 40)
    heat_k = own.heat_pump_power / 150 * 3.5 * 38 / (45 - own.outdoor_temperature) / 0.0002
    before = np.append(21, own.indoor_temperature[:-1])
    after = kept * before + (1 - kept) * (own.outdoor_temperature + 2.5 + heat_k)
    assert own.indoor_temperature.values == pytest.approx(after)
    assert (own.outdoor_temperature != OUTDOOR[:4]).all()
    assert whole.indoor_temperature_min.min() > 20 - 1e-6
    assert whole.indoor_temperature_max.max() < 22 + 1e-6
    figures = summary(whole)["rolling"]
    assert figures["planned"]["cost"] < figures["uncontrolled"]["cost"]
    assert figures["foresight"]["deviation_mwh"] < 1e-5 < figures["planned"]["deviation_mwh"]
    assert figures["uncontrolled"]["reheating_mwh"] == pytest.approx(0, abs=1e-9)

    apply, calls = loop.apply_first_step, iter(range(99))

    def interrupted(*arguments):
        if next(calls) == 2:
            raise KeyboardInterrupt
        return apply(*arguments)

    alone = [*ROLLING, "rolling.baselines=[]"]
    monkeypatch.setattr(loop, "apply_first_step", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run([*alone, f"output.dir={tmp_path / 'first'}"], config_dir=folder)
    resumed = run([*alone, f"resume={tmp_path / 'first'}"], config_dir=folder)
    assert next(calls) == 5
    xr.testing.assert_allclose(resumed.indoor_temperature_min, whole.indoor_temperature_min)


def test_a_rolling_run_counts_lost_heat_once(tmp_path):
    keys = {"house_spread": 0, "comfort_c": [21, 21], "outdoor_temperature_c": 7}
    folder = folder_with(tmp_path, connection_mw=0.08, house_gains_k=0, **keys)
    result = run([*ROLLING, "rolling.baselines=[]", "uncertainty=none"], config_dir=folder)
    needed_mw = 150 * 0.0002 * 14 / 3.5
    assert street(result).heat_pump_shed.values == pytest.approx(needed_mw - 0.02, abs=1e-5)
    cost = summary(result)["rolling"]["planned"]["lost_load_cost"]
    assert cost == pytest.approx(10_000 * 8 * (needed_mw - 0.02), rel=1e-3)


def test_a_file_in_fahrenheit_is_found_beside_the_topology_and_sets_the_start(tmp_path, central):
    folder = folder_with(tmp_path, outdoor_temperature_c="weather.csv")
    rows = (f"2026-02-01 {2 * t:02}:00,{c * 1.8 + 32}\n" for t, c in enumerate(OUTDOOR))
    (folder / "topology" / "weather.csv").write_text("time,T (°F)\n" + "".join(rows), "utf-8")
    result = run(CENTRAL, config_dir=folder)
    assert street(result).outdoor_temperature.values == pytest.approx(OUTDOOR[:4])
    assert result.time[0] == np.datetime64("2026-02-01")


def test_a_long_street_in_warm_weather_gets_a_warning(tmp_path, central):
    result = run(
        [*SMALL, "study=check"], config_dir=folder_with(tmp_path, outdoor_temperature_c=18)
    )
    assert "may be overstated" in " ".join(summary(result)["warnings"])
    assert "may be overstated" not in " ".join(summary(central)["warnings"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outdoor_temperature_c": 278}, "278 °C at .* must be from -70 to 60"),
        ({"outdoor_temperature_c": [1, 2]}, "has 2 values, but the study covers 4"),
        ({"comfort_c": [68, 72]}, r"comfort_c.*\[low, high\] in °C"),
        ({"household_kw": 1e-5}, "6,000,000 heat pumps"),
    ],
)
def test_a_check_refuses_bad_input(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        run([*SMALL, "study=check"], config_dir=folder_with(tmp_path, **keys))


def test_no_source_file_outside_its_folder_names_it_but_the_registry():
    packages = ("gridnest", "hierarchy", "aggregation", "stochastic", "gridnest_data")
    naming = [
        path.relative_to(ROOT).as_posix()
        for package in packages
        for path in (ROOT / package).rglob("*.py")
        if path.parent.name != "heat_pump" and re.search("(?i)heat.?pump", path.read_text("utf-8"))
    ]
    assert naming == ["hierarchy/devices/parts.py"]
