import numpy as np
import pytest
from scipy.io import savemat
from small_cases import CASE, assert_same, in_this_process, read

from hierarchy.errors import InputError
from hierarchy.grid.powerflow import at_set_points, power_flow
from hierarchy.grid.readers import apart, matpower, read_network
from hierarchy.grid.readers.findings import Findings
from hierarchy.grid.readers.matlab import read_variables

FIELDS = {key[4:]: value for key, value in read_variables(CASE, Findings(""))[0].items()}


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize(
    "stored",
    [
        {"mpc": FIELDS},
        {"my_grid": FIELDS | {"version": 2, "bus_name": np.array(["a", "b"], object)}, "x": 1},
        FIELDS,
        {key: value for key, value in FIELDS.items() if key != "version"},
    ],
    ids=["mpc", "another name", "no struct", "no version"],
)
def test_a_saved_case_equals_its_text(tmp_path, stored, compress, monkeypatch):
    monkeypatch.setattr(apart, "read_apart", in_this_process)
    savemat(tmp_path / "saved.mat", stored, do_compression=compress)
    assert_same(read_network("saved", tmp_path), read(tmp_path))


@pytest.mark.parametrize(
    ("stored", "message"),
    [
        ({"a": FIELDS, "b": FIELDS}, r"several cases \(a, b\)"),
        ({"x": 1}, "lacks baseMVA, bus, gen, branch"),
        ({"mpc": FIELDS | {"bus": "text"}}, "bus: must be a full matrix"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
        (b"# Created by Octave\n" * 20, "-v7"),
    ],
)
def test_another_mat_file_is_refused(tmp_path, stored, message, monkeypatch):
    if isinstance(stored, dict):
        monkeypatch.setattr(apart, "read_apart", in_this_process)
    path = tmp_path / "saved.mat"
    path.write_bytes(stored) if isinstance(stored, bytes) else savemat(path, stored)
    with pytest.raises(InputError, match=message):
        read_network(path)


def test_damage_that_crashes_scipy_gives_a_message(tmp_path):
    path = tmp_path / "saved.mat"
    savemat(path, {"bus": np.ones((2, 2))})
    data = bytearray(path.read_bytes())
    data[-40] = 0  # the type of the numbers
    path.write_bytes(data)
    with pytest.raises(InputError, match=r"saved\.mat: .*damaged"):
        read_network(path)


def test_the_size_limit_holds_after_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr(matpower, "MAX_BYTES", 2**20)
    savemat(tmp_path / "saved.mat", {"x": np.zeros(2**18)}, do_compression=True)
    with pytest.raises(InputError, match="once unpacked"):
        read_network(tmp_path / "saved.mat")


def test_the_sample_has_the_losses_that_matpower_finds(shared):
    network = read_network(shared / "data/pandapower/case24_ieee_rts.mat")
    assert power_flow(at_set_points(network)).losses_mw == pytest.approx(51.246415, rel=1e-6)
