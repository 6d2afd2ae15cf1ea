"""Each fast responder against the cvxpy statement of the same device."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from gridnest_data.horizon import Horizon
from hierarchy.devices.market.appliances import Appliances
from hierarchy.devices.market.capability import CapabilityUnits
from hierarchy.devices.market.cvar_offers import CvarOffers
from hierarchy.devices.market.flexible_loads import FlexibleLoads
from hierarchy.devices.market.robust_offers import RobustOffers
from hierarchy.operators.participant import ModelResponder

DAY = Horizon(datetime(2016, 11, 1, 15), 12, 45)
TWO = {"name": np.array(["a", "b"]), "bus": np.array([0, 1])}
RNG = np.random.default_rng(0)
AGGREGATORS = TWO | {"seed": np.array([1, 2]), "q_per_p": np.array([0.3, 0.0])}
SAMPLES = RNG.uniform(0, 1, (2, 12, 7)) * (np.arange(12) > 1)[:, None]


def flexible(discomfort):
    return FlexibleLoads(
        **AGGREGATORS,
        base_mw=np.full((2, 12), 0.05),
        count=np.array([12, 7]),
        flexible_mw=RNG.uniform(0.05, 0.1, (2, 12)),
        load_kw=None,
        discomfort=np.full(2, discomfort),
    )


def homes(**changes):
    return Appliances(
        **AGGREGATORS, base_mw=np.zeros((2, 12)), households=np.array([3, 2]), day=DAY, **changes
    )


def robust(form, budget):
    return RobustOffers(
        **TWO,
        form=form,
        low_mw=SAMPLES.min(axis=2),
        mean_mw=SAMPLES.mean(axis=2),
        high_mw=SAMPLES.max(axis=2),
        actual_mw=SAMPLES[..., 0],
        budget=np.full(2, budget),
        discomfort=np.array([200.0, 0.0]) * (form == "ellipsoid"),
        risk_price=np.array([300.0, 500.0]) * (form == "budget"),
    )


DEVICES = {
    "flexible": flexible(0.15),
    "barely minding": flexible(0.001),
    "not minding": flexible(0.0),
    "foreseen": homes(foresight=True),
    "partly asleep": homes(now=4),
    "cvar": CvarOffers(
        **TWO,
        samples_mw=SAMPLES,
        sample_count=7,
        risk_price=np.array([400.0, 900.0]),
        confidence=np.array([0.9, 0.2]),
        operator_confidence=np.array([0.5, 0.6]),
    ),
    "ellipsoid": robust("ellipsoid", np.nan),
    "budget": robust("budget", 2.5),
    "no budget": robust("budget", 0.0),
    "free budget": robust("budget", np.inf),
    "units": CapabilityUnits(
        **TWO,
        rating_mva=np.array([0.5, 2.0]),
        quadratic=np.array([200.0, 0.0]),
        slope=np.array([200.0, 300.0]),
    ),
}


@pytest.mark.parametrize("name", DEVICES)
def test_responder_agrees_with_model(name):
    device, rng = DEVICES[name], np.random.default_rng(1)
    horizon = replace(DAY, steps=DAY.steps - getattr(device, "now", 0))
    fast, stated = device.responder(horizon), ModelResponder(device, horizon)
    width, size = 1 + (device.tan_phi() is None), device.size_mw()[:, None, None]
    shape = 2, horizon.steps, width
    for stiffness in (0.05, 1, 20):
        price = rng.uniform(-200, 700, shape)
        price[:, ::3] = price[:, :1]  # ties
        target = device.forecast(horizon)[..., None] + size * rng.normal(0, 0.3, shape)
        penalty = (stiffness * 300 / size * rng.uniform(0.5, 2, shape))[..., None] * np.eye(width)
        penalty += 0.3 * penalty.max(axis=(2, 3), keepdims=True) * (width == 2)
        found, expected = (r.respond(price, target, penalty) for r in (fast, stated))
        assert (found - expected) / size == pytest.approx(0, abs=1e-3)
        assert fast.cost() == pytest.approx(stated.cost(), rel=1e-3, abs=1e-3)
        assert fast.values()["q"] == pytest.approx(stated.values()["q"], abs=1e-3 * size.max())
        assert fast.dual_function(price) == pytest.approx(
            stated.dual_function(price), rel=1e-6, abs=1e-5
        )


def test_capability_curve_has_the_shape_of_a_real_machine():
    units = DEVICES["units"].take(np.array([1]))
    reactive = 2.0 * np.array([[0.0, 0.527, 0.7, 0.82, -0.3, -0.45]])
    most = units.most_mw(reactive)[0] / 2.0
    assert most[:2] == pytest.approx([1.0, 0.85], abs=2e-3)
    # The field and end-region limits bite inside the armature circle, and close the curve.
    assert most[2] < np.sqrt(1 - 0.7**2) - 0.1
    assert most[4] < np.sqrt(1 - 0.3**2) - 0.1
    assert most[[3, 5]] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("name", ["flexible", "foreseen", "partly asleep"])
def test_uncontrolled_use_is_one_of_the_controlled_schedules(name):
    device = DEVICES[name]
    horizon = replace(DAY, steps=DAY.steps - getattr(device, "now", 0))
    if name == "partly asleep":  # as if it had run uncontrolled so far
        used = np.zeros((2, 33))
        for row in range(2):
            past = device.stock(row).nominal_kw()[:, :4].sum(axis=1)
            used[row, : len(past)] = past
        device = replace(device, used_kw=used)
    fixed = replace(device, responsive=False).responder(horizon)
    wanted = device.uncontrolled_mw(horizon)
    assert fixed.values()["p"] == pytest.approx(wanted)
    stated = ModelResponder(device, horizon)
    stiff = np.full((*wanted.shape, 1, 1), 1e10)
    found = stated.respond(np.zeros((*wanted.shape, 1)), wanted[..., None], stiff)
    assert found[..., 0] == pytest.approx(wanted, abs=1e-6)
    assert stated.cost() <= fixed.cost() + 1e-3
