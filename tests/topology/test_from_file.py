"""`load_profile: from_file` against OpenDSS's own time series, and `storage: from_file`."""

import json
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hierarchy import InputError, run
from hierarchy.config import load_settings
from hierarchy.grid.readers import apart
from hierarchy.topology.system import load_system

dss = pytest.importorskip("opendssdirect")

from hierarchy.grid.readers.opendss.engine import described  # noqa: E402

HEAD = """clear
new circuit.c basekv=12.47 bus1=s r1=0 x1=1e-4 r0=0 x0=1e-4
new line.a s a r1=1e-4 x1=1e-4 r0=1e-4 x0=1e-4 c1=0 c0=0
new loadshape.day npts=6 interval=1 mult=[0.2 0.5 1 1.3 0.1 0.7]
new load.a bus1=a kv=12.47 kw=100 kvar=30
"""
CURVES = """new xycurve.e npts=3 xarray=[0.1 0.5 1] yarray=[0.85 0.95 0.97]
new xycurve.t npts=2 xarray=[0 100] yarray=[1.1 0.7]
"""
SHAPES = {
    "daily": "load.a.daily=day",
    "yearly first": "new loadshape.y npts=3 mult=[3 2 1]\nload.a.daily=day yearly=y",
    "two at a bus": "load.a.daily=day\nnew load.b bus1=a kv=12.47 kw=40",
    "fixed": "load.a.daily=day status=fixed\nnew load.b like=a bus1=a status=variable daily=day",
    "load multiplier": "load.a.daily=day\nset loadmult=0.5",
    "own reactive shape": "loadshape.day.qmult=[1 2 3 4 5 6]\nload.a.daily=day",
    "normalised": "load.a.daily=day\nloadshape.day.action=normalize",
    "a base": "loadshape.day.pbase=2 action=normalize\nload.a.daily=day",
    "a copy": "new loadshape.c like=day\nloadshape.day.mult=[1 1 1 1 1 1]\nload.a.daily=c",
    "built in": "load.a.daily=default",
    "in kW": "loadshape.day.useactual=yes\nload.a.daily=day\nset loadmult=0.5",
    "in kW at a power factor": "loadshape.day.useactual=yes\nload.a.pf=0.9 daily=day",
    "in kW and kvar": "loadshape.day.useactual=y qmult=[1 2 3 4 5 6]\nload.a.daily=day",
    "in kW later": "load.a.daily=day\nloadshape.day.useactual=yes",
    "in kW, then a power factor": "loadshape.day.useactual=y\nload.a.daily=day kw=1 pf=-0.8",
    "in kW, then kvar": "loadshape.day.useactual=y\nload.a.pf=0.9 daily=day kw=1 kvar=1",
    "a generator in kW": "loadshape.day.useactual=y\nnew generator.g bus1=a pf=0.9 daily=day",
    "uneven hours": "new loadshape.u npts=4 hour=[0 2 3 7] mult=[1 3 2 1]\nload.a.daily=u",
    "held hours": "new loadshape.u npts=4 hour=[0 2.5 3.5 9] mult=[1 3 2 1] interpolation=edge\n"
    "load.a.kvar=0 daily=u",  # OpenDSSDirect loses the reactive power of such a shape
    "a column": "new loadshape.f npts=9 mult=(file=named.csv col=2 header=yes)\nload.a.daily=f",
    "a table": "new loadshape.f npts=9 pqcsvfile=two.csv\nload.a.daily=f",
    "a table of hours": "new loadshape.f npts=9 interval=0 csvfile=two.csv\nload.a.daily=f",
    "packed": "new loadshape.f npts=3 sinterval=3600 mult=(sngfile=f.sng)\nload.a.daily=f",
    "a generator": "new generator.g bus1=a kv=12.47 kw=50 pf=0.95 daily=day",
    "solar": "new pvsystem.p bus1=a kv=12.47 pmpp=90 kva=120 irradiance=0.8 daily=day",
    "clipped solar": CURVES + "new pvsystem.p bus1=a kv=12.47 pmpp=130 kva=100 daily=day "
    "effcurve=e p-tcurve=t temperature=40 %cutin=40 %cutout=20",
    "solar vars": "new pvsystem.p bus1=a kv=12.47 pmpp=90 kva=90 pf=0.9 pfpriority=y daily=day",
}
FILE = ["topology=file", "topology.file=main.dss", "topology.price=40"]
FROM_FILE = [*FILE, "topology.load_profile=from_file"]


