from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hierarchy import InfeasibleError, InputError
from hierarchy.config import load_settings
from hierarchy.grid.readers import read_network
from hierarchy.topology.system import load_system

# Bus 30 is an island. Generator 2 has no cost unless a test adds one.
BARE_CASE = """
mpc.baseMVA = 100;
mpc.bus = [10 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 20 2 8 2 0 0 1 1 0 20 1 1.1 0.9;
           30 1 {island_mw} 0 0 0 1 1 0 20 1 1.1 0.9];
mpc.gen = [10 0 0 50 -50 1 100 1 50 0; 20 3 0 5 -5 1 100 1 5 0];
mpc.branch = [10 20 0.01 0.1 0 0 0 0 0 0 1];
"""


@pytest.fixture
def system(tmp_path):
    """Builds a topology from its YAML, with `files` beside it."""
    folder = tmp_path / "topology"
    folder.mkdir()

    def build(text, *overrides, **files):
        (folder / "mine.yaml").write_text(text)
        for name, content in files.items():
            (folder / name.replace("_", ".")).write_text(content)
        return load_system(
            load_settings(["topology=mine", "horizon.steps=2", *overrides], tmp_path)
        )

    return build


def built_in(*overrides):
    return load_system(load_settings(overrides))


def kinds(grid):
    return {device.kind: device for device in grid.devices}


def microgrid_count(top):
    return sum(len(batch) for grid in top.walk() for batch in grid.microgrids)


def file_load(top):
    return sum((g.network.buses.load_mw + 1j * g.network.buses.load_mvar).sum() for g in top.walk())


def test_rbts_has_the_published_sizes_and_linear_costs():
    top = built_in().grid
    assert (len(set(top.areas)), len(top.children), microgrid_count(top)) == (3, 5, 170)
    peaks = [child.network.buses.load_mw.sum() for child in top.children]
    assert_allclose(peaks, [20, 85, 40, 20, 20], atol=0.02)
    units = kinds(top)["generator"].units
    assert units.p_max_mw.sum() == 240
    assert not units.cost.quadratic.any()


def test_ieee118_is_the_papers_size_and_keeps_the_cases_load():
    top = built_in("topology=ieee118").grid
    assert len(top.children) == 102
    assert microgrid_count(top) >= 730
    assert sum(len(child.network.buses) for child in top.children) >= 1000
    assert not top.load_mw.any()
    assert_allclose(file_load(top), 4242 + 1438j)


def test_scale_replaces_load_where_most_is_left_and_feeders_differ():
    few, many, reseeded = (
        built_in("topology=scale", f"topology.feeders={count}", f"uncertainty.seed={seed}").grid
        for count, seed in ((2, 0), (40, 0), (2, 1))
    )
    assert microgrid_count(many) == 40 * 32
    assert_allclose(file_load(many), 4242 + 1438j)
    left_mw = many.network.buses.load_mw
    assert left_mw[[child.at_bus for child in many.children]].min() > left_mw.max() - 4
    loads = [[c.network.buses.load_mw.sum() for c in top.children] for top in (few, many, reseeded)]
    assert loads[0] == loads[1][:2] != loads[2]
    assert len(set(loads[1])) == 40


def test_the_residential_day_repeats_and_conserves_energy(system):
    text = "file: case9\nload_profile: residential"
    hourly = system(text, "horizon.steps=48").grid.load_mw[4] / 90
    coarse = system(text, "horizon.steps=16", "horizon.step_minutes=180").grid.load_mw[4] / 90
    assert hourly[0] == pytest.approx(hourly.max()) == pytest.approx(1)
    assert_allclose(hourly[:24], hourly[24:])
    assert_allclose(coarse, hourly.reshape(16, 3).mean(axis=1))


def test_a_bare_file_has_nothing_added():
    found = built_in("topology=file", "topology.file=case30")
    top, case = found.grid, read_network("case30")
    assert_allclose(top.load_mw, np.tile(case.buses.load_mw[:, None], 12))
    assert not (top.areas.any() or top.children or top.microgrids or top.independents)
    assert np.isinf(kinds(top)["generator"].ramp_mw_per_hour).all()


