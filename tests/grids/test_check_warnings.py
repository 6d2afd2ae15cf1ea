"""`study=check` names what would make a dispatch fail, and is silent where nothing would."""

import json

import pytest
from small_cases import written

from hierarchy import run
from hierarchy.errors import InfeasibleError
from hierarchy.grid.readers.sources import _case_folder

PAIR = """mpc.baseMVA = 1;
mpc.bus = [1 3 0 0 0 0 1 1 0 10 1 1 1; 2 1 0.5 0.2 0 0 1 1 0 10 1 1.05 0.95];
mpc.gen = [1 0 0 9 -9 1 1 1 9 0];
mpc.branch = [1 2 0.01 0.02 0 0 0 0 0 0 1 -360 360];
"""


def keys_for(file, as_child=False):
    keys = ["topology=file", "horizon.steps=1", "algorithm=central"]
    if as_child:
        return [*keys, "topology.file=case9", f"topology.children=[{{file:{file},at_bus:5}}]"]
    return [*keys, f"topology.file={file}", "topology.price=40"]


def warnings_of(keys):
    return json.loads(run([*keys, "study=check"]).attrs["summary"])["warnings"]


@pytest.mark.parametrize(
    ("change", "as_child", "warning"),
    [
        ("gen(1, 4:5) = 0", False, "0.2059 Mvar from generator 1, whose reactive limits are 0 to"),
        ("gen(1, 9) = 0.4", False, "0.503 MW from generator 1, whose active limits are 0 to 0.4"),
        ("gen(1, 6) = 1.08", True, "1.08 pu, above the upper limit of 1 pu at bus 1, 2. A disp"),
        ("bus(2, 13) = 0.995", True, "bus 2 cannot keep its voltage limits"),
        ("branch(1, 6) = 0.5", False, "branch 1 cannot keep its rating"),
    ],
)
def test_a_limit_that_blocks_a_dispatch_is_named(tmp_path, change, as_child, warning):
    keys = keys_for(written(tmp_path, f"{PAIR}mpc.{change};"), as_child)
    assert warning in warnings_of(keys)[0]
    with pytest.raises(InfeasibleError):
        run(keys)


@pytest.mark.parametrize("as_child", [False, True])
def test_a_sound_file_has_no_warning(tmp_path, as_child):
    assert warnings_of(keys_for(written(tmp_path, PAIR), as_child)) == []


def test_a_child_that_draws_past_its_sources_limit(tmp_path):
    (warning,) = warnings_of(keys_for(written(tmp_path, PAIR + "mpc.gen(1, 9) = 0.4;"), True))
    assert "0 to 0.4 MW. The parent takes its place" in warning


@pytest.mark.parametrize(("in_kw", "in_ohms"), [(1, 1), (1, 0), (0, 1), (0, 0)])
def test_kilowatts_and_ohms_are_recognised(tmp_path, in_kw, in_ohms):
    text = (_case_folder() / "case33bw.m").read_text("utf-8")
    text += "\nmpc.bus(:, 3:4) = mpc.bus(:, 3:4) * 1000;" * in_kw
    text += "\nmpc.branch(:, 3:4) = mpc.branch(:, 3:4) * 12.66^2 / 10;" * in_ohms
    found = " ".join(warnings_of(keys_for(written(tmp_path, text))))
    assert ("loads were in kW" in found, "divide them by 16.0276" in found) == (in_kw, in_ohms)
