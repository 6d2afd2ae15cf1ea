"""Small microgrids, made without a topology."""

from dataclasses import replace
from datetime import datetime
from functools import cache

import cvxpy as cp
import numpy as np

from gridnest_data.horizon import Horizon
from hierarchy.devices.microgrid.factory import make_microgrids
from hierarchy.grid.readers import read_network
from hierarchy.settings.microgrids import MicrogridSettings
from stochastic.settings import UncertaintySettings
from stochastic.uncertainty import load_uncertainty

EVENING = Horizon(datetime(2026, 1, 5, 18), 12, 60)
PRICE = 30 + 10 * np.cos(np.arange(12) / 2)


@cache
def feeder():
    return read_network("case33bw", as_child=True)


def model_of(horizon=EVENING, **settings):
    return load_uncertainty(UncertaintySettings(**settings), horizon)


def made(*blocks, name="f", model=None, exact=False, loads=None):
    """`loads` maps a bus's position to its (P, Q), in place of the file's."""
    model, network = model or model_of(), feeder()
    p, q = network.buses.load_mw.copy(), network.buses.load_mvar.copy()
    for bus, load in (loads or {}).items():
        p[bus], q[bus] = load
    network = replace(network, buses=replace(network.buses, load_mw=p, load_mvar=q))
    flat = np.ones(model.span.steps)
    settings = [MicrogridSettings(**block) for block in blocks]
    return make_microgrids(
        name,
        network,
        np.outer(p, flat),
        np.outer(q, flat),
        settings,
        uncertainty=model,
        exact=exact,
    )


def recipe(model=None, exact=False, name="f", **block):
    (batch,) = made(block, name=name, model=model, exact=exact).devices
    return batch


def cheapest(device, price=PRICE, horizon=EVENING, penalty=0.0):
    """The report of the device's best schedule at `price`, from its cvxpy model."""
    prepared = device.prepared(horizon)
    model = prepared.model(horizon)
    cost = cp.sum(model.cost) + cp.sum(model.p @ price)
    if penalty:
        cost += penalty / 2 * cp.sum_squares(model.p)
    problem = cp.Problem(cp.Minimize(cost), list(model.constraints.values()))
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    assert problem.status == "optimal"
    outputs = model.outputs | {"p": model.p, "q": model.q, "cost": model.cost}
    return prepared.report({key: value.value for key, value in outputs.items()}, horizon)