def test_children_copies_and_inheritance(system):
    top = system("""
        file: case9
        load_profile: [1.0, 0.5]
        children:
          - name: north
            file: case33bw
            at_bus: 5
            replaces_load: true
            copies: 2
            children: [{file: case33bw, at_bus: 2, load_profile: [0.1, 0.2]}]
          - {file: case33bw, at_bus: 7}
    """).grid
    names = ["grid", "north_1", "case33bw_1", "north_2", "case33bw_2", "case33bw-2"]
    assert [grid.name for grid in top.walk()] == names
    assert_allclose(top.load_mw[[4, 6]], [[0, 0], [100, 50]])
    assert not top.load_mvar[4].any()
    north = top.children[1]
    assert (north.at_bus, north.devices) == (4, ())  # the parent is its only source
    assert_allclose(north.load_mw.sum(axis=0), [3.715, 3.715 / 2])
    assert_allclose(north.children[0].load_mvar.sum(axis=0), [0.23, 0.46])


@pytest.mark.parametrize(
    ("areas", "sizes"),
    [("from_file", [11, 10, 9]), (str([list(range(1, 11)), list(range(11, 31))]), [10, 20])],
)
def test_areas(system, areas, sizes):
    assert np.bincount(system(f"file: case30\nareas: {areas}").grid.areas).tolist() == sizes


def test_large_generators_become_operators(system):
    top = system("file: case9", "hierarchy.independent_generator_mw=270").grid
    assert (top.devices[0].name.tolist(), top.independents[0].name.tolist()) == (
        ["grid/1"],
        ["grid/2", "grid/3"],
    )


def test_load_in_mw_for_a_grid_sets_the_start(system):
    csv = "time,load\n2024-03-01 06:00,630\n2024-03-01 07:00,157.5\n"
    found = system("file: case9\nload_profile: {file: a.csv, unit: mw}", a_csv=csv)
    assert found.horizon.start == datetime(2024, 3, 1, 6)
    assert_allclose(found.grid.load_mw[4], [180, 45])
    assert_allclose(found.grid.load_mvar[4], [60, 15])
    with pytest.raises(InputError, match="unit: mw"):
        system("file: case9\nload_profile: a.csv")


def test_what_is_assumed_or_doubtful_gets_a_note(system):
    found = system("""
        file: case9
        load_profile: 90
        ramp_per_hour: 20
        storage: [{bus: 5, power_mw: 0, energy_mwh: 1, initial_mwh: 0}]
        children: [{file: case33bw, areas: 1}]
    """)
    assert_allclose(found.grid.load_mw[4], [8100, 8100])
    assert (found.grid.children[0].at_bus, list(kinds(found.grid))) == (0, ["generator"])
    for words in ("up to 90 times", "limits nothing", "size of 0", "hangs on bus 1"):
        assert words in " ".join(found.notes)


def test_load_per_bus(system):
    text = "file: case9\nload_profile: {file: a.csv, unit: mw}\n"
    text += "children: [{file: case33bw, at_bus: 5}]"
    found = system(text, a_csv="step,4,5\n1,7,45\n2,-1,90\n")
    assert_allclose(found.grid.load_mw[[3, 4, 6]], [[7, -1], [45, 90], [100, 100]])
    assert_allclose(found.grid.children[0].load_mw.sum(axis=0), [3.715 / 2, 3.715])
    assert any("no column for the load at bus 7, 9" in note for note in found.notes)


def test_load_per_area_must_be_told_from_load_per_bus(system):
    text, csv = (
        "file: case30\nload_profile: {file: a.csv, unit: mw}",
        "step,1,2,3\n1,9,8,7\n2,6,5,4\n",
    )
    with pytest.raises(InputError, match="could be buses or areas"):
        system(text, a_csv=csv)
    top = system(text, "topology.load_profile.per=area").grid
    totals = [top.load_mw[top.network.buses.area == area].sum(axis=0) for area in (1, 2, 3)]
    assert_allclose(totals, [[9, 6], [8, 5], [7, 4]])