@pytest.fixture(autouse=True)
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(apart, "read_apart", lambda module, path, *_: described(path))
    (tmp_path / "two.csv").write_text("1,0.5\n2,0.25\n4,2\n9,1\n")
    (tmp_path / "named.csv").write_text("a,b\n1,0.5\n2,0.25\n4,2\n")
    (tmp_path / "f.sng").write_bytes(struct.pack("<3f", 0.5, 2, 1))
    return lambda text: (tmp_path / "main.dss").write_text(HEAD + text)


def drawn_kva(*overrides):
    """By step, with every plant at what it has to give."""
    grid = load_system(load_settings([*FROM_FILE, *overrides])).grid
    plants = [batch.available_mw.sum(axis=0) for batch in grid.devices if batch.kind == "renewable"]
    return 1e3 * ((grid.load_mw + 1j * grid.load_mvar).sum(axis=0) - sum(plants))


def summary(result):
    return json.loads(result.attrs["summary"])


@pytest.mark.parametrize("habit", SHAPES)
def test_each_step_draws_what_it_does_in_a_yearly_run_of_opendss(write, tmp_path, habit):
    write(SHAPES[habit])
    ours = drawn_kva("horizon.steps=8")
    dss.Text.Command(f'redirect "{tmp_path}/main.dss"')
    mode = "daily" if "generator" in habit else "yearly"  # it takes no daily shape for a year
    dss.Text.Command(f"set mode={mode} stepsize=1h number=1 tolerance=1e-9")
    theirs = []
    for _ in ours:
        dss.Text.Command("solve")
        theirs.append(-complex(*dss.Circuit.TotalPower()))
    assert_allclose(ours, theirs, atol=2e-3)


@pytest.mark.parametrize(
    ("text", "clock", "kw"),
    [
        ("load.a.daily=day", "step_minutes=120", [35, 115, 40]),
        ("load.a.daily=day", "step_minutes=30", [20, 20, 50]),
        ("load.a.daily=day", "start=2024-03-05T01:30", [75, 115, 70]),
        ("loadshape.day.int=24\nload.a.yearly=day", "start=2024-01-03T23:00", [100, 130, 130]),
        ("loadshape.day.int=24\nload.a.daily=day", "start=2024-01-03T23:00", [20, 50, 50]),
        ("load.a.yearly=default daily=day\nset mode=daily", "step_minutes=60", [20, 50, 100]),
        ("load.a.yearly=none daily=day", "step_minutes=60", [20, 50, 100]),
    ],
)
def test_a_step_is_the_mean_of_its_shape_at_that_time(write, text, clock, kw):
    write(text)
    assert_allclose(drawn_kva("horizon.steps=3", f"horizon.{clock}").real, kw, rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "finds no load or plant with a shape"),
        ("load.a.daily=absent", "loadshape.absent: the script does not define it"),
        ("loadshape.day.mult=(file=absent.csv)", r"day \(main.dss line 6\).*absent.csv does not"),
        ("loadshape.day.mult=(file=named.csv)", "named.csv line 1: 'a,b' has no number"),
        ("loadshape.day.mult=[1 2]", "lists 2 values for npts=6"),
        ("loadshape.day.npts=0 mult=[1 2]", "State npts first"),
        ("loadshape.day.npts=7", "mult does not have 7 values"),
        ("loadshape.day.interval=0", "hour does not have 6 values"),
        ("loadshape.day.hour=[1 2 2 3 4 5]", "hours must rise"),
        ("loadshape.day.colour=red", "colour is no property of loadshape"),
        ("loadshape.day.mult=[1 -1 1 1 1 1]\nnew generator.g bus1=a daily=day", "g draws up to"),
    ],
)
def test_a_faulty_shape_stops_only_a_study_that_uses_it(write, text, message):
    write(text + "\nload.a.daily=day" * ("loadshape" in text))
    load_system(load_settings(FILE))
    with pytest.raises(InputError, match=message):
        drawn_kva("horizon.steps=3")


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("0.5\n\n2\n  \n1.25\n", 1),
        ("1;0,5\r\n2;2\r\n3;1,25", 2),
        ("1\t0,5\n2\t2\n3\t1,25", 2),
        ('1,\t"0.5"\n2,\t2\n3,\t1.25', 2),
        ("1 0.5\n2  2\n3 1.25\n,,\n", 2),
    ],
)
def test_a_shape_file_may_be_saved_in_other_ways(write, tmp_path, text, column):
    (tmp_path / "f.csv").write_text(text, encoding="utf-16", newline="")
    write(f"new loadshape.f npts=3 mult=(file=F.CSV col={column})\nload.a.daily=f")
    assert_allclose(drawn_kva("horizon.steps=3").real, [50, 200, 125], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5\n2\n1,25", "0,5 could be one number or two columns"),
        ("0.5\n\n1.25", "line 2: '' has no number"),
        ("0.5\nnan\n1", "line 2: 'nan' has no number"),
    ],
)
def test_a_shape_file_that_leaves_a_doubt_is_refused(write, tmp_path, text, message):
    (tmp_path / "f.csv").write_text(text)
    write("new loadshape.f npts=3 csvfile=f.csv\nload.a.daily=f")
    with pytest.raises(InputError, match=message):
        drawn_kva("horizon.steps=3")


