"""The public package: systems from objects, and results that can be opened and repeated."""

import copy
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridnest as gn

CENTRAL = ["horizon.steps=2", "algorithm=central", "network.transmission=dc"]
TIMES = pd.date_range("2025-06-01 10:00", periods=4, freq="30min", tz="Europe/Oslo")


def two_buses():
    """100 MW of load, with 60 MW at 10 per MWh and the rest at 30."""
    bus = [
        [n, kind, mw, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9]
        for n, kind, mw in [(1, 3, 0), (2, 1, 100)]
    ]
    gen = [[1, 0, 0, np.inf, -np.inf, 1, 100, 1, mw, 0] for mw in (60, 200)]
    return {
        "version": "2",
        "baseMVA": 100.0,
        "bus": np.array(bus),
        "gen": np.array(gen),
        "branch": np.array([[1, 2, 0, 0.1, 0, 0, 0, 0, 0, 0, 1, -360, 360]]),
        "gencost": [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 30, 0]],
    }


def system():
    vans = pd.DataFrame(
        {"bus": 2, "arrival": TIMES[:1], "departure": TIMES[3:], "energy_kwh": 900, "power_kw": 1e3}
    )
    return gn.Grid(
        file=two_buses(),
        load_profile=pd.Series([90e3, 110e3, 30e3, 50e3], TIMES, name="load (kW)"),
        renewables=[{"bus": np.int64(2), "capacity_mw": 10, "profile": np.array([0.5, 1])}],
        vehicles=vans,
    )


def test_a_system_from_objects_by_hand():
    result = gn.run([*CENTRAL, "aggregation=exact"], topology=system())
    assert result["load"].sel(bus="grid/2").values == pytest.approx([100, 40])
    # The van leaves half way through the cheap hour, so it takes the other 0.4 MWh before.
    assert result.attrs["objective"] == pytest.approx(600 + 30 * 35.4 + 10 * 30.5, rel=1e-6)
    assert result["time_utc"][0] == np.datetime64("2025-06-01T08:00")


def test_the_callers_objects_stay_as_they_were():
    top = system()
    before = copy.deepcopy(dict(top))
    gn.run([*CENTRAL, "topology.renewables.0.bus=1", "topology.load_profile.unit=mw"], topology=top)
    np.testing.assert_equal(top["file"], before["file"])
    np.testing.assert_equal(top["renewables"], before["renewables"])
    assert top["load_profile"].equals(before["load_profile"])
    assert top["vehicles"].equals(before["vehicles"])


def test_a_run_is_repeated_from_its_folder_wherever_that_moves(gridnest, tmp_path):
    first = gn.run([*CENTRAL, "output.dir=first"], topology=system())
    xr.testing.assert_identical(gn.open("first"), first)
    shutil.move("first", "moved")
    stored = sorted(path.name for path in Path("moved/config_data").iterdir())
    assert stored == ["load_profile-1.csv", "network-1.m", "profile-1.csv", "vehicles-1.csv"]
    # Twice into that very folder, with an override beside a stored path.
    for _ in range(2):
        again = ["topology.renewables.0.bus=2", "output.dir=moved"]
        assert gridnest("--config-name", "moved/config.yaml", *again)[0] == 0
        xr.testing.assert_equal(gn.open("moved"), first)
    gn.run([*CENTRAL, "output.dir=moved"], topology=gn.Grid(file="case9"))
    assert not Path("moved/config_data").exists()
    assert sorted(path.name for path in Path("moved/earlier/3/config_data").iterdir()) == stored


def test_a_checkpoint_resumes_from_python_and_from_the_command(gridnest):
    def top(*factors):
        child = gn.Grid(file=two_buses(), at_bus=5, load_profile=np.array(factors))
        return gn.Grid(file="case9", children=[child])

    case = ["horizon.steps=2", "network.transmission=dc", "network.distribution=linear"]
    whole = gn.run(case, topology=top(1, 0.5))
    cut = gn.run([*case, "algorithm.max_rounds=2", "output.dir=cut"], topology=top(1, 0.5))
    assert cut.attrs["status"] == "not_converged"
    resumed = gn.run([*case, "resume=cut"], topology=top(1, 0.5))
    more = ["resume=cut", "algorithm.max_rounds=1000", "output.dir=more"]
    code, out, _ = gridnest("--config-name", "cut/config.yaml", *more)
    assert code == 0 and "after round 2" in out
    for result in (resumed, gn.open("more")):
        assert result.attrs["objective"] == pytest.approx(whole.attrs["objective"], rel=1e-4)
        assert "network-1/2" in result["bus"]
    with pytest.raises(gn.InputError, match="other inputs"):
        gn.run([*case, "resume=cut"], topology=top(1, 0.6))


