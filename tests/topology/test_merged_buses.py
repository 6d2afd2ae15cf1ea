"""Branches without impedance, and islands that are dropped."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hierarchy import InfeasibleError, InputError, run
from hierarchy.grid.merging import merger
from hierarchy.grid.powerflow import at_set_points, power_flow
from hierarchy.grid.readers import read_network
from hierarchy.grid.readers.sources import _case_folder

BUSES = {1: (3, 0, 0), 2: (2, 20, 5), 3: (1, 50, 20), 4: (1, 40, 10), 5: (2, 10, 0)}
GENERATORS = [(1, 1.02, 20), (2, 1.01, 30), (5, 1.03, 25)]
LINES = [(1, 2, 0.01, 0.1), (2, 3, 0.02, 0.2), (1, 4, 0.01, 0.1, 0, 45)]
COUPLERS = [(3, 4, 0, 0, 0.02), (5, 2, 0, 0)]


def case(buses=BUSES, generators=GENERATORS, branches=(*LINES, *COUPLERS), more=""):
    def table(name, rows):
        return f"mpc.{name} = [{';'.join(' '.join(map(str, row)) for row in rows)}];\n"

    tail = (0, 0, 1, 1, 0, 230, 1, 1.1, 0.9)
    return (
        "mpc.baseMVA = 100;\n"
        + table("bus", [(name, *row, *tail) for name, row in buses.items()])
        + table("gen", [(bus, 30, 0, 90, -90, pu, 100, 1, 150, 0) for bus, pu, _ in generators])
        + table("gencost", [(2, 0, 0, 3, 0.05, price, 0) for *_, price in generators])
        + table("branch", [(*(*row, *[0] * 6)[:10], 1) for row in branches])
        + more
    )


BY_HAND = case(
    {1: (3, 0, 0), 2: (2, 30, 5), 3: (1, 90, 30)},
    [(1, 1.02, 20), (2, 1.01, 30), (2, 1.01, 25)],
    [*LINES[:2], (1, 3, *LINES[2][2:])],
    "mpc.bus(3, 6) = 2;",
)


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def result(text, *overrides, name="case.m"):
        (tmp_path / name).write_text(text)
        given = [f"topology.file={name}", "horizon.steps=2", "algorithm=central", *overrides]
        return run(["topology=file", *given])

    return result


def notes(result):
    return "\n".join(json.loads(result.attrs["summary"])["notes"])


def at(result, name, *buses):
    return result[name].sel(bus=[f"grid/{bus}" for bus in buses]).values


@pytest.mark.parametrize(
    "how",
    [
        "network.transmission=ac",
        "network.transmission=dc",
        "study=rolling rolling.steps=2",
        "algorithm=admm topology.areas=2 network.transmission=dc",
    ],
)
def test_a_dispatch_equals_that_of_the_case_merged_by_hand(study, how):
    options = [*how.split(), "topology.load_profile=[1,0.7,0.8]"]
    ours, by_hand = study(case(), *options), study(BY_HAND, *options)
    assert ours.attrs["objective"] == pytest.approx(by_hand.attrs["objective"], rel=1e-6)
    for name in ("price", "voltage", "angle"):
        assert_allclose(ours[name], at(by_hand, name, 1, 2, 3, 3, 2), rtol=1e-4, atol=1e-6)
    assert_allclose(ours["flow"], by_hand["flow"], atol=1e-3)
    assert_allclose(ours["load"], np.outer([1, 0.7], [0, 20, 50, 40, 10]))
    assert_allclose(at(ours, "p_injection", 5)[:, 0], ours["generation"][:, 2] - [10, 7])
    assert ours["generator_bus"].values.tolist() == ["grid/1", "grid/2", "grid/5"]
    assert ours["branch_to"].values.tolist() == ["grid/2", "grid/3", "grid/4"]
    assert "merges bus 4 with 3, 5 with 2" in notes(ours)


def test_a_check_lists_every_bus_and_the_flow_between_merged_ones(study):
    ours, by_hand = study(case(), "study=check"), study(BY_HAND, "study=check")
    assert_allclose(ours["voltage"], at(by_hand, "voltage", 1, 2, 3, 3, 2), atol=1e-7)
    assert ours["flow"].sel(branch="grid/5").item() == pytest.approx(30 - 10, abs=1e-3)
    assert "bus 5 (1.03): this voltage set-point gives way" in notes(ours)


def test_the_topology_names_each_merged_bus_and_means_its_own_load(study, tmp_path):
    (tmp_path / "load.csv").write_text("time,3,5\n2025-01-01 00:00,1,2\n2025-01-01 01:00,0.5,1\n")
    result = study(
        case(),
        "topology.children=[{name: low, file: case33bw, at_bus: 4, replaces_load: true}]",
        "topology.storage=[{bus: 4, power_mw: 1, energy_mwh: 1}]",
        "topology.microgrids={buses: [5]}",
        "topology.load_profile={file: load.csv, per: bus, unit: factor}",
        "topology.areas=[[1,2,5],[3,4]]",
    )
    assert_allclose(at(result, "load", 2, 3, 4, 5), [[20, 50, 0, 0], [20, 25, 0, 0]])
    assert_allclose(result["microgrid_demand"][:, 0], [20, 10], atol=1e-4)
    assert result["grid_at_bus"].sel(grid="low").item() == "grid/4"
    assert (result["storage_bus"].item(), result["microgrid_bus"].item()) == ("grid/4", "grid/5")
    assert result["bus_area"].values[:5].tolist() == [0, 0, 1, 1, 0]
    assert json.loads(result.attrs["summary"])["audit"]["holds"]


def test_a_generator_that_is_merged_with_a_childs_substation_is_still_dispatched(study, tmp_path):
    feeder = {1: (3, 0, 0), 2: (1, 0, 0), 3: (1, 5, 1)}
    lines = [(2, 1, 0, 0), (2, 3, 0.01, 0.1)]
    (tmp_path / "low.m").write_text(case(feeder, [(1, 1, 0), (2, 1, 1)], lines))
    result = study(BY_HAND, "topology.children=[{file: low.m, at_bus: 3}]")
    assert (result["generation"].sel(generator="low/2") > 5).all()
    assert result["bus_upstream"].values[3:].tolist() == [-1, 3, 4]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("mpc.branch(4, 9) = 0.98;", "branch 4: has a ratio or a shift but no impedance"),
        ("mpc.bus(3, 12) = 0.95; mpc.bus(4, 13) = 0.96;", "no voltage is within all their limits"),
    ],
)
def test_buses_that_cannot_be_one_are_refused(study, more, message):
    with pytest.raises(InputError, match=message):
        study(case(more=more))


@pytest.mark.parametrize("market", ["real_time_market", "flexibility_trading"])
def test_a_market_gives_each_merged_bus_its_own_load(tmp_path, market):
    feeder, results = (_case_folder() / "case33bw.m").read_text(), []
    for reactance in (0, 1e-6):
        (path := tmp_path / "feeder.m").write_text(
            f"{feeder}\nmpc.branch(6, 3:4) = [0 {reactance}];"
        )
        results.append(run([f"study={market}", f"topology.file={path}", "horizon.steps=2"]))
    ours, nearly = results
    assert_allclose(ours["voltage_min"], nearly["voltage_min"])
    for name in ("load", "p_injection"):
        assert_allclose(ours[name], nearly[name], rtol=0.01, atol=1e-6)


def test_a_rating_that_merging_drops_is_named(study):
    result = study(case(more="mpc.branch(4, 6) = 5;"))
    assert "branch 4: its rating or angle limit is not applied" in notes(result)


@settings(max_examples=12)
@given(st.lists(st.tuples(*[st.integers(1, 5)] * 2, st.sampled_from([0, 0.97, 1])), max_size=6))
def test_a_merged_network_has_the_power_flow_of_tiny_impedances(tmp_path_factory, extra):
    """A ratio of 0 here makes a coupler. They form loops, and bridge lines and transformers."""
    rows = [(a, b, 0.1 * t, t, 0.03, 0, 0, 0, t, 2 * t) for a, b, t in extra if a != b]
    tiny = [(*row[:3], row[3] or 1e-8, *row[4:]) for row in (*LINES, *COUPLERS, *rows)]
    networks = []
    for branches in ((*LINES, *COUPLERS, *rows), tiny):
        path = tmp_path_factory.getbasetemp() / "coupled.m"
        path.write_text(case(generators=GENERATORS[:1], branches=branches))
        networks.append(read_network(path))
    found = merger(networks[0])
    ours, theirs = (power_flow(at_set_points(n)) for n in (found.merged, networks[1]))
    assert_allclose(ours.voltage_pu[found.into], theirs.voltage_pu, atol=1e-6)
    assert_allclose(ours.injection_mva.sum(), theirs.injection_mva.sum(), atol=1e-3)


def test_a_pandapower_line_without_impedance_merges_its_buses(study):
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 2, 1.0)
    for bus, ohm in ((0, 4), (1, 0)):
        pp.create_line_from_parameters(net, bus, bus + 1, 1, ohm, ohm, 0, 1)
    result = study(pp.to_json(net), "topology.price=40", name="net.json")
    assert_allclose(at(result, "voltage", 1), at(result, "voltage", 2), atol=0)
    assert result["generation"][0].item() == pytest.approx(1 + 4 / 400 / 0.99**2, abs=1e-4)


def test_opendss_branches_without_impedance_merge_their_buses(study):
    pytest.importorskip("opendssdirect")
    script = (
        "new circuit.c basekv=20 r1=0 x1=1e-6\nnew line.a sourcebus a r1=4 x1=4 c1=0 c0=0\n"
        "new line.b a b r1=0 x1=0\nnew line.c b c length=0\nnew reactor.d c d r=0 x=0\n"
        "new load.d bus1=d kv=20 kw=1000 pf=1\nset voltagebases=[20]\ncalcv"
    )
    result = study(script, "topology.price=40", name="main.dss")
    assert "merges bus b with a, c with a, d with a" in notes(result)
    assert at(result, "load", "a", "d")[0] == pytest.approx([0, 1])
    assert result["generation"][0].item() == pytest.approx(1 + 4 / 400 / 0.99**2, abs=1e-4)


CUT = {"generators": GENERATORS[:2], "branches": [*LINES[:2], (4, 5, 0.01, 0.1)]}
WITHOUT = case({n: BUSES[n] for n in (1, 2, 3)}, GENERATORS[:2], LINES[:2])


def test_islanded_load_is_refused_with_the_key_that_drops_it(study):
    with pytest.raises(InfeasibleError, match=r"50 MW of load at bus 4, 5.*`islands: drop`"):
        study(case(**CUT))


@pytest.mark.parametrize("how", ["study=dispatch", "study=rolling rolling.steps=2", "study=check"])
def test_dropped_islands_give_the_study_without_them_and_their_load(study, how):
    options = [*how.split(), "topology.load_profile=[1,0.5,0.5]", "topology.areas=2"]
    ours, plain = study(case(**CUT), "topology.islands=drop", *options), study(WITHOUT, *options)
    assert ours["bus"].values.tolist() == ["grid/1", "grid/2", "grid/3"]
    assert_allclose(ours["p_injection"], plain["p_injection"], atol=1e-6)
    assert f"up to 50 MW of load unserved, {100 if 'rolling' in how else 75} MWh" in notes(ours)


@pytest.mark.parametrize("how", ["study=dispatch", "study=check"])
def test_all_that_stands_on_a_dropped_island_goes_with_it(study, how):
    result = study(
        case(**CUT, more="mpc.bus(4, 2) = 3;"),
        how,
        "topology.islands=drop",
        "topology.children=[{name: cut, file: case33bw, at_bus: 4}, {file: case69, at_bus: 3}]",
        "topology.microgrids={ev_share: 0}",
    )
    assert result["grid"].values.tolist() == ["grid", "case69"]
    assert "as is grid/4, grid/5, grid cut. That leaves up to 53.715 MW" in notes(result)
