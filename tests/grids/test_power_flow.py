from dataclasses import replace

import numpy as np
import pytest
from small_cases import CASE, read

from hierarchy.grid.powerflow import at_set_points, power_flow, power_flows
from hierarchy.grid.readers import read_network


def two_buses(load_mw, x_pu=0.1, tap=0, shift_deg=0):
    return CASE + (
        f"mpc.bus = [1 3 0 0 0 0 1 1 0 1 1 2 0; 2 1 {load_mw} 0 0 0 1 1 0 1 1 2 0];"
        "mpc.gen = [1 0 0 999 -999 1 100 1 999 0]; mpc.gencost = [];"
        f"mpc.branch = [1 2 0 {x_pu} 0 0 0 0 {tap} {shift_deg} 1];"
    )


@pytest.mark.parametrize(("tap", "shift_deg"), [(1, 0), (0.95, 0), (1.05, 150)])
def test_a_reactance_behind_a_transformer_by_hand(tmp_path, tap, shift_deg):
    """With E = 1/tap and no reactive load, V = E·cos δ and P·x = E²·sin(2δ)/2."""
    flow = power_flow(at_set_points(read(tmp_path, two_buses(200, 0.1, tap, shift_deg))))
    delta = np.arcsin(2 * 2 * 0.1 * tap**2) / 2
    expected = np.cos(delta) / tap * np.exp(-1j * (delta + np.radians(shift_deg)))
    assert flow.voltage_pu[1, 0] == pytest.approx(expected)
    assert flow.to_mva[0, 0] == pytest.approx(-200)


def test_load_past_the_nose_fails_only_its_own_grid_and_step(tmp_path):
    problem = at_set_points(read(tmp_path, two_buses(100)))
    problems = [
        replace(problem, injection_mva=problem.injection_mva * scale, voltage_pu=np.ones((2, 2)))
        for scale in ([4.9, 5.1], [1, 2])
    ]
    first, second = power_flows(problems)
    assert (first.converged.tolist(), second.converged.tolist()) == ([True, False], [True, True])
    assert abs(first.voltage_pu[1, 0]) == pytest.approx(np.cos(np.arcsin(0.98) / 2))


@pytest.mark.parametrize("case", ["case145", "case300", "case16am", "case1888rte"])
def test_power_balances_at_every_bus_of_a_hard_case(case):
    network = read_network(case)
    buses, branches, problem = network.buses, network.branches, at_set_points(network)
    flow = power_flow(problem)
    leaving = (buses.shunt_mw - 1j * buses.shunt_mvar) * abs(flow.voltage_pu[:, 0]) ** 2
    np.add.at(leaving, branches.from_bus, flow.from_mva[:, 0])
    np.add.at(leaving, branches.to_bus, flow.to_mva[:, 0])
    lack = leaving - problem.injection_mva[:, 0]
    assert abs(lack.real[~buses.is_reference]).max() < 1e-4
    assert abs(lack.imag[~buses.is_regulated]).max() < 1e-4
    assert abs(flow.voltage_pu).min() > 0.8
