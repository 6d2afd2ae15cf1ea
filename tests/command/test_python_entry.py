import json
import logging

import hydra
import pytest
import xarray as xr
from hydra.core.config_store import ConfigStore
from hydra.version import getbase

from hierarchy import InfeasibleError, InputError, run

SMALL = ["topology=file", "horizon.steps=1", "network.transmission=dc", "algorithm=central"]
CASE9 = [*SMALL, "topology.file=case9"]


def test_runs_repeat_and_write_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    first, second = run(CASE9), run(CASE9)
    xr.testing.assert_equal(first, second)
    assert json.loads(first.attrs["summary"])["objective"] == first.attrs["objective"]
    assert not list(tmp_path.iterdir())
    assert capsys.readouterr().out == ""


def test_the_file_is_the_dataset(tmp_path):
    result = run([*CASE9, f"output.dir={tmp_path}", "horizon.start=2024-06-01T12:00+02:00"])
    xr.testing.assert_identical(result, xr.load_dataset(tmp_path / "result.nc"))
    assert result["time"].dt.hour.item() == 12
    assert result["time"].attrs["utc_offset"] == "+0200"


def test_a_lone_feeder_has_distances_and_a_meshed_grid_none():
    feeder = run([*SMALL, "topology.file=case33bw"])
    assert feeder["bus"][feeder["bus_upstream"].sel(bus="grid/19")] == "grid/2"
    assert feeder["bus_distance"].idxmax() == "grid/18"
    assert run(CASE9)["bus_distance"].isnull().all()


def test_generators_keep_the_files_order_whoever_operates_them():
    result = run([*CASE9, "hierarchy.independent_generator_mw=300"])
    xr.testing.assert_allclose(result["generation"], run(CASE9)["generation"], rtol=1e-5)


def test_errors_are_raised_and_notes_logged(caplog):
    with pytest.raises(InputError, match="as a list"):
        run("topology=rbts")
    with pytest.raises(InputError, match="as a list"):
        run({"horizon.steps": 1})
    with pytest.raises(InfeasibleError):
        run([*CASE9, "topology.load_profile=[9]"])
    with caplog.at_level(logging.WARNING, "gridnest"):
        run([*CASE9, "topology.load_profile=[1,1]"])
    assert "uses the first 1" in caplog.text


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_inside_another_hydra_program():
    ConfigStore.instance().store(name="theirs", group="output", node={"x": 1})
    with hydra.initialize(config_path=None, version_base="1.1"):
        assert run(CASE9).attrs["status"] == "converged"
        assert hydra.compose(overrides=["+output=theirs"]).output.x == 1
        assert str(getbase()) == "1.1"


def test_a_pandapower_object():
    networks = pytest.importorskip("pandapower.networks")
    result = run([*SMALL, "topology.file=net"], networks={"net": networks.case9()})
    assert result.attrs["objective"] == pytest.approx(run(CASE9).attrs["objective"], rel=1e-6)


def test_an_unused_object_is_refused():
    with pytest.raises(InputError, match=r"topology\.file=net"):
        run(CASE9, networks={"net": object()})
