"""Sweeps in this process. One on Ray is in test_ray_actors."""

import json
import pickle
import shutil

import numpy as np
import pytest
import xarray as xr
from cluster_cases import small

from hierarchy import run
from hierarchy.config import load_settings
from hierarchy.studies.sweep.point import Point, SystemNeeded

SWEEP = ("--multirun", "runtime=local", "output.dir=sweep")


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("hierarchy.results.report.write_report", lambda *arguments: None)


def test_points_with_other_buses_and_times_keep_their_own_values(gridnest, tmp_path):
    case = ["topology=file", "network.transmission=dc"]
    code, _, _ = gridnest(*SWEEP, *case, "topology.file=case9,case14", "horizon.steps=2,1,0")
    sweep = xr.load_dataset(tmp_path / "sweep" / "result.nc")
    assert code == 2
    assert sweep.price.dims == ("topology.file", "horizon.steps", "time", "bus")
    assert sweep.price.count(["time", "bus"]).to_numpy().tolist() == [[18, 9, 0], [28, 14, 0]]
    assert sweep.status.to_numpy().tolist() == [["converged", "converged", "failed"]] * 2
    assert all("units" in sweep[name].attrs for name in sweep.data_vars)
    alone = run([*case, "topology.file=case14", "horizon.steps=1"])
    point = sweep.sel({"topology.file": "case14", "horizon.steps": 1})
    np.testing.assert_array_equal(point.flow.sel(alone.flow.indexes), alone.flow)


def test_a_point_that_raises_is_marked(gridnest, tmp_path, monkeypatch):
    from hierarchy.studies import dispatch

    real = dispatch.run
    monkeypatch.setattr(
        dispatch, "run", lambda job: 1 / job.settings.uncertainty.seed and real(job)
    )
    code, _, _ = gridnest(*SWEEP, *small(tmp_path), "uncertainty.seed=0,1")
    points = json.loads((tmp_path / "sweep" / "summary.json").read_text())["points"]
    assert code == 1
    assert [point["status"] for point in points] == ["failed", "converged"]
    assert "ZeroDivisionError" in points[0]["message"]


def test_an_interrupted_sweep_resumes_and_a_new_one_overwrites_nothing(
    gridnest, tmp_path, monkeypatch
):
    def interrupt_the_second(self, round, label=""):
        if (folder / "0" / "summary.json").exists() and round.number == 2:
            raise KeyboardInterrupt

    folder, command = tmp_path / "sweep", [*SWEEP, *small(tmp_path), "uncertainty.seed=0,1"]
    with monkeypatch.context() as patch:
        patch.setattr("hierarchy.studies.sweep.point._Heartbeat.progress", interrupt_the_second)
        code, _, err = gridnest(*command)
    assert code == 130
    assert "1 of 2 points are done" in err
    first = (folder / "0" / "summary.json").read_bytes()

    code, _, err = gridnest(*command, "hierarchy.depth=2", "resume=sweep")
    assert (code, "hierarchy.depth was 3 and is now 2" in err) == (2, True)
    feeder = (tmp_path / "feeder.m").read_text()
    (tmp_path / "feeder.m").write_text(feeder.replace("0.6", "0.7"))
    code, _, err = gridnest(*command, "resume=sweep")
    assert (code, "topology.children.0.file" in err) == (2, True)
    (tmp_path / "feeder.m").write_text(feeder)

    assert gridnest(*command, "resume=sweep")[0] == 0
    assert (folder / "0" / "summary.json").read_bytes() == first
    assert "Resumed after round 2." in (folder / "1" / "summary.json").read_text()

    assert gridnest(*command[:-1], "uncertainty.seed=2")[0] == 0
    assert (folder / "earlier" / "1" / "0" / "summary.json").read_bytes() == first
    assert xr.load_dataset(folder / "earlier" / "1" / "result.nc").objective.count() == 2
    assert not (folder / "1").exists()


def test_a_worker_needs_neither_the_input_files_nor_the_output_folder(tmp_path):
    overrides = small(tmp_path / "inputs")
    expected = run(overrides).attrs["objective"]
    point = Point(load_settings([*overrides, "runtime=ray"]), tmp_path / "sweep" / "0", "id")
    with pytest.raises(SystemNeeded) as request:
        point.run_on_worker()
    sent = pickle.dumps(point.with_system(request.value))
    shutil.rmtree(tmp_path / "inputs")
    assert pickle.loads(sent).run_on_worker().summary["objective"] == expected
    assert list(tmp_path.iterdir()) == []