def test_renewables_and_storage(system):
    text = """
        file: case9
        renewables:
          - {name: park, bus: 7, capacity_mw: 50, profile: [0.2, 1], cost_per_mwh: 3}
          - {generator: 2, profile: [60, 70]}
          - {profile: a.csv}
        storage: [{bus: 8, power_mw: 10, energy_mwh: 40, initial_mwh: 15, efficiency: 0.9}]
    """
    devices = kinds(system(text, a_csv="step,9_WIND_1,4\n1,5,1\n2,6,2\n").grid)
    plants, battery = devices["renewable"], devices["storage"]
    assert plants.name.tolist()[:3] == ["grid/park", "grid/2", "grid/9_WIND_1"]
    assert plants.bus.tolist() == [6, 1, 8, 3]
    assert_allclose(plants.available_mw, [[10, 50], [60, 70], [5, 6], [1, 2]])
    assert_allclose(plants.cost_per_mwh[:, 0], [3, 0, 0, 0])
    assert devices["generator"].name.tolist() == ["grid/1", "grid/3"]
    assert (battery.bus[0], battery.final_mwh[0], battery.efficiency[0]) == (7, 15, 0.9)


def test_a_file_without_costs(system):
    with pytest.raises(InputError, match=r"topology\.price="):
        system("file: a.m", a_m=BARE_CASE.format(island_mw=0))
    market = kinds(system("file: a.m\nprice: [30, -5]").grid)["supply"]
    assert_allclose(market.price, [[30, -5], [30, -5]])
    assert market.p_max_mw.tolist() == [50, 5]
    by_bus = kinds(system("file: a.m\nprice: p.csv", p_csv="step,20,10\n1,1,2\n2,3,4\n").grid)
    assert_allclose(by_bus["supply"].price, [[2, 4], [1, 3]])
    below = system("file: case9\nchildren: [{file: a.m, at_bus: 5}]")
    units = kinds(below.grid.children[0])["generator"].units
    assert (units.p_min_mw.tolist(), units.p_max_mw.tolist()) == ([3], [3])
    assert any("stays at the set-point" in note for note in below.notes)


def test_islanded_load_is_named(system):
    with pytest.raises(InfeasibleError, match=r"2\.5 MW of load at bus 30"):
        system("file: a.m\nprice: 1", a_m=BARE_CASE.format(island_mw=2.5))


def test_all_faults_come_at_once(system):
    text = """
        file: case9
        areas: [[1, 2, 3]]
        load_profile: [1.0]
        storage: [{bus: 77, power_mw: 1, energy_mwh: 1}]
        children:
          - {name: a, file: case33bw, at_bus: 99, copies: 50}
          - {name: b, file: nowhere.m, at_bus: 5}
    """
    with pytest.raises(InputError) as error:
        system(text)
    lines = str(error.value).splitlines()
    wanted = [
        "nowhere.m",
        "1 of the run's 2 steps",
        "a: at_bus: case9 has no bus 99",
        "no bus 77",
        "in no area",
    ]
    assert len(lines) == len(wanted)
    assert all(words in line for words, line in zip(wanted, lines, strict=True))


@pytest.mark.parametrize(
    ("children", "words"),
    [
        ("{name: a, %s}, {name: a, %s}", "Two grids are named 'a'"),
        ("{name: a, copies: 2, %s}, {name: a_2, %s}", "also called a_2"),
        ("{copies: 9000, %s}, {copies: 9000, %s}", "past the limit"),
    ],
)
def test_names_and_size(system, children, words):
    children = children.replace("%s", "file: case33bw, at_bus: 5")
    with pytest.raises(InputError, match=words):
        system(f"file: case9\nchildren: [{children}]", "horizon.steps=100")


def test_rts_gmlc_series(system, shared):
    data = shared / "data" / "rts_gmlc"
    text = f"""
        file: case_RTS_GMLC
        load_profile: {{file: "{data}/DAY_AHEAD_regional_Load.csv", unit: mw}}
        renewables: [{{profile: "{data}/DAY_AHEAD_wind.csv"}}]
    """
    top = system(text).grid
    assert top.load_mw[:, 0].sum() == pytest.approx(985.0197922 + 1102.675901 + 1249.636191)
    wind = kinds(top)["renewable"]
    assert top.network.buses.name[wind.bus].tolist() == ["309", "317", "303", "122"]
    assert_allclose(wind.available_mw[0], [142.8, 139.1])