def test_a_pandapower_net_is_read_as_it_was_by_name(gridnest):
    import hierarchy

    net = pytest.importorskip("pandapower.networks").case9()
    keys = set(net)
    result = gn.run([*CENTRAL, "output.dir=out"], topology=gn.Grid(file=net))
    named = hierarchy.run([*CENTRAL, "topology=file", "topology.file=net"], networks={"net": net})
    xr.testing.assert_allclose(result, named)
    assert set(net) == keys and net.res_bus.empty
    assert json.loads(Path("out/config_data/network-1.json").read_text())


def test_a_grid_takes_the_place_of_a_studys_own_case(gridnest):
    from hierarchy.config import load_settings

    Path("topology").mkdir()
    Path("topology/mine.yaml").write_text("{file: case69, price: 50}")
    study = "study=real_time_market"
    given = load_settings([study], topology=gn.Grid(file="case69", price=50))
    assert given == load_settings([study, "topology=mine"], ".")


@pytest.mark.parametrize("head", ["format_version: 1", "defaults: [gridnest, _self_]"])
def test_a_grid_replaces_the_whole_topology_of_a_config(head, tmp_path):
    path = tmp_path / "own.yaml"
    path.write_text(f"{head}\ntopology: {{file: case30, load_profile: 0.5}}")
    result = gn.run(CENTRAL, topology=gn.Grid(file=two_buses()), config_name=path)
    assert result["load"].values.tolist() == [[0, 100]] * 2


def looped():
    children = []
    children.append(gn.Grid(file="case9", children=children))
    return children


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"load_profil": 1}, "Did you mean topology.load_profile?"),
        ({"children": [gn.Grid(at_bus=5)]}, "topology.children.0.file is missing"),
        ({"children": looped()}, "no grid contains itself"),
        ({"file": 9.5}, "should be text"),
        ({"file": np.ones(3)}, "<topology.file> is a ndarray. A grid is a path"),
        ({"file": {"bus": np.ones((1, 13))}}, "lacks baseMVA, gen, branch"),
        ({"file": two_buses() | {"bus": [[1], [1, 2]]}}, "bus: must be a full matrix"),
        ({"file": two_buses() | {"A": np.ones((1, 8))}}, "user-defined constraints"),
        ({"file": two_buses() | {"a;b": 1}}, "'a;b' is no field"),
        ({"price": np.array([1, np.nan])}, "<topology.price>, row 1, column 'value': a gap"),
        ({"price": pd.Series([1, 2], name="price (MW)")}, "is not a price per MWh"),
        ({"price": iter([1, 2])}, "topology.price is a list_iterator"),
        ({"price": xr.Dataset()}, "Dataset"),
        ({"storage": pd.DataFrame({"bus": [5]})}, 'to_dict("records")'),
        ({"ramp_per_hour": pd.Series(1, TIMES)}, "takes no Series with labels"),
        ({"vehicles": pd.DataFrame({"bus": [5]})}, "has no column 'arrival'"),
    ],
)
def test_a_mistake_names_its_key(keys, words):
    with pytest.raises(gn.InputError) as error:
        gn.run(CENTRAL, topology=gn.Grid(**{"file": "case9"} | keys))
    assert words in str(error.value)


def test_mistakes_in_the_call(tmp_path):
    with pytest.raises(gn.InputError, match="two topologies"):
        gn.run(["topology=rbts"], topology=gn.Grid(file="case9"))
    with pytest.raises(gn.InputError, match="Give a Grid"):
        gn.run(topology="case9")
    with pytest.raises(gn.InputError, match="topology="):
        gn.run(gn.Grid(file="case9"))
    with pytest.raises(gn.InputError, match="Give the output folder"):
        gn.open(tmp_path)


def test_a_result_of_the_first_release_opens():
    folder = Path(__file__).parents[1] / "fixtures" / "v1"
    summary = json.loads((folder / "summary.json").read_text())
    assert gn.open(folder).attrs["objective"] == summary["objective"]


def test_the_import_loads_no_large_library():
    code = "import sys, gridnest; gridnest.Grid(file='case9'); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert {"numpy", "pydantic", "hydra", "cvxpy"}.isdisjoint(loaded.stdout.split())