def test_a_shape_that_is_cut_or_repeated_is_named(write):
    write("loadshape.day.npts=2 mult=[1 2 3]\nload.a.daily=day")
    notes = "\n".join(load_system(load_settings([*FROM_FILE, "horizon.steps=3"])).notes)
    assert "day has 3 values for npts=2" in notes and "2 hours, counted from midnight" in notes


def test_a_child_inherits_the_shape_of_its_bus(write):
    write("load.a.daily=day")
    below = "topology.children=[{file: case33bw, at_bus: A}]"
    (child,) = load_system(load_settings([*FROM_FILE, below, "horizon.steps=2"])).grid.children
    assert_allclose(child.load_mw.sum(axis=0), 3.715 * np.array([0.2, 0.5]), rtol=1e-6)


BATTERY = (
    "new storage.b bus1=a kv=12.47 kwrated=500 kva=400 kwhrated=1000 %stored=50 %reserve=20 "
    "%effcharge=80 %effdischarge=90\n"
)


@pytest.mark.parametrize("how", ["study=dispatch", "study=rolling rolling.steps=3"])
def test_the_files_battery_and_solar_plant_are_dispatched(write, how):
    write(BATTERY + SHAPES["solar"] + "\nload.a.daily=day")
    prices = "topology.price=[100,10,40,40,40]"
    options = ["topology.storage=from_file", prices, "horizon.steps=3", "algorithm=central"]
    result = run([*FROM_FILE, *options, *how.split()])
    # It sells down to its reserve of 0.2 MWh, and then charges at the inverter's limit.
    assert_allclose(result["storage_power"][:2, 0], [-0.3 * 0.9, 0.4], atol=1e-5)
    assert_allclose(result["storage_energy"][:2, 0], [0.2, 0.52], atol=1e-5)
    solar = result["generation"].sel(generator="grid/pvsystem.p")
    assert_allclose(solar, [0, 0.036, 0.072], atol=1e-5)
    assert "grid/storage.b" not in result["generator"] and summary(result)["audit"]["holds"]
    assert any("not modelled: %IdlingkW" in note for note in summary(result)["notes"])


def test_what_the_file_has_and_the_topology_leaves_is_named(write):
    write(BATTERY + "load.a.daily=day")
    notes = "\n".join(load_system(load_settings(FILE)).notes)
    assert "storage.b stays at its set-point. `storage: from_file`" in notes
    assert "load.a is not used. `load_profile: from_file`" in notes


def test_a_pandapower_battery_keeps_its_own_limit_in_each_direction():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.01, 0.01, 0, 1)
    pp.create_storage(net, 1, 0.1, 4, soc_percent=50, max_p_mw=1, min_p_mw=-0.25)
    options = ["topology=file", "topology.file=net", "horizon.steps=2", "algorithm=central"]
    options += ["topology.storage=from_file", "topology.price=[-10,50]"]
    result = run(options, networks={"net": net})
    assert_allclose(result["storage_power"][:, 0], [1, -0.25], atol=1e-5)
    net.storage["min_p_mw"] = np.nan
    with pytest.raises(InputError, match=r"storage_0 \(nan\): its discharging power"):
        run(options, networks={"net": net})


@pytest.mark.parametrize("key", ["storage", "load_profile"])
def test_a_file_that_has_none_says_so(key):
    with pytest.raises(InputError, match=f"{key}: from_file finds no .* in case9"):
        run(["topology=file", "topology.file=case9", f"topology.{key}=from_file"])
