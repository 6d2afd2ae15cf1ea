"""A net means here what it means to `runpp` and `runopp`."""

import copy
import functools
import json

import numpy as np
import pytest

from hierarchy import run
from hierarchy.errors import InfeasibleError, InputError

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore")
WIDE = {"min_p_mw": 0, "max_p_mw": 500, "min_q_mvar": -500, "max_q_mvar": 500}


def studied(net, *keys):
    """The result and its summary."""
    keys = ["topology=file", "topology.file=net", "horizon.steps=1", "algorithm=central", *keys]
    result = run(keys, networks={"net": net})
    return result, json.loads(result.attrs["summary"])


@pytest.mark.parametrize("seed", range(4))
def test_a_generated_net_has_pandapowers_power_flow_and_optimum(seed):
    from random_nets import random_net

    net = random_net(seed)
    (checked, summary), (_, dispatched) = studied(net, "study=check"), studied(net)
    pp.runpp(net, numba=False)
    theirs = net.res_bus.dropna()
    ours = checked.sel(bus=[f"grid/{bus}" for bus in theirs.index]).isel(time=0)
    assert ours["voltage"].values == pytest.approx(theirs.vm_pu.values, abs=1e-5)
    assert ours["angle"].values == pytest.approx(theirs.va_degree.values, abs=1e-3)
    supply_mw = net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw[net.gen.slack].sum()
    assert summary["grids"]["grid"]["supply_mw"] == pytest.approx(supply_mw, abs=1e-4)
    pp.runopp(net, numba=False)
    assert dispatched["objective"] == pytest.approx(net.res_cost, rel=1e-5)
    assert dispatched["audit"]["holds"]


def chain(length, load_at):
    """110 kV buses in a row, 40 MW of load, and an ext_grid at bus 0 that sells at 50."""
    return copy.deepcopy(_chain(length, load_at))


@functools.cache
def _chain(length, load_at):
    net = pp.create_empty_network()
    pp.create_buses(net, length, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    for bus in range(1, length):
        pp.create_line_from_parameters(net, bus - 1, bus, 20, 0.1, 0.4, 10, 0.6)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, **WIDE), "ext_grid", 50)
    pp.create_load(net, load_at, 40, 10)
    return net


@pytest.mark.parametrize(
    ("keys", "cost"),
    [
        ([], 402.85),
        (["network.transmission=dc"], 400),
        (["algorithm=admm", "topology.areas=2"], 402.85),
    ],
)
def test_connected_ext_grids_share_the_load_by_cost(keys, cost):
    net = chain(3, load_at=1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 2, **WIDE), "ext_grid", 10)
    _, summary = studied(net, *keys)
    assert summary["objective"] == pytest.approx(cost, rel=1e-4)
    assert any("bus 0, 2: connected slacks" in note for note in summary["notes"])


def test_a_second_ext_grid_needs_a_cost_too():
    net = chain(3, load_at=1)
    pp.create_ext_grid(net, 2, **WIDE)
    with pytest.raises(InputError, match="no cost for generator ext_grid_1"):
        studied(net)


def test_generation_behind_an_open_switch_is_no_source():
    net = chain(4, load_at=2)
    pp.create_switch(net, 2, 2, "l", closed=False)
    pp.create_sgen(net, 3, 1)
    _, summary = studied(net)
    assert summary["objective"] == pytest.approx(2029.46, abs=0.01)
    assert any("sgen_0 (1)" in note and "de-energised" in note for note in summary["notes"])
    assert studied(net, "study=check")[1]["grids"]["grid"]["supply_mw"] == pytest.approx(
        40.589, abs=1e-3
    )
    pp.create_load(net, 3, 7)
    pp.create_gen(net, 3, 1, **WIDE)
    with pytest.raises(InfeasibleError, match="7 MW of load at bus 3 is islanded"):
        studied(net, "study=check")


def test_the_import_limit_that_a_child_loses_is_named():
    net = chain(3, load_at=2)
    net.ext_grid["max_p_mw"] = 25.0
    keys = ["topology.file=case9", "topology.children=[{name:c,file:net,at_bus:5}]"]
    notes = " ".join(studied(net, *keys)[1]["notes"])
    assert "not applied: generator ext_grid_0's limits of 0 to 25 MW" in notes
    assert "and its cost" in notes


def test_a_plant_at_a_childs_substation_stays_a_plant():
    net = chain(2, load_at=1)
    pp.create_sgen(net, 0, 1, controllable=True, **WIDE | {"max_p_mw": 15})
    pp.create_poly_cost(net, 0, "sgen", 5)
    dc = "network.transmission=dc"
    result, _ = studied(net, dc, "topology.file=case9", "topology.children=[{name:c,file:net}]")
    assert result["generation"].sel(generator="c/sgen_0").item() == pytest.approx(15, abs=1e-4)


