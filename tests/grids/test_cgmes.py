import io
import re
import zipfile

import numpy as np
import pytest
from small_cases import assert_same, in_this_process

from hierarchy.errors import InputError
from hierarchy.grid.powerflow import at_set_points, power_flow
from hierarchy.grid.readers import apart, read_network
from hierarchy.grid.readers.powsybl import cgmes_files

pypowsybl = pytest.importorskip("pypowsybl")


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(apart, "read_apart", in_this_process)


def solved(network):
    """By PowSyBl's load flow, with one slack and no reactive limits."""
    options = {"newtonRaphsonConvEpsPerEq": "1e-10", "slackBusSelectionMode": "LARGEST_GENERATOR"}
    parameters = pypowsybl.loadflow.Parameters(
        distributed_slack=False,
        use_reactive_limits=False,
        component_mode=pypowsybl.loadflow.ComponentMode.ALL_CONNECTED,
        provider_parameters=options,
    )
    pypowsybl.loadflow.run_ac(network, parameters)
    return network


def profiles(network):
    """The text of each exported profile, by file name."""
    with zipfile.ZipFile(network.save_to_binary_buffer("CGMES")) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def packed(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def read(folder, files):
    (folder / "grid.zip").write_bytes(files if isinstance(files, bytes) else packed(files))
    return read_network(folder / "grid.zip")


def edited(files, profile, pattern, new):
    (name,) = [name for name in files if name.endswith(f"_{profile}.xml")]
    text, count = re.subn(pattern, new, files[name], count=1, flags=re.S)
    assert count
    return files | {name: text}


def nine_buses():
    return pypowsybl.network.create_ieee9()


def open_ended():
    network = nine_buses()
    network.update_lines(id="L7-8-0", connected2=False)
    return network


def substations():
    """Breakers, a phase shifter, capability curves and a static var compensator."""
    network = pypowsybl.network.create_four_substations_node_breaker_network()
    network.remove_elements(["HVDC1", "HVDC2"])
    network.remove_elements(["LCC1", "LCC2", "VSC1", "VSC2"])
    return network


@pytest.fixture(scope="module")
def files():
    return profiles(solved(nine_buses()))


@pytest.mark.parametrize("make", [nine_buses, open_ended, substations])
def test_the_power_flow_is_powsybls(make, tmp_path):
    theirs = solved(make())
    ours = read(tmp_path, profiles(theirs))
    voltage = power_flow(at_set_points(ours)).voltage_pu[~np.char.endswith(ours.buses.name, "open")]
    buses = theirs.get_buses()
    nominal = theirs.get_voltage_levels().nominal_v[buses.voltage_level_id].values
    assert np.sort(abs(voltage[:, 0])) == pytest.approx(np.sort(buses.v_mag / nominal), abs=1e-7)
    assert ours.buses.load_mw.sum() == pytest.approx(theirs.get_loads().p0.sum())
    assert "off the saved voltage" not in " ".join(ours.notes)


def test_boundary_lines_ratings_and_three_windings(files, tmp_path, monkeypatch):
    """PowSyBl cannot export this model whole, so it stands in for the one imported."""
    theirs = solved(pypowsybl.network.create_micro_grid_be_network())
    monkeypatch.setattr(pypowsybl.network, "load", lambda *_: theirs)
    monkeypatch.setattr(cgmes_files, "_EQUIPMENT", set())
    ours = read(tmp_path, files)
    voltage = abs(power_flow(at_set_points(ours)).voltage_pu[:6, 0])
    assert voltage == pytest.approx(ours.buses.v_set_pu[:6], abs=1e-7)
    assert ours.units.p_set_mw[2:].sum() == pytest.approx(-theirs.get_boundary_lines().p0.sum())
    rating = dict(zip(ours.branches.name, ours.branches.rating_mva, strict=True))
    assert rating["BE-Line_2"] == pytest.approx(3**0.5 * 220 * 1.443, rel=0.03)
    assert {"BE-TR3_1_1", "BE-TR3_1_2", "BE-TR3_1_3"} <= rating.keys()


def test_a_folder_and_archives_of_single_profiles_give_the_same(files, tmp_path):
    whole = read(tmp_path, files)
    nested = {f"a/{name}.ZIP": packed({name: text}) for name, text in files.items()}
    assert_same(read(tmp_path, nested | {"__MACOSX/._x.xml": "?"}), whole)
    (tmp_path / "model").mkdir()
    for name, text in files.items():
        (tmp_path / "model" / name).write_text(text.replace("UTF-8", "UTF-16"), encoding="utf-16")
    assert_same(read_network("model", tmp_path), whole)


def test_a_model_that_is_not_the_one_solved_is_noted(files, tmp_path):
    changed = edited(files, "SSH", r"(?<=<cim:EnergyConsumer.q>)[^<]+", "150")
    assert "off the saved voltage" in " ".join(read(tmp_path, changed).notes)


ENTITY = '<!DOCTYPE r [<!ENTITY e SYSTEM "secret.txt">]><rdf:RDF'


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda files: edited(files, "EQ", "<rdf:RDF", ENTITY), r"_EQ.xml, line \d+: a DOCTYPE"),
        (lambda files: edited(files, "TP", "</rdf:RDF>", ""), "_TP.xml: is not valid XML"),
        (lambda files: edited(files, "EQ", "(?=</rdf:RDF>)", "<a>" * 99), "limit of 32"),
        (lambda files: edited(files, "SSH", "SteadyStateHypothesis/", ""), "no CGMES SSH profile"),
        (
            lambda files: edited(
                files, "EQ", "(?=</rdf:RDF>)", '<cim:EnergyConsumer rdf:ID="_stray"/>'
            ),
            "could not place EnergyConsumer stray",
        ),
        (lambda files: files | {"page.xml": "<html/>"}, "<html> begins no CGMES file"),
        (lambda files: {"a.zip": packed({"b.zip": packed(files)})}, "inside two other archives"),
        (lambda files: {f"{n}.txt": "" for n in range(1001)}, "limit of 1,000 files"),
        (lambda files: packed(files)[:-99], "cannot be unpacked"),
    ],
)
def test_a_faulty_model_is_refused(files, tmp_path, spoil, message):
    with pytest.raises(InputError, match=f"grid.zip.*{message}"):
        read(tmp_path, spoil(files))


def test_the_limit_on_size_holds_for_all_files_together(files, tmp_path, monkeypatch):
    monkeypatch.setattr(cgmes_files, "MAX_BYTES", sum(map(len, files.values())) - 1)
    with pytest.raises(InputError, match="once unpacked"):
        read(tmp_path, files)


def test_a_dc_link_is_refused_by_name(tmp_path):
    network = pypowsybl.network.create_four_substations_node_breaker_network()
    with pytest.raises(InputError, match="DC converter LCC1, LCC2: is not supported"):
        read(tmp_path, profiles(network))
