"""The compiled feeder sweep against the cvxpy statement of the same model."""

from dataclasses import replace

import numpy as np
import pytest
from dispatch_cases import changed

from hierarchy.config import load_settings
from hierarchy.grid.quantities import P, Q
from hierarchy.operators.feeder import FeederProblem
from hierarchy.operators.general import GeneralProblem
from hierarchy.operators.opening import Opening
from hierarchy.operators.ports import Port, Terminals
from hierarchy.operators.split import areas
from hierarchy.topology.system import load_system

STEPS = 3
EQUIPMENT = (
    "mpc.branch([1 10 26], 6) = [4.4; 0.8; 1.25];",
    "mpc.branch(6, 9) = 0.99; mpc.branch(3, 5) = 0.002;",
    "mpc.branch(20, [1 2]) = [21 20]; mpc.bus(30, [5 6]) = [0.01 0.3];",
    "mpc.bus(2:33, 13) = 0.93;",
)


def terms_of(rng, items, width, price, size):
    shape = items, STEPS, width
    root = rng.normal(0, 0.3, (*shape, width)) + np.eye(width)
    prices = price * rng.uniform(0.5, 1.5, shape) * [1, 0.1][:width]
    return prices, size * rng.uniform(0, 1, shape), 30 / size * root @ root.swapaxes(-1, -2)


@pytest.mark.parametrize("model", ["ac", "socp", "linear"])
def test_the_sweep_solves_the_model_with_limits_binding(tmp_path, model):
    file = changed(tmp_path, "case33bw", *EQUIPMENT)
    child = f"topology.children=[{{file:'{file}',at_bus:7}}]"
    options = [child, f"horizon.steps={STEPS}", f"network.distribution={model}"]
    settings = load_settings(["topology=file", "topology.file=case9", *options])
    system = load_system(settings)
    (subsystem,) = areas(system.grid, settings.network, 2)[0].children
    subsystem = replace(
        subsystem, load_mw=0.6 * subsystem.load_mw, load_mvar=0.6 * subsystem.load_mvar
    )
    ports = [
        Port((P,), np.array([12, 17, 24, 32]), np.array([0, 0.3, 0.5, 0.2])),
        Port((P, Q), np.array([29]), np.zeros(1)),
    ]
    sizes = [Opening(np.zeros((n, STEPS, 2)), *np.outer([0.3, 0, 0], np.ones(n))) for n in (4, 1)]
    terminals = Terminals.of(ports, sizes, STEPS)
    fast = FeederProblem(subsystem, terminals, system.horizon)
    stated = GeneralProblem(subsystem, terminals, system.horizon)
    rng, held, full = np.random.default_rng(0), 0, 0
    for offered in (30, 60, 200, 1000):
        terms = [terms_of(rng, 4, 1, -offered, 0.3), terms_of(rng, 1, 2, -offered, 0.3)]
        terms.append(terms_of(rng, 1, 2, 30, 4.0))
        fast.solve(terms)
        fast.leaves_fast_path(price_noise=1e-6)
        for found, expected in zip(fast.solve(terms), stated.solve(terms), strict=True):
            np.testing.assert_allclose(found, expected, atol=2e-4)
        if fast._fell_back:  # only where the relaxation is inexact
            assert model == "socp"
            continue
        (found,), (expected,) = fast.schedule().buses, stated.schedule().buses
        for key, error in (("voltage_pu", 1e-5), ("angle_deg", 1e-3), ("price", 1e-3 * offered)):
            np.testing.assert_allclose(found.values[key], expected.values[key], atol=error)
        held += (found.values["voltage_pu"] < 0.93 + 1e-6).sum()
        full += (np.hypot(*fast.solve(terms)[2][0].T) > 4.4 - 1e-6).sum()
    assert held and full