def test_a_battery_of_the_file_buys_cheaply_and_sells_dearly():
    net = chain(2, load_at=1)
    pp.create_storage(net, 1, 3, max_e_mwh=10, min_e_mwh=1, soc_percent=40, sn_mva=5)
    pp.create_storage(net, 1, 0, max_e_mwh=99, sn_mva=99, in_service=False)
    keys = ["horizon.steps=4", "topology.price=[90,20,10,80]", "network.transmission=dc"]
    result, summary = studied(net, *keys, "topology.storage=from_file")
    # Down to its reserve, up by the 5 MW that it can sell next and its 4 MWh of the start.
    assert result["storage_energy"].values[:, 0] == pytest.approx([1, 4, 9, 4], abs=1e-4)
    saved = 3 * 90 - 3 * 20 - 5 * 10 + 5 * 80
    assert summary["objective"] == pytest.approx(40 * 200 - saved)
    assert studied(net, *keys)[1]["objective"] == pytest.approx(43 * 200)


def linked(net, p_mw, ends=(0, 1), loss_percent=0):
    """Only a DC line joins the load to a cheaper ext_grid."""
    net.line["in_service"], net.load["bus"] = False, 0
    pp.create_poly_cost(net, pp.create_ext_grid(net, 1, **WIDE), "ext_grid", 10)
    reactive = {f"{side}_q_{end}_mvar": 0 for side in ("min", "max") for end in ("from", "to")}
    pp.create_dcline(net, *ends, p_mw, loss_percent, 0, 1, 1, max_p_mw=30, **reactive)


def fixed_slack(net):
    net.ext_grid["in_service"] = False
    net.poly_cost.drop(0, inplace=True)
    for bus, price in enumerate((10, 50)):
        index = pp.create_gen(net, bus, 20, slack=not bus, controllable=bool(bus), **WIDE)
        pp.create_poly_cost(net, index, "gen", price)


def open_reactive_limits(net):
    net.bus["min_vm_pu"] = 0.99
    pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=100)
    pp.create_poly_cost(net, 0, "sgen", 200)
    net.sgen[["min_q_mvar", "max_q_mvar"]] = np.nan


def set_point_past_a_switched_bus(net):
    net.ext_grid["vm_pu"] = 1.06
    pp.create_switch(net, 0, pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.05), "b")


def open_lower_limit(net):
    pp.create_sgen(net, 1, 0, controllable=True, **WIDE | {"min_p_mw": np.nan})
    pp.create_poly_cost(net, 0, "sgen", 10, cp2_eur_per_mw2=5)
    net.sgen["min_p_mw"], net.poly_cost["cp1_eur_per_mw"] = np.nan, [50.0, 90.0]


def paid_backwards(net):
    linked(net, -1)
    pp.create_poly_cost(net, 0, "dcline", 5)


def constant_beside_a_curve(net):
    pp.create_pwl_cost(net, pp.create_gen(net, 1, 1, **WIDE), "gen", [[0, 500, 60]])
    index = pp.create_sgen(net, 1, 1, controllable=True, **WIDE)
    pp.create_poly_cost(net, index, "sgen", 70, cp0_eur=100)


@pytest.mark.parametrize(
    ("change", "agrees", "note"),
    [
        (fixed_slack, True, "holds it at p_mw"),
        (lambda net: linked(net, 0), True, "runs from to_bus to from_bus"),
        (open_reactive_limits, True, "that side has no limit"),
        (set_point_past_a_switched_bus, True, "bus 2 (1.06)"),
        (lambda net: pp.create_sgen(net, 1, 9, max_p_mw=5), True, "a dispatch takes the limit"),
        (lambda net: linked(net, 1, (1, 0), loss_percent=10), False, "power received"),
        (
            lambda net: pp.create_gen(net, 1, 30, scaling=0.5, controllable=False, **WIDE),
            False,
            "leaves scaling out",
        ),
        (lambda net: pp.create_asymmetric_load(net, 1, 1, 2, 3), False, "OPF leaves it out"),
        (open_lower_limit, False, "no lower limit"),
        (paid_backwards, False, "it earns it"),
        (constant_beside_a_curve, False, "takes only cp1"),
    ],
)
def test_a_difference_from_pandapowers_opf_is_gone_or_noted(change, agrees, note):
    net = chain(2, load_at=1)
    change(net)
    _, summary = studied(net)
    pp.runopp(net, numba=False)
    assert (summary["objective"] == pytest.approx(net.res_cost, abs=0.02)) == agrees
    assert note in " ".join(summary["notes"])


@pytest.mark.parametrize(
    "spoil",
    [
        lambda net: pp.create_poly_cost(net, 0, "gen", 1, cp2_eur_per_mw2=-1),
        lambda net: pp.create_pwl_cost(net, 0, "gen", [[0, 1, 5], [2, 3, 6]]),
        lambda net: pp.create_pwl_cost(net, 0, "gen", []),
    ],
)
def test_a_faulty_cost_stops_a_dispatch_but_no_check(spoil):
    net = chain(2, load_at=1)
    pp.create_gen(net, 1, 1, **WIDE)
    spoil(net)
    assert studied(net, "study=check")[1]["status"] == "converged"
    with pytest.raises(InputError, match=r"cost of gen_0|pwl_cost 0"):
        studied(net, "topology.price=40")
