import copy
import importlib.util
import json
import sys

import numpy as np
import pytest
from small_cases import written

from hierarchy import run
from hierarchy.errors import InputError
from hierarchy.grid.islands import islanded_load
from hierarchy.grid.powerflow import at_set_points, power_flow
from hierarchy.grid.readers import read_network

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore")
CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"


@pytest.fixture(scope="module")
def plain():
    """110 kV at bus 5, and a 20 kV chain 10, 11, 12."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 20, 20, 20], index=[5, 10, 11, 12], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 5, vm_pu=1.02)
    pp.create_transformer(net, 5, 10, "25 MVA 110/20 kV")
    pp.create_lines(net, [10, 11], [11, 12], [2, 3], CABLE)
    pp.create_loads(net, [11, 12], [3, 2], [1, 0.5])
    return net


@pytest.fixture
def net(plain):
    return copy.deepcopy(plain)


def switches(net):
    pp.create_buses(net, 4, 20, index=[20, 21, 22, 23])
    pp.create_switch(net, 12, 20, "b")
    pp.create_switch(net, 20, 21, "b", z_ohm=0.5)
    pp.create_switch(net, 21, 10, "b", closed=False)
    pp.create_switch(net, 21, pp.create_line(net, 10, 21, 4, CABLE), "l", closed=False)
    pp.create_switch(net, 10, pp.create_transformer(net, 5, 10, "40 MVA 110/20 kV"), "t", False)
    pp.create_loads(net, [20, 21], 0.5)
    pp.create_shunt(net, 20, -0.3, step=2, max_step=2)
    pp.create_line(net, 12, 22, 5, CABLE)
    net.bus.loc[22, "in_service"] = False


def transformers(net):
    pp.create_buses(net, 2, [20, 10], index=[30, 31])
    pp.create_transformer3w(net, 5, 30, 31, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pp.create_loads(net, [30, 31], [8, 5], [2, 1])
    net.trafo[["tap_pos", "parallel", "tap_side", "tap_step_degree"]] = -3, 2, "lv", 10.0
    net.line["parallel"], net.line["g_us_per_km"] = 2, 5.0


def injections(net):
    pp.create_sgen(net, 12, 4, -0.5, scaling=0.5)
    pp.create_sgen(net, 12, 9, in_service=False)
    pp.create_gen(net, 11, 1, vm_pu=1.01)
    pp.create_storage(net, 11, 0.4, 2, q_mvar=0.1)
    pp.create_motor(net, 12, 0.3, 0.85, efficiency_percent=90, loading_percent=80)
    pp.create_ward(net, 12, 0.1, 0.2, 0.3, 0.4)
    pp.create_xward(net, 12, 0.1, 0.1, 0.1, 0.1, r_ohm=1, x_ohm=9, vm_pu=1.0)
    pp.create_asymmetric_load(net, 11, 0.1, 0.2, 0.3)
    net.load["scaling"] = 0.7


def links(net):
    pp.create_buses(net, 2, 20, index=[40, 41])
    pp.create_ext_grid(net, 40, vm_pu=1.0, va_degree=20)
    pp.create_impedance(net, 40, 41, 0.01, 0.04, sn_mva=10)
    pp.create_dcline(net, 41, 12, 2, loss_percent=2, loss_mw=0.05, vm_from_pu=1, vm_to_pu=1.01)


@pytest.mark.parametrize("extend", [switches, transformers, injections, links])
def test_the_power_flow_is_pandapowers_from_a_file_and_an_object(net, extend, tmp_path):
    extend(net)
    saved = pp.to_json(net)
    networks = read_network(net), read_network(written(tmp_path, saved, "net.json"))
    assert pp.to_json(net) == saved
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    theirs = net.res_bus.dropna()
    for network in networks:
        voltage = power_flow(at_set_points(network)).voltage_pu[:, 0]
        ours = dict(zip(network.buses.name, voltage, strict=True))
        assert [ours[str(bus)] for bus in theirs.index] == pytest.approx(
            (theirs.vm_pu * np.exp(1j * np.radians(theirs.va_degree))).tolist(), abs=1e-5
        )


@pytest.mark.parametrize("curve", [False, True])
def test_the_dispatch_is_pandapowers(net, curve):
    limits = {"min_p_mw": 0, "max_p_mw": 4, "min_q_mvar": -1, "max_q_mvar": 1, "controllable": True}
    net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = -50.0, 50.0, -50.0, 50.0
    net.trafo["shift_degree"] = 0.0
    pp.create_gen(net, 11, 1, min_vm_pu=0.9, max_vm_pu=1.01, **limits)
    pp.create_sgen(net, 12, 1, **limits)
    pp.create_sgen(net, 12, 0.2, controllable=False)
    pp.create_load(net, 10, 1, **limits)
    for kind, index, price in (("ext_grid", 0, 50), ("sgen", 0, 10), ("load", 2, -70)):
        pp.create_poly_cost(net, index, kind, price)
    if curve:
        pp.create_pwl_cost(net, 0, "gen", [[0, 1, 30], [1, 4, 60]])
    else:
        pp.create_poly_cost(net, 0, "gen", 30, cp0_eur=7, cp2_eur_per_mw2=5)
    result = run(
        ["topology=file", "topology.file=net", "horizon.steps=1", "algorithm=central"],
        networks={"net": net},
    )
    pp.runopp(net, numba=False)
    assert result.attrs["objective"] == pytest.approx(net.res_cost, abs=0.01)
    assert result["voltage"].sel(bus="grid/11").item() <= 1.01 + 1e-6


def test_ratings_apply_only_where_a_highest_loading_is_set(net):
    net.line["max_loading_percent"], net.line["parallel"] = [50, np.nan], 2
    branches = read_network(net).branches
    assert dict(zip(branches.name, branches.rating_mva, strict=True)) == pytest.approx(
        {"line_0": 3**0.5 * 20 * 0.421, "line_1": np.inf, "trafo_0": np.inf}
    )


@pytest.mark.parametrize(
    ("given", "highest_pu"),
    [
        ({}, 1.01),
        ({"min_q_mvar": -1, "max_q_mvar": 1}, 1.1),
        ({"max_p_mw": 2, "controllable": False}, 1.01),
    ],
)
def test_a_generator_frees_its_voltage_only_if_it_has_limits(net, given, highest_pu):
    pp.create_gen(net, 12, 1, vm_pu=1.01, **given)
    assert read_network(net).buses.v_max_pu[3] == highest_pu


def test_zones_keep_their_numbers(net):
    net.bus["zone"] = [2, 2, 1, 7]
    assert read_network(net).buses.area.tolist() == [2, 2, 1, 7]
    net.bus["zone"] = ["north", "north", None, "east"]
    assert read_network(net).buses.area.tolist() == [1, 1, 2, 3]


def test_load_behind_an_open_switch_is_islanded_not_dropped(net):
    pp.create_switch(net, 11, 1, "l", closed=False)
    (message,) = islanded_load(read_network(net), [0])
    assert "2 MW of load at bus 12 is islanded" in message


def test_what_is_simplified_is_noted(net):
    net.load["const_z_p_percent"] = 50.0
    net["heat_pump"] = net.load.copy()
    pp.create_poly_cost(net, 9, "gen", 1)
    notes = " ".join(read_network(net).notes)
    for text in ("constant power", "heat_pump is not modelled", "gen_9 belongs to no"):
        assert text in notes


def test_all_that_is_not_supported_is_named(net):
    pp.create_svc(net, 11, 1, -10, 1.0, 130)
    net.load.loc[1, "bus"] = 99
    with pytest.raises(InputError, match=r"(?s)svc 0: .*not supported.*load 1 \(99\)"):
        read_network(net)


def test_a_gap_in_the_data_is_named(net):
    net.load.loc[0, "p_mw"] = np.nan
    with pytest.raises(InputError, match="bus 11: its load is not a number"):
        read_network(net)


@pytest.mark.parametrize("text", ["", "{", "[1]", '{"bus": 3}', "[" * 100_000])
def test_other_json_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"net\.json: is not"):
        read_network(written(tmp_path, text, "net.json"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"f_hz": 50.0', '"f_hz": "n/a"', "f_hz is 'n/a'"),
        (",true,", ',\\"false\\",', "in_service of the bus table has text"),
    ],
)
def test_text_for_a_number_or_a_flag_is_refused(plain, tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_network(written(tmp_path, pp.to_json(plain).replace(old, new, 1), "net.json"))


def test_an_element_out_of_service_may_name_a_bus_that_is_gone(net):
    net.load.loc[1, ["bus", "in_service"]] = 99, False
    assert read_network(net).buses.load_mw.sum() == 3


def test_nothing_that_a_file_names_is_imported_or_opened(plain, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    written(tmp_path, "class Thing: pass", "named_by_the_file.py")
    named = {"_module": "named_by_the_file", "_class": "Thing", "_object": "{}"}
    stored = json.loads(pp.to_json(plain))
    tables = stored["_object"]
    cell = json.dumps({"columns": ["object"], "index": [0], "data": [[named]]})
    tables["extra"] = tables["name"] = named
    for name in ("controller", "characteristic", "own"):
        tables[name] = tables["controller"] | {"_object": cell}
    path = written(tmp_path, json.dumps(stored), "net.json")
    assert read_network(path).buses.load_mw.sum() == 5
    assert "named_by_the_file" not in sys.modules
    assert len(list(tmp_path.iterdir())) == 2

    tables["load"]["_object"] = str(written(tmp_path, tables["load"]["_object"], "load.json"))
    with pytest.raises(InputError, match="cannot build"):
        read_network(written(tmp_path, json.dumps(stored), "net.json"))


def test_a_missing_extra_names_its_install_command(plain, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install 'gridnest\[pandapower\]'"):
        read_network(plain)
