import json

import pytest
import xarray as xr
from small_cases import CASE, written

TREE = """
name: top
file: case30
children:
  - {name: north, file: case33bw, at_bus: 7, replaces_load: true, copies: 2}
  - {name: south, file: case70da, at_bus: 8}
"""


@pytest.fixture
def check(gridnest, tmp_path):
    def command(topology):
        (tmp_path / "conf/topology").mkdir(parents=True, exist_ok=True)
        written(tmp_path, topology, "conf/topology/mine.yaml")
        code, out, err = gridnest(
            "--config-dir", "conf", "topology=mine", "study=check", "output.dir=out"
        )
        return code, " ".join((out + err).split())

    return command


def test_the_tree_its_load_and_its_losses(check, tmp_path):
    code, text = check(TREE)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    top, north, _, south = summary["grids"].values()
    assert code == 0 and "case70da" in text and "could not be drawn" not in text
    assert summary["load_mw"] == pytest.approx(189.2 - 22.8 + 2 * 3.715 + 5.3854)
    assert (north["losses_mw"], south["losses_mw"]) == pytest.approx((0.20267712, 0.34142708))
    others_mw = 60.97 + 21.59 + 26.91 + 19.2 + 37  # the set-points of case30
    assert top["supply_mw"] + others_mw == pytest.approx(summary["load_mw"] + summary["losses_mw"])
    with xr.open_dataset(tmp_path / "out/result.nc") as result:
        assert result["grid_parent"].values.tolist() == ["", "top", "top", "top"]
        assert result["voltage"].sel(bus="south/67").item() == pytest.approx(0.884, abs=1e-3)


def test_the_faults_of_all_files_come_at_once(check, tmp_path):
    file = written(tmp_path, CASE + "mpc.branch(2, 2) = 99;")
    code, text = check(
        TREE.replace("at_bus: 7", "at_bus: 77").replace("case70da", str(file))
        + "load_profile: missing.csv"
    )
    assert code == 2
    assert "has no bus 77" in text and "T_BUS is not in" in text and "missing.csv" in text


def test_a_file_without_costs_is_checked_and_asks_for_a_price(check):
    code, text = check("file: case4_dist")
    assert code == 0 and "topology.price=40" in text


def test_a_power_flow_without_a_solution_is_marked(check, tmp_path):
    code, text = check(f"file: {written(tmp_path, CASE + 'mpc.bus(3, 3) = 9000;')}")
    assert code == 4 and "finds no solution" in text


@pytest.mark.parametrize("study", ["check", "dispatch"])
def test_islanded_load_is_named(gridnest, tmp_path, study):
    written(tmp_path, CASE + "mpc.branch([2 3], 11) = 0;")
    code, _, err = gridnest(f"study={study}", "topology=file", "topology.file=three.m")
    assert code == 3 and "90 MW of load at bus 42 is islanded" in " ".join(err.split())
