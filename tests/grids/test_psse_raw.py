import contextlib
import importlib.util
import json

import numpy as np
import pytest
from small_cases import assert_same, damaged, in_this_process, read, written

from hierarchy.errors import InputError
from hierarchy.grid.readers import apart, read_network

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("pypowsybl"), reason="needs the extra")

RAW = """0, 100.0, 33, 0, 0, 50.0 / three buses
A title, with 'quotes

10,'NORTH', 230.0,3,1,1,1,1.0,0.0,1.05,0.95,1.1,0.9
7,'O'NEIL/2', 220.0,2,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9
42,'TOWN', 20.0,1,2,1,1,1.0,0.0,1.1,0.9,1.1,0.9
0 / END OF BUS DATA, BEGIN LOAD DATA
7,'1 ',1,1,1,20.0,5.0,0,0,0,0,1,1,0
42,'1 ',1,1,1,80.0,28.0,10.0,2.0,3.0,-2.0,1,1,0
42,'2 ',0,1,1,50.0,0.0,0,0,0,0,1,1,0
0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA
42,'1 ',1,1.0,4.0
0 / END OF FIXED SHUNT DATA, BEGIN GENERATOR DATA
10,'1 ',0,0,100,-100,1.02,0,<nreg>100,0,1,0,0,1,1,100,200,0
7,'G2',40,0,50,-50,1.01,0,<nreg>100,0,1,0,0,1,1,100,80,0
0 / END OF GENERATOR DATA, BEGIN BRANCH DATA
10,-7,'1 ',0.01,0.1,0.02,<name>150,0,0,<rates>0,0,0,-0.05,1
10,7,'2 ',0.01,0.1,0.02,<name>0,0,0,<rates>0,0,0,0,0
<switches>0 / BEGIN TRANSFORMER DATA
7,42,0,'1 ',1,1,1,0.001,-0.004,2,'T',1
0.02,0.2,100
0.98,0,2.0,170,0,0,<rates>0,0,<nreg>1.1,0.9,1.1,0.9,33,0
1.0,0
0 / END OF TRANSFORMER DATA, BEGIN AREA DATA
0 / END OF AREA DATA, BEGIN TWO-TERMINAL DC DATA
0 / END OF TWO-TERMINAL DC DATA
0 / END OF VSC DC LINE DATA
0 / END OF IMPEDANCE CORRECTION DATA
0 / END OF MULTI-TERMINAL DC DATA
0 / END OF MULTI-SECTION LINE DATA
0 / END OF ZONE DATA
0 / END OF INTER-AREA TRANSFER DATA
0 / END OF OWNER DATA, BEGIN FACTS DEVICE DATA
0 / END OF FACTS DEVICE DATA, BEGIN SWITCHED SHUNT DATA
42,<id>2,0,1,1.05,0.95,0,<nreg>100,'',7.5,2,10.0
0 / END OF SWITCHED SHUNT DATA
Q
"""
# The same by hand. The shunts are the fixed and switched ones, YP and YQ, BJ, and MAG1 and MAG2.
TWIN = """mpc.baseMVA = 100;
mpc.bus = [10 3 0 0 0 0 1 1 0 230 1 1.05 0.95; 7 2 20 5 0.1 -5-0.4 1 1 0 220 1 1.1 0.9;
           42 1 90 30 1+3 4+7.5-2 2 1 0 20 1 1.1 0.9];
mpc.gen = [10 0 0 100 -100 1.02 100 1 200 0; 7 40 0 50 -50 1.01 100 1 80 0];
mpc.branch = [10 7 0.01 0.1 0.02 150 0 0 0 0 1; 7 42 0.02 0.2 0 170 0 0 0.98 2 1];
"""


