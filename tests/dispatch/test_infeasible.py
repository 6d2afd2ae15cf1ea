"""A system without a schedule gets a diagnosis, and a failed subproblem another route."""

import json
import re
import subprocess
import sys

import pytest
from dispatch_cases import CENTRAL, FEEDER, FLEETS, PLAIN, changed, negotiated_as_central, solved

from hierarchy import InfeasibleError, InputError
from hierarchy.devices.microgrid.responders import MicrogridResponder
from hierarchy.solvers.standard_form import SolveFailed

WAYS = [(CENTRAL,), (), ("network.transmission=dc", "network.distribution=socp")]


def diagnosis(topology, *overrides):
    with pytest.raises(InfeasibleError) as caught:
        solved(topology, "algorithm.max_rounds=80", *overrides)
    return str(caught.value)


@pytest.mark.parametrize("areas", [1, 2])
def test_too_little_generation_with_its_shortfall(tmp_path, areas):
    file = changed(tmp_path, "case9", "mpc.gen(:, 9) = 100; mpc.branch(:, 6) = 0;")
    topology = {"file": file, "areas": areas, "load_profile": [0.9, 1.0]}
    message = diagnosis(topology, "network.transmission=dc")
    assert re.search(r"TSO grid.*, step 2 .*short of .*\b15 MW", message)
    assert "step 1" not in message


@pytest.mark.parametrize("overrides", WAYS)
def test_a_feeder_that_cannot_hold_its_voltage(tmp_path, overrides):
    """At its own load, bus 18 of case33bw has 0.9131 pu."""
    child = FEEDER | {"file": changed(tmp_path, "case33bw", "mpc.bus(18, 13) = 0.93;")}
    topology = {"file": "case9", "load_profile": [0.5, 1.0], "children": [child]}
    message = diagnosis(topology, *overrides)
    assert re.search(
        r"DSO north, step 2 .*bus north/18 misses its .*voltage.* 0\.01\d+ pu", message
    )


@pytest.mark.parametrize("overrides", WAYS)
def test_a_feeder_that_its_parent_cannot_supply(tmp_path, overrides):
    """Each operator's own problem has a solution, so only the prices tell."""
    file = changed(tmp_path, "case9", "mpc.gen(3, 8) = 0; mpc.branch(4, 6) = 2;")
    child = FEEDER | {"at_bus": 3, "microgrids": FLEETS | {"buses": [18]}}
    message = diagnosis({"file": file, "children": [child]}, *overrides)
    assert re.search(
        r"TSO grid, step 1 .*branch 4 \(3-6\) misses its rating by \d\.\d+ MV?[AW]", message
    )
    assert message.count("branch 4") == 1


def test_a_child_with_no_room_for_any_voltage_drop(tmp_path):
    child = "topology.children=[{name:north,file:case16ci,at_bus:4}]"
    grid = "topology=file", "topology.file=case39", "horizon.steps=1"
    command = [sys.executable, "-m", "hierarchy", *grid, child, "output.dir=out"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 3
    assert re.search("DSO north, step 1 .*bus north/4 misses its fixed voltage", done.stderr)
    assert "CasADi" not in done.stdout + done.stderr
    assert json.loads((tmp_path / "out/summary.json").read_text())["status"] == "infeasible"


def test_a_load_that_falls_faster_than_the_ramps_under_ac():
    """Here the search for the least breach would have to maximise the losses."""
    topology = {"file": "case24_ieee_rts", "load_profile": [0.93, 0.57], "ramp_per_hour": 0.2}
    assert "ramp of a generator" in diagnosis(topology, CENTRAL)


def test_islanded_load_is_named(tmp_path):
    file = changed(tmp_path, "case33bw", "mpc.branch(17, 11) = 0;")
    with pytest.raises((InfeasibleError, InputError), match=r"\b18\b"):
        solved({"file": "case9", "children": [FEEDER | {"file": file}]})


def test_the_general_solver_stands_in_for_a_failed_kernel(monkeypatch):
    respond, calls = MicrogridResponder.respond, []

    def failing(self, *terms):
        calls.append(None)
        if len(calls) > 5:
            raise SolveFailed("stalled")
        return respond(self, *terms)

    monkeypatch.setattr(MicrogridResponder, "respond", failing)
    child = FEEDER | {"microgrids": FLEETS}
    negotiated_as_central({"file": "case9", "load_profile": [1, 0.8], "children": [child]}, PLAIN)
    assert len(calls) == 6
