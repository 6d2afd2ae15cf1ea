"""The guard lets through only what is listed, and that means what the original does."""

import contextlib
import json
import re
from itertools import takewhile

import pytest
from dss_circuits import HEAD
from dss_scripts import script
from hypothesis import given, settings
from hypothesis import strategies as st
from small_cases import written

from hierarchy.errors import InputError
from hierarchy.grid.readers.opendss import allowed, values
from hierarchy.grid.readers.opendss.guard import UNSTATED_AMPS, Guard
from hierarchy.grid.readers.opendss.script import parameters

dss = pytest.importorskip("opendssdirect")

from hierarchy.grid.readers.opendss.session import OpenDSS  # noqa: E402

CLASSES = sorted({*allowed.ELEMENTS, *allowed.LIBRARY})
NUMBER = re.compile(r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?")


def state():
    """Every property of every object, and the solved voltages."""
    session = OpenDSS()
    session.solve()
    found = {
        "volts": str(list(dss.Circuit.AllBusMagPu())),
        "nodes": str(dss.Circuit.AllNodeNames()),
    }
    for kind in CLASSES:
        dss.Circuit.SetActiveClass(kind)
        for name in dss.ActiveClass.AllNames():
            dss.ActiveClass.Name(name)
            keys = set(OpenDSS.names(kind)) - {*allowed.SHAPE_PROPERTIES, "wdgcurrents"}
            if kind in (
                "capacitor",
                "reactor",
            ):  # where these are unset, OpenDSS reads stray memory
                keys -= {"rmatrix", "xmatrix", "cmatrix"}
            for key in keys:
                found[f"{kind}.{name}.{key}"] = session.run(f"? {kind}.{name}.{key}").lower()
    return found


def numbers_in(text):
    return [float(number) for number in NUMBER.findall(text)]


@pytest.mark.parametrize("seed", range(25))
def test_we_build_what_opendss_builds_from_the_original(tmp_path, seed):
    path = written(tmp_path, script(seed, OpenDSS.names), "main.dss")
    assert OpenDSS().build(path).faults == []
    ours = state()
    dss.Text.Command(f'redirect "{path}"')
    theirs = state()
    assert ours.keys() == theirs.keys()
    for key in (key for key in ours if ours[key] != theirs[key]):
        if key.endswith("normamps") and numbers_in(ours[key]) == [UNSTATED_AMPS]:
            assert key.startswith(("reactor", "capacitor")) or theirs[key] == "400", key
        else:
            assert NUMBER.sub("", ours[key]) == NUMBER.sub("", theirs[key]), key
            assert numbers_in(ours[key]) == pytest.approx(numbers_in(theirs[key]), rel=1e-9), key


class Recorder:
    """Takes OpenDSS's place, so that nothing is run."""

    names = staticmethod(OpenDSS.names)

    def __init__(self):
        self.commands = []

    def run(self, command):
        self.commands.append(command)
        return ""

    def solve(self):
        pass


def as_opendss_splits(text):
    dss.Parser.CmdString(text)
    found = []
    while True:
        name, value = dss.Parser.NextParam(), dss.Parser.StrValue()
        if not (name or value):
            return found
        found.append((name, value))


@settings(max_examples=150)
@given(st.text("ab1 ,=[]()\"'!/.|", max_size=20))
def test_a_line_splits_as_in_opendss(line):
    with contextlib.suppress(InputError):
        ours = [item for item in parameters(line) if item.value]
        theirs = [(name.strip(), value.strip()) for name, value in as_opendss_splits(line)]
        assert ours == list(takewhile(lambda item: item[1], theirs))


PIECES = [*"\"'()[]{}=,|!. \t^", "//", "@v", "@w", "@lastfile", "1", "b", "file=x", "usermodel=x"]
texts = st.lists(st.sampled_from(PIECES), max_size=5).map("".join)
STARTS = ["new generator.g D=", "new generator.g 3 ", "new transformer.t buses=", "new load."]
STARTS += ["new xycurve.c xarray=", "edit load.a bus1=", "set voltagebases=", "open line.a "]
STARTS += ["setkvbase ", "batchedit load.", "new invcontrol.i derlist=", "load.a.daily=", "calcv "]


@settings(max_examples=80)
@given(texts, texts, st.lists(st.tuples(st.sampled_from(STARTS), texts), min_size=4, max_size=9))
def test_opendss_gets_only_allowed_names_with_one_value_each(tmp_path_factory, one, other, lines):
    text = "\n".join([HEAD, f"var @v={one}", f"var @w={other}", *map("".join, lines)])
    recorder = Recorder()
    Guard(recorder).include(written(tmp_path_factory.getbasetemp(), text, "odd.dss"))
    for command in recorder.commands:
        assert "@lastfile" not in re.findall(r'["\[(]([^"]*)', command)
        (_, verb), *rest = as_opendss_splits(command)
        if verb in ("new", "edit", "batchedit"):
            kind = rest.pop(0)[1].partition(".")[0]
            for name, _ in rest:
                is_ours = kind == "loadshape" or name in allowed.SHAPE_PROPERTIES
                assert is_ours or allowed.check_of(kind, name), command
        elif verb in ("set", "setkvbase"):
            assert all(name in allowed.OPTIONS | allowed.BUS_BASE for name, _ in rest), command
        else:
            assert verb in {*allowed.BARE_COMMANDS, "open", "?"}, command
        # Each `=` is one that the guard wrote, and OpenDSS finds them all.
        assert command.count("=") == sum(bool(name) for name, _ in rest), command


def test_the_list_agrees_with_what_opendss_says_of_its_properties():
    from dss_python_backend import ffi, lib

    schema = json.loads(ffi.string(lib.DSS_ExtractSchema(lib.ctx_Get_Prime(), False)))
    left_out = {*allowed.SKIPPED_PROPERTIES, *allowed.SHAPE_PROPERTIES, *allowed.CODE_PROPERTIES}
    left_out |= {"csvfile", "sngfile", "dblfile", "controlsignal"}
    for group in (group for group in schema["classes"] if group["name"].lower() in CLASSES):
        for item in group["properties"]:
            name, kind = item["name"].lower(), item["type"].removesuffix("OnStructArray")
            check = allowed.check_of(group["name"].lower(), name)
            assert (check is None) == (name in left_out), (group["name"], name)
            if check is None or kind.startswith("Deprecated") or name.endswith("avgwindowlen"):
                continue
            assert "IsFilename" not in item["flags"]
            is_many = bool(re.search("(?<!On)Array|Matrix|Complex|List|Buses", kind))
            is_text = not re.match("Double|Integer|Complex|MappedInt", kind)
            expected = [[values.number, values.numbers], [values.word, values.words]]
            assert check is expected[is_text][is_many], (group["name"], name, kind)


def test_the_guard_knows_the_objects_that_a_circuit_begins_with(tmp_path):
    catalogue = OpenDSS().build(written(tmp_path, "clear\nnew circuit.c", "main.dss")).catalogue
    for kind in (*CLASSES, "loadshape"):
        dss.Circuit.SetActiveClass(kind)
        assert all(f"{kind}.{name}" in catalogue for name in dss.ActiveClass.AllNames()), kind