def version(number=33):
    newer, newest = number >= 34, number >= 35
    text = RAW.replace(" 33, 0, 0", f" {number}, 0, 0")
    if newer:
        options = "GENERAL, THRSHZ=0.0001\n0 / END OF SYSTEM-WIDE DATA\n@! I,'NAME'\n"
        text = "@!IC,SBASE,REV\n" + text.replace("10,'NORTH'", options + "10,'NORTH'")
    for mark, field in {
        "name": "'A LINE'," * newer,
        "rates": "0," * 9 * newer,
        "switches": "0 / END OF BRANCH DATA, BEGIN SYSTEM SWITCHING DEVICE DATA\n" * newer,
        "nreg": "0," * newest,
        "id": "'1'," * newest,
    }.items():
        text = text.replace(f"<{mark}>", field)
    return text


@pytest.fixture
def raw(tmp_path, monkeypatch):
    monkeypatch.setattr(apart, "read_apart", in_this_process)
    return lambda text: read_network(written(tmp_path, text, "case.raw"))


def admittances(network):
    """The bus admittance matrix in per unit, with the buses in the order of their names."""
    buses, lines = network.buses, network.branches
    series, tap = (
        1 / (lines.r_pu + 1j * lines.x_pu),
        lines.tap * np.exp(1j * np.radians(lines.shift_deg)),
    )
    own, start, end = series + 0.5j * lines.b_pu, lines.from_bus, lines.to_bus
    matrix = np.diag(buses.shunt_mw + 1j * buses.shunt_mvar) / network.base_mva
    np.add.at(matrix, (start, start), own / abs(tap) ** 2)
    np.add.at(matrix, (end, end), own)
    np.add.at(matrix, (start, end), -series / tap.conj())
    np.add.at(matrix, (end, start), -series / tap)
    order = np.argsort(buses.name)
    return matrix[np.ix_(order, order)]


@pytest.mark.parametrize("number", [32, 33, 34, 35])
def test_each_version_gives_its_matpower_twin(raw, tmp_path, number):
    ours, twin = raw(version(number)), read(tmp_path, TWIN)
    assert admittances(ours) == pytest.approx(admittances(twin), abs=1e-9)
    for table, columns in {
        "buses": "load_mw load_mvar v_min_pu v_max_pu v_set_pu is_reference is_regulated area",
        "branches": "r_pu x_pu tap shift_deg rating_mva",
        "units": "bus p_min_mw p_max_mw q_min_mvar q_max_mvar p_set_mw has_cost",
    }.items():
        for column in columns.split():
            found, right = (getattr(getattr(one, table), column) for one in (ours, twin))
            assert found.astype(float) == pytest.approx(right.astype(float)), column
    assert [*ours.buses.name, *ours.branches.name, *ours.units.name] == (
        ["10", "7", "42", "10-7-1", "T7-42-1", "10-1", "7-G2"]
    )
    notes = " ".join(ours.notes)
    assert "constant-current part" in notes and "stays at BINIT" in notes


@pytest.mark.parametrize("case", ["case14", "case24"])
def test_the_published_files_have_their_twins_admittances(shared, raw, case):
    ours, twin = (read_network(shared / f"data/psse/{case}.{end}") for end in ("raw", "m"))
    assert admittances(ours) == pytest.approx(admittances(twin), rel=1e-6)


