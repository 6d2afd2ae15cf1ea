"""Prices on feeders whose limits bind."""

import numpy as np
import pytest
from dispatch_cases import CENTRAL, FEEDER, assert_same_optimum, changed, solved, summary

CONGESTED = "mpc.branch(10, 6) = 0.4;"
PLANT = {"bus": 15, "capacity_mw": 1, "cost_per_mwh": 90}


@pytest.mark.parametrize(("name", "column"), [("price", 3), ("reactive_price", 4)])
def test_a_price_is_the_cost_of_more_load_at_the_far_end(tmp_path, name, column):
    def feeder(extra, *overrides):
        more = f"mpc.bus(18, {column}) = mpc.bus(18, {column}) + {extra};"
        file = changed(tmp_path, "case33bw", CONGESTED, more)
        child = FEEDER | {"file": file, "renewables": [PLANT], "microgrids": {"buses": [17, 25]}}
        return solved({"file": "case9", "children": [child]}, *overrides)

    result, step = feeder(0), 1e-3
    slope = (feeder(step, CENTRAL).objective - feeder(-step, CENTRAL).objective) / (2 * step)
    assert result.loading.sel(branch="north/10").item() == pytest.approx(1, abs=1e-3)
    assert slope > 2 * result.price.sel(bus="north/1").item()
    assert result[name].sel(bus="north/18").item() == pytest.approx(slope, rel=0.01)


def test_solar_export_against_the_upper_voltage_limit(tmp_path):
    file = changed(tmp_path, "case33bw", "mpc.bus(2:33, 12) = 1.03;")
    solar = [{"bus": bus, "capacity_mw": 4} for bus in (18, 33)]
    topology = {"file": "case9", "children": [FEEDER | {"file": file, "renewables": solar}]}
    exact = solved(topology)
    assert_same_optimum(exact, solved(topology, CENTRAL))
    assert summary(exact)["audit"]["holds"]
    ends = exact.sel(bus=["north/18", "north/33"])
    np.testing.assert_allclose(ends.voltage, 1.03, atol=1e-4)
    np.testing.assert_allclose(ends.price, 0, atol=0.1)  # the curtailed plants set it

    relaxed = solved(topology, "network.distribution=socp")
    assert relaxed.objective < exact.objective * (1 - 1e-3)
    assert not summary(relaxed)["audit"]["holds"]
    assert "relaxation is inexact" in " ".join(summary(relaxed)["warnings"])


def test_the_payments_of_three_tiers_add_up(tmp_path):
    child = FEEDER | {"file": changed(tmp_path, "case33bw", CONGESTED), "renewables": [PLANT]}
    result = solved({"file": "case9", "children": [child | {"microgrids": {"buses": [25]}}]})
    paid = float((result.energy_payment + result.reactive_payment).sum())
    worth = result.price * result.p_injection + result.reactive_price * result.q_injection
    by_grid = -worth.sum("time").groupby("bus_grid").sum()
    np.testing.assert_allclose(result.operator_surplus, by_grid, rtol=1e-3)
    assert paid == pytest.approx(float(result.operator_surplus.sum()))
    assert float(result.participant_cost.sum()) == pytest.approx(result.objective)
