"""Files that once gave a wrong result or a refusal, from the settings to the result."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from table_files import horizon, moments, save

import hierarchy
from gridnest_data.readers import numbers
from gridnest_data.readers.series import read_series
from hierarchy.config import load_settings
from hierarchy.results.sweep import SweepPoint, sweep_dataset
from hierarchy.results.variables import labelled
from hierarchy.results.writing import write_dataset
from hierarchy.topology.system import load_system

FILES = Path(__file__).with_name("faults")
CENTRAL = ["topology=file", "network.transmission=dc", "algorithm=central"]
TWO_BUSES = [*CENTRAL, f"topology.file={FILES / 'two.m'}"]


@pytest.fixture
def run(monkeypatch):
    def run(folder, steps, *keys):
        monkeypatch.chdir(FILES / folder)
        return hierarchy.run([*TWO_BUSES, f"horizon.steps={steps}", *keys])

    return run


def system(steps, *keys):
    return load_system(load_settings([*TWO_BUSES, f"horizon.steps={steps}", *keys]))


def said(result, kind="notes"):
    return " ".join(json.loads(result.attrs["summary"])[kind])


PRICE, LOAD = "topology.price=price.csv", "topology.load_profile=load.csv"
PLANT, SPRING = "topology.renewables=[{bus:2,profile:%s}]", "horizon.start=2022-03-27T00:00"
QUARTERS = "time:[Delivery Date,Delivery Hour,Delivery Interval]"
CASES = [
    ("cent-scale-advice", [PRICE], "price", [40, 50], "multiplied by 10"),
    ("cet-header-ignored", [PRICE, LOAD], "price", [12, 13], "Europe/Berlin"),
    ("entsoe-blank-hour", [SPRING, PRICE], "price", [10, 11, 13, 14], "empty hour"),
    (
        "entsoe-blank-hour",
        [SPRING, "topology.price={file:price.csv,timezone:Europe/Berlin,fill_gap_minutes:60}"],
        "price",
        [10, 11, 13, 14],
        "clocks go forward 2 hours into",
    ),
    (
        "ercot-interval",
        ["horizon.step_minutes=15", f"topology.price={{file:price.csv,column:Price,{QUARTERS}}}"],
        "price",
        [11, 12, 13, 14],
        "",
    ),
    ("long-table-pick", ["topology.price={file:price.csv,column:CITY}"], "price", [40, 41], "LBMP"),
    (
        "long-table-pick",
        ["topology.price={file:price.csv,where:{Name:CITY}}"],
        "price",
        [40, 41],
        "",
    ),
    (
        "midnight-same-date",
        [
            "horizon.start=2024-01-15T22:00",
            "topology.load_profile={file:load.csv,unit:mw,stamps:end}",
        ],
        "load",
        [123, 124, 201],
        "read as 24:00",
    ),
    (
        "ninja-kw-utc",
        ["horizon.start=2024-06-01T10:00+02:00", PLANT % "pv.csv"],
        "available",
        [0.04, 0.045],
        "read as UTC",
    ),
    ("pvgis-short", [PLANT % "{file:pv.csv,column:P,scale:1e-6}"], "available", [0, 1e-6], ""),
    ("pvgis-short", [PLANT % "pv.csv"], "available", [0, 1e-6], "'W'"),
    ("units-row", ["topology.load_profile={file:load.csv,unit:mw}"], "load", [0.04, 0.05], "'kW'"),
    ("units-row", [LOAD], "load", [0.04, 0.05], "the load itself"),
    ("units-row", ["topology.load_profile={file:load.csv,unit:factor}"], "load", [4000, 5000], ""),
    ("watt-header", [PLANT % "pv.csv"], "available", [4e-5, 5e-5], "'W'"),
]


@pytest.mark.parametrize(("folder", "keys", "variable", "expected", "note"), CASES)
def test_right_values(run, folder, keys, variable, expected, note):
    result = run(folder, len(expected), *keys)
    assert_allclose(result[variable][:, -1], expected, rtol=1e-6, atol=1e-12)
    assert note in said(result)


def test_a_log_with_offsets_charges_at_its_instant(run):
    keys = "topology.microgrids.ev_count=10", "uncertainty.charging_log=log.csv"
    result = run("log-utc-horizon", 24, PRICE, *keys)
    assert_allclose(result["charging"][:, 0], 0.05 * (np.arange(24) == 17), atol=1e-6)
    assert "12:00 is the horizon's 20:00" in said(result)


def test_a_log_with_a_remark_under_no_name(monkeypatch):
    monkeypatch.chdir(FILES / "unnamed-last-column")
    found = system(4, "topology.microgrids.ev_count=10", "uncertainty.charging_log=log.csv")
    assert found.uncertainty.visits.sessions.energy_mwh.tolist() == [0.01, 0.012]


def test_vehicles_and_profiles_follow_the_clock_change_of_a_series(run, tmp_path):
    result = run("vehicle-clock-change", 9, PRICE, "topology.vehicles=van.csv")
    assert_allclose(result["vehicle_power"][:, 0], 0.01 * (np.arange(9) == 6), atol=1e-6)
    times = [t for t in moments("2024-03-31", 24) if t.hour != 2]
    price = save(tmp_path, "time,price\n" + "".join(f"{t},30\n" for t in times))
    log = save(tmp_path, "start,end,kwh\n2024-01-15 18:00,2024-01-15 19:00,5\n")
    keys = "topology.load_profile=residential", f"uncertainty.charging_log={log}"
    result = run(".", 23, f"topology.price={price}", "topology.microgrids.ev_count=1", *keys)
    for name in ("microgrid_base", "charging"):
        assert times[int(result[name][:, 0].argmax("time"))].hour == 18


def test_netcdf_is_in_utc_and_so_is_a_coordinate_of_the_result(run, tmp_path):
    times = moments("2024-07-01", 24)
    load = xr.Dataset({"load": ("time", [0.5 + (t.hour == 12) for t in times])}, {"time": times})
    load.to_netcdf(tmp_path / "load.nc", engine="h5netcdf")
    price = save(tmp_path, "time,price\n" + "".join(f"{t}+02:00,40\n" for t in times[3:]))
    keys = f"topology.load_profile={tmp_path / 'load.nc'}", f"topology.price={price}"
    run(".", 14, *keys, f"output.dir={tmp_path / 'out'}")
    with xr.open_dataset(tmp_path / "out/result.nc") as result:
        peak = result["load"][:, 1].isel(time=int(result["load"][:, 1].argmax("time")))
        assert (peak["time"].dt.hour, peak["time_utc"].dt.hour) == (14, 12)
        assert result["time"].attrs["utc_offset"] == "+0200"
    again = f"topology.price={{file:{tmp_path / 'out/result.nc'},variable:price,column:grid/2}}"
    assert system(2, again).horizon.start.isoformat() == "2024-07-01T03:00:00+02:00"


@pytest.mark.parametrize("other", ["+02:00", "Z"])
def test_a_sweep_has_times_in_utc_only_if_its_points_share_a_clock(tmp_path, other):
    points = []
    for number, start in enumerate(["2024-07-01T12:00+02:00", f"2024-07-01T13:00{other}"]):
        (folder := tmp_path / str(number)).mkdir()
        write_dataset(
            labelled({"price": [[40.0]], "bus": ["1"]}, horizon(start, 1)), folder / "result.nc"
        )
        points.append(SweepPoint({"start": start}, folder, {"status": "converged"}))
    result, _ = sweep_dataset(points)
    if other == "Z":
        assert "time_utc" not in result and "utc_offset" not in result["time"].attrs
    else:
        assert result["time_utc"].dt.hour.values.tolist() == [10, 11]


def test_mixing_zoned_and_unzoned_inputs_is_noted(tmp_path):
    zoned, bare = (save(tmp_path, f"time,a\n2024-07-01 10:00{zone},2\n") for zone in ("Z", ""))
    notes = system(1, f"topology.price={zoned}", f"topology.load_profile={bare}").notes
    assert [note for note in notes if "has no time zone" in note and note.startswith(bare)]
    assert not any("time zone" in note for note in system(1, f"topology.price={bare}").notes)


@pytest.mark.parametrize("study", [["study=dispatch"], ["study=rolling", "rolling.steps=3"]])
def test_a_unit_that_sells_at_a_price_keeps_its_ramp(study):
    keys = "topology.price=10", "topology.load_profile=[0.5,1,1.5]", "topology.ramp_per_hour=0.1"
    steps = f"horizon.steps={1 if len(study) > 1 else 3}"
    result = hierarchy.run(
        [*CENTRAL, f"topology.file={FILES / 'two_units.m'}", *keys, steps, *study]
    )
    assert_allclose(result["generation"][:, 0], [50, 70, 90], rtol=1e-5)
    assert result.attrs["objective"] == pytest.approx(10_200, rel=1e-5)


@pytest.mark.parametrize("days", [1, 2, 7])
def test_steps_of_days_each_hold_the_visits_of_their_days(run, days):
    keys = "topology.microgrids.ev_count=1000", "aggregation=exact", "uncertainty.scenarios=2"
    result = run(".", 3, f"horizon.step_minutes={1440 * days}", *keys)
    assert_allclose(24 * result["charging"][:, 0], 17.2, rtol=0.03)


def test_numbers_that_read_two_ways_are_not_tried_one_by_one(tmp_path, monkeypatch):
    rows = [
        f"{t},1.{i % 1000:03},2.{i % 999:03}" for i, t in enumerate(moments("2023-01-01", 5000))
    ]
    careful, calls = numbers.number, []
    monkeypatch.setattr(numbers, "number", lambda *given: calls.append(0) or careful(*given))
    assert read_series(save(tmp_path, "\n".join(["time,a,b", *rows]))).values[234, 0] == 1.234
    assert len(calls) < 500


def test_absurd_values_get_a_warning(run, tmp_path):
    large, small = (save(tmp_path, f"a\n{value}\n") for value in (40_000, 0.04))
    keys = (
        PLANT % large,
        f"topology.price={small}",
        f"topology.load_profile={{file:{small},unit:mw}}",
    )
    warnings = said(run(".", 1, *keys), "warnings")
    for words in ("reaches 4e+04 MW, beside 100 MW", "reaches 0.04 MW", "only 0.04 per MWh"):
        assert words in warnings


def test_saved_settings_convert_as_the_run_did(gridnest, tmp_path):
    load = save(tmp_path, "site,kW\nNO,40000\nSE,1\n")
    keys = f"topology.load_profile={{file:{load},where:{{site:NO}}}}", "horizon.steps=1"
    assert gridnest(*TWO_BUSES, *keys, "output.dir=one")[0] == 0
    assert gridnest("--config-name", "one/config.yaml", "output.dir=two")[0] == 0
    with xr.open_dataset("two/result.nc") as result:
        assert result["load"][0, 1] == pytest.approx(40)


def test_histories_are_converted(tmp_path):
    rows = "".join(f"{t},50\n" for t in moments("2024-01-01", 48))
    solar = save(tmp_path, "time,PV (%)\n" + rows)
    assert_allclose(system(2, f"uncertainty.solar_history={solar}").uncertainty.solar_days, 0.5)
    wind = save(tmp_path, "time,wind (kW)\n" + rows)
    grid = system(2, f"topology.market={{wind:{{buses:[2],history:{wind}}}}}").grid
    assert_allclose(grid.devices[-1].samples_mw, 0.05)