def test_three_windings_form_a_star_with_the_stated_impedances(raw):
    old = version()[version().index("7,42,0,") : version().index("0 / END OF TRANSF")]
    new = "10,7,42,'T',2,2,1,0,0,2,'',{}\n0,0.1,100, 0,0.15,50, 0,0.1,50\n241.5\n220\n20,0,-30,25\n"
    star = raw(version().replace(old, new.format(1))).branches.take([1, 2, 3])
    assert star.name.tolist() == ["T10-7-42-T_1", "T10-7-42-T_2", "T10-7-42-T_3"]
    assert star.x_pu + np.roll(star.x_pu, -1) == pytest.approx([0.1, 0.3, 0.2])
    assert [*star.tap, *star.shift_deg] == pytest.approx([1.05, 1, 1, 0, 0, -30])
    assert star.rating_mva == pytest.approx([np.inf, np.inf, 25])
    without_second = raw(version().replace(old, new.format(2))).branches
    assert without_second.name.tolist() == ["10-7-1", "T10-7-42-T_1", "T10-7-42-T_3"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (",", " "),
        (",", " ,\t"),
        ("\n", "\r\n"),
        ("'1 '", '"1"'),
        ("'G2'", "g2"),
        (",1.0,0.0,1.1,0.9,1.1,0.9", ""),
        ("20.0,5.0,0,0,0,0,", "2D1,.5e1,,,,,"),
        ("DATA\n", "DATA\n\n"),
        ("\nQ\n", ""),
    ],
)
def test_another_spelling_gives_the_same_network(raw, old, new):
    assert old in version()
    assert_same(raw(version().replace(old, new)), raw(version()))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 33,", " 30,", "line 1: the file is of version 30.*psse2mpc"),
        ("0, 100.0", "1, 100.0", "IC = 0"),
        pytest.param("\nQ", "\n" * 2_000_000, "limit of 2,000,000 lines", id="long"),
        ("80.0,28.0", "8O.0,28.0", "line 9: PL is `8O.0`"),
        ("'TOWN'", "'TOWN", "line 6: a quote is not closed"),
        ("42,'1 ',1,1.0", "43,'1 ',1,1.0", r"fixed shunt on line 12 \(43\): I is not in the bus"),
        ("42,'2 ',0", "42,'1 ',1", "load on line 10: an earlier one"),
        ("0.02,0.2,100", "0.02,0,100", "transformer on line 20: X12 must be given"),
        ("100,80,0", "100,80,90", r"generator on line 15 \(90, 80\): PB"),
        ("'1 ',1,1,1,0.001", "'1 ',4,1,1,0.001", "CW must be"),
        (
            "BEGIN TWO-TERMINAL DC DATA\n",
            "\n'A',1,5,100\n10\n7\n",
            "DC line on line 26: is not supp",
        ),
        ("BEGIN FACTS DEVICE DATA\n", "\n'A',42,0,1\n", "FACTS device on line 34: is not supp"),
        (version()[version().index("1.0,0\n0 / END OF TRANSF") :], "", "ends inside"),
    ],
)
def test_a_fault_is_named_with_its_line(raw, old, new, message):
    assert old in version()
    with pytest.raises(InputError, match=f"case.raw.*{message}"):
        raw(version().replace(old, new, 1))


@pytest.mark.filterwarnings("error")
def test_a_closed_switching_device_is_a_branch_even_without_impedance(raw):
    devices = "DEVICE DATA\n10,7,'@1',0,99\n10,7,'@2',1e-4," + "0," * 12 + "0\n"
    network = raw(version(35).replace("DEVICE DATA\n", devices, 1))
    branches = network.branches
    assert branches.name.tolist() == ["10-7-1", "10-7-@1", "T7-42-1"]
    assert [branches.x_pu[1], branches.tap[1], branches.rating_mva[1]] == pytest.approx([0, 1, 99])


def test_a_file_may_end_after_its_buses(raw):
    network = raw("0,100,33\n\n\n1,'A',110,3\nQ")
    assert (len(network.buses), len(network.branches), len(network.units)) == (1, 0, 0)


@pytest.mark.filterwarnings("error")
def test_a_damaged_file_gives_a_network_or_a_message(raw):
    loaded = 0
    for seed in range(24):
        with contextlib.suppress(InputError):
            network = raw(damaged(version(33 + seed % 3), seed))
            loaded += 1
            assert np.isfinite(admittances(network)).all()
    assert 2 < loaded < 22


def test_the_command_dispatches_it_at_a_price(gridnest, tmp_path):
    written(tmp_path, version(), "CASE.RAW")
    keys = "topology.price=40", "network.transmission=dc", "horizon.steps=1", "algorithm=central"
    code, _, _ = gridnest("topology=file", "topology.file=CASE.RAW", "output.dir=out", *keys)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (code, summary["objective"]) == (0, pytest.approx(40 * 114.1))


def test_a_missing_extra_names_its_install_command(raw, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install 'gridnest\[powsybl\]'"):
        raw(version())
