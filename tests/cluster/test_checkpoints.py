import contextlib
import json
import os
import shutil
import signal
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest
from cluster_cases import assert_same_optimum, run_with_fault, small
from hypothesis import given
from hypothesis import strategies as st

from hierarchy import run
from hierarchy.errors import InputError, OperatorError
from hierarchy.results.console import Console
from hierarchy.studies.checkpoints.file import Checkpoint, read_checkpoint, write_checkpoint


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The overrides, the folder and the result of an undisturbed run."""
    folder = tmp_path_factory.mktemp("finished")
    overrides = small(folder / "inputs")
    return overrides, folder / "out", run([*overrides, f"output.dir={folder / 'out'}"])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_the_last_round_and_resume_goes_on(
    finished, gridnest, tmp_path, monkeypatch, number
):
    overrides, _, undisturbed = finished
    with monkeypatch.context() as patch:
        patch.setattr(
            Console,
            "progress",
            lambda _, r, label="": r.number == 4 and os.kill(os.getpid(), number),
        )
        code, _, err = gridnest(*overrides, "output.dir=out")
    assert code == 130
    assert f"resume={tmp_path / 'out'}" in err
    assert not (tmp_path / "out" / "summary.json").exists()
    resumed = run([*overrides, "resume=out"])
    assert "Resumed after round 4." in resumed.attrs["summary"]
    assert_same_optimum(resumed, undisturbed)
    np.testing.assert_array_equal(resumed.primal_residual[:4], undisturbed.primal_residual[:4])
    assert resumed.sizes["round"] <= undisturbed.sizes["round"] + 3  # it did not start again


def test_a_failed_operator_leaves_a_checkpoint(finished, tmp_path):
    def fail():
        raise OperatorError("Operator north failed.")

    with pytest.raises(OperatorError) as raised:
        run_with_fault([*finished[0], f"output.dir={tmp_path}"], 3, fail)
    assert f"resume={tmp_path}" in raised.value.__notes__[0]
    saved = read_checkpoint(tmp_path / "checkpoint.npz")
    assert saved.arrays["rounds/number"].tolist() == [1, 2, 3]


def test_a_run_at_its_round_limit_goes_on_from_moved_files(finished, gridnest, tmp_path):
    assert gridnest(*small(tmp_path / "a"), "algorithm.max_rounds=2", "output.dir=out")[0] == 4
    assert gridnest(*small(tmp_path / "b"), "resume=out")[0] == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["objective"] == pytest.approx(finished[2].attrs["objective"], rel=1e-4)


def test_a_rolling_run_resumes_to_the_same_realised_cost(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    overrides = [*small(tmp_path / "inputs"), "study=rolling", "rolling.steps=4"]
    overrides += ["horizon.steps=4", "rolling.baselines=[]"]
    whole = run(overrides)
    at_round = json.loads(whole.attrs["summary"])["rounds"]["outer"] - 1
    with pytest.raises(KeyboardInterrupt):
        run_with_fault([*overrides, f"output.dir={tmp_path / 'out'}"], at_round, interrupt)
    resumed = run([*overrides, f"resume={tmp_path / 'out'}"])
    assert resumed.attrs["objective"] == pytest.approx(whole.attrs["objective"], rel=1e-4)


def test_a_finished_result_warm_starts_other_inputs(finished):
    overrides, folder, _ = finished
    other = [*overrides, "uncertainty.seed=5"]
    cold, warm = run(other), run([*other, f"warm_start={folder / 'result.nc'}"])
    assert_same_optimum(warm, cold)
    assert warm.sizes["round"] < cold.sizes["round"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("horizon.steps=6", "horizon.steps was 12 and is now 6"),
        ("algorithm=central", "cannot start from a result"),
        ("topology.children=[]", "warm.start"),
    ],
)
def test_a_warm_start_that_does_not_fit_is_refused(finished, change, message):
    overrides, folder, _ = finished
    with pytest.raises(InputError, match=message):
        run([*overrides, change, f"warm_start={folder}"])


def test_other_settings_are_refused_by_name(finished):
    overrides, folder, _ = finished
    with pytest.raises(InputError, match=r"uncertainty\.seed was 0 and is now 1"):
        run([*overrides, "uncertainty.seed=1", f"resume={folder}"])


@pytest.mark.parametrize(
    ("file", "old", "new", "field"),
    [
        ("feeder.m", "0.02 0.01", "0.021 0.01", "r_pu"),
        ("ring.m", "3 2 20", "3 2 21", "cost"),
        ("ring.m", "3 1 3 0.6", "3 1 3.01 0.6", "load_mw"),
    ],
)
def test_an_edited_file_is_refused_by_field(finished, tmp_path, file, old, new, field):
    overrides = small(tmp_path)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    with pytest.raises(InputError, match=f"other inputs: the input files .*{field}"):
        run([*overrides, f"resume={finished[1]}"])


def test_a_folder_without_a_checkpoint_is_refused(finished, gridnest, tmp_path):
    code, _, err = gridnest(*finished[0], "resume=nowhere")
    assert code == 2
    assert "there is no checkpoint" in err
    assert not (tmp_path / "nowhere").exists()


def test_a_new_run_in_the_folder_keeps_the_earlier_checkpoint(finished, tmp_path):
    overrides, folder, _ = finished
    shutil.copy(folder / "checkpoint.npz", tmp_path)
    run([*overrides, "algorithm.max_rounds=1", f"output.dir={tmp_path}"])
    kept = tmp_path / "earlier" / "checkpoint-1.npz"
    assert kept.read_bytes() == (folder / "checkpoint.npz").read_bytes()


@given(position=st.floats(0, 1, exclude_max=True), bit=st.integers(0, 7), cut=st.booleans())
def test_damage_is_refused_or_changes_nothing(finished, position, bit, cut):
    whole, path = finished[1] / "checkpoint.npz", finished[1].parent / "damaged.npz"
    data = bytearray(whole.read_bytes())
    at = int(position * len(data))
    data[at] ^= 1 << bit
    path.write_bytes(data[:at] if cut else data)
    try:
        read = read_checkpoint(path)
    except InputError as error:
        assert "is damaged" in str(error)
    else:  # a time stamp of the archive, or the like
        np.testing.assert_equal(vars(read), vars(read_checkpoint(whole)))


def archive(path, header, array, compression=zipfile.ZIP_STORED):
    header = {"format_version": 1, "settings": {}, "data": {}, "arrays": ["a"]} | header
    with zipfile.ZipFile(path, "w", compression) as made:
        made.writestr("header.json", json.dumps(header))
        with made.open("0.npy", "w") as member:
            np.save(member, array)
    return path


def test_a_pickle_a_newer_format_and_a_swollen_archive_are_refused(tmp_path):
    assert read_checkpoint(archive(tmp_path / "a", {}, np.ones(1))).arrays["a"] == 1
    with pytest.raises(InputError, match="allow_pickle"):
        read_checkpoint(archive(tmp_path / "b", {}, np.array([{}])))
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        read_checkpoint(archive(tmp_path / "c", {"format_version": 2}, np.ones(1)))
    with pytest.raises(InputError, match="more data than it holds"):
        read_checkpoint(archive(tmp_path / "d", {}, np.zeros(10**5), zipfile.ZIP_DEFLATED))


def test_any_key_and_plain_array_comes_back(tmp_path):
    arrays = {"../é\0/x": np.array(["ü"]), "": np.zeros((0, 2)), "n": np.array(3)}
    write_checkpoint(Checkpoint({"k": None}, {}, arrays), tmp_path / "c")
    np.testing.assert_equal(read_checkpoint(tmp_path / "c").arrays, arrays)


@pytest.fixture
def small_disk(tmp_path):
    """A file system of 24 MB, in a mount namespace that goes with its one process."""
    script = 'mount -t tmpfs -o size=24m none "$0" && echo mounted && read end'
    if not shutil.which("unshare"):
        pytest.skip("needs unshare")
    command = ["unshare", "--mount", "sh", "-c", script, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("needs the right to mount a file system")
        yield Path(f"/proc/{holder.pid}/root{tmp_path}")


def fill(disk):
    with contextlib.suppress(OSError), (disk / "ballast").open("ab", buffering=0) as stream:
        while True:
            stream.write(bytes(2**16))


def test_a_full_disk_is_named_and_earlier_results_stay_whole(finished, gridnest, small_disk):
    overrides, folder, undisturbed = finished
    out = shutil.copytree(folder, small_disk / "out")
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    overrides = [*overrides, f"output.dir={out}"]
    with pytest.raises(InputError, match="No space left"):  # it fills during the solve
        run_with_fault([*overrides, f"resume={out}"], 1, lambda: fill(small_disk))
    code, printed, err = gridnest(*overrides)  # it is full from the start
    assert (code, "round" in printed) == (2, False)
    assert "No space left" in err
    assert {path.name for path in out.iterdir()} == before.keys()
    del before["checkpoint.npz"]
    assert all((out / name).read_bytes() == content for name, content in before.items())
    (small_disk / "ballast").unlink()
    assert_same_optimum(run([*overrides, f"resume={out}"]), undisturbed)


def test_an_unwritable_folder_is_refused_before_the_solve(finished, gridnest, tmp_path):
    (tmp_path / "taken").write_text("mine")
    code, printed, err = gridnest(*finished[0], "output.dir=taken/out")
    assert (code, "round" in printed) == (2, False)
    assert "Cannot write to" in err
    assert (tmp_path / "taken").read_text() == "mine"
