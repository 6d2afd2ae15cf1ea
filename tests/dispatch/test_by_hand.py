"""Cases whose optimum is worked out on paper."""

import numpy as np
import pytest
from dispatch_cases import CENTRAL, solved

# A unit at 10 per MWh at bus 1, one at 50 at bus 2, and 100 MW of load at bus 2.
TWO_BUSES = """function mpc = two
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 2 100 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 100 1 100 0; 2 0 0 99 -99 1 100 1 400 0];
mpc.branch = [1 2 0 0.05 0 RATING 0 0 0 0 1 0 0];
mpc.gencost = [2 0 0 2 10 7; 2 0 0 2 50 0];
"""
WAYS = [
    (1, [CENTRAL]),
    (1, []),
    (2, []),
    (1, ["hierarchy.independent_generator_mw=50"]),
]


def two_buses(folder, rating):
    (folder / "two.m").write_text(TWO_BUSES.replace("RATING", str(rating)))
    return str(folder / "two.m")


@pytest.mark.parametrize(("areas", "overrides"), WAYS)
def test_a_ramp_and_a_lossy_battery(tmp_path, areas, overrides):
    """The cheap unit gains 20 MW a step, so it fills the battery first to start from higher up.

    Charging 10 MW lifts it from 40 to 50, then 70 MW. The battery gives back 10·0.9² = 8.1 MW,
    which leaves 21.9 MW to the dear unit. More load in step 1 costs 10 and saves 50 - 10 later.
    """
    battery = {"bus": 2, "power_mw": 10, "energy_mwh": 50, "initial_mwh": 0, "efficiency": 0.9}
    topology = {"file": two_buses(tmp_path, 0), "areas": areas, "load_profile": [0.4, 1.0]}
    topology |= {"ramp_per_hour": 0.2, "storage": [battery]}
    result = solved(topology, "network.transmission=dc", *overrides)
    assert result.objective == pytest.approx(10 * (50 + 70) + 50 * 21.9 + 2 * 7, rel=1e-4)
    np.testing.assert_allclose(result.generation, [[50, 0], [70, 21.9]], atol=0.05)
    np.testing.assert_allclose(result.storage_power[:, 0], [10, -8.1], atol=0.05)
    np.testing.assert_allclose(result.price, [[-30, -30], [50, 50]], atol=0.1)


@pytest.mark.parametrize(("areas", "overrides"), WAYS)
def test_a_congested_line_and_its_rent_over_half_an_hour(tmp_path, areas, overrides):
    topology = {"file": two_buses(tmp_path, 60), "areas": areas}
    result = solved(topology, "network.transmission=dc", "horizon.step_minutes=30", *overrides)
    assert result.objective == pytest.approx((10 * 60 + 7 + 50 * 40) / 2, rel=1e-4)
    np.testing.assert_allclose(result.price, [[10, 50]], atol=0.05)
    np.testing.assert_allclose(result.flow, [[60]], atol=0.05)
    assert result.operator_surplus.item() == pytest.approx((50 - 10) * 60 / 2, rel=1e-3)
    profit = result.profit.sel(participant=["generator:grid/1", "generator:grid/2", "load:grid/2"])
    np.testing.assert_allclose(profit, [-3.5, 0, -2500], atol=2)
