"""The experiments, at their smallest."""

import re
import runpy
import sys
from pathlib import Path

import pytest

EXPERIMENTS = Path(__file__).resolve().parents[2] / "experiments"


@pytest.fixture
def experiment(monkeypatch, capsys):
    def printed(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXPERIMENTS / name), run_name="__main__")
        return capsys.readouterr().out

    return printed


def rows(table):
    return [re.split(r"\s*│\s*", line)[1:-1] for line in table.splitlines() if "│" in line]


def test_out_of_sample_the_envelope_leaves_more_energy_unmet(experiment, shared):
    log = shared / "data/ev/norway_residential.csv"
    out = experiment("fleet_delivery.py", "--log", log, "--vehicles", 300, "--total", 600)
    takers = [row for row in rows(out) if row[1] == "price taker"]
    assert [row[2] for row in takers] == ["envelope", "exact"] * 2
    for envelope, exact in (takers[:2], takers[2:]):
        assert exact[3:5] == ["0.0%", "0.0%"]
        assert float(envelope[6][:-1]) > 2 * float(exact[6][:-1])


def test_the_scaling_and_build_benchmarks_run(experiment):
    assert len(rows(experiment("fleet_scaling.py", "--largest", 10))) == 4
    assert experiment("microgrid_build.py", "--feeders", 1).count("32 microgrids") == 2


def test_the_rolling_day_balances(experiment):
    small = ["topology=scale", "topology.feeders=1", "rolling.steps=2", "horizon.steps=2"]
    models = ["algorithm=central", "network.transmission=dc", "network.distribution=linear"]
    out = experiment("rolling_day.py", *small, *models, "rolling.baselines=[]")
    assert float(re.search(r"vehicle energy: (\S+) MWh", out)[1]) < 1e-8
