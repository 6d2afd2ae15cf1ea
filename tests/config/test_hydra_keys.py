"""What users of Hydra write: its own keys, and interpolations."""

import re
import shutil
import sys
import warnings
from datetime import datetime
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf

import gridnest as gn
from hierarchy import InputError
from hierarchy.config import load_settings
from hierarchy.config.command_line import parse_command
from hierarchy.config.composition import Composition
from hierarchy.config.interpolation import escaped, interpolate

HERE = Path(__file__).parent


@pytest.fixture
def command(tmp_path, monkeypatch):
    """The settings of each point, and the notes. `text` is the body of a primary config."""
    shutil.copytree(HERE / "faults" / "hydra-keys", tmp_path / "conf")
    monkeypatch.chdir(tmp_path)

    def points(arguments="", text=None):
        if text is not None:
            Path("conf/own.yaml").write_text(f"defaults: [gridnest, _self_]\n{text}")
            arguments = f"-cd conf -cn own {arguments}"
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = parse_command(arguments.split()).points()
        return [settings for _, settings in found], " ".join(str(w.message) for w in caught)

    return points


def test_each_mode_has_its_own_folder(command, tmp_path):
    for flags, folder in (("", "single"), ("-m", "sweeps")):
        (settings,), notes = command(f"-cd conf -cn both {flags}")
        assert (settings.output.dir, notes) == (str(tmp_path / "conf" / folder), "")
    (settings,), notes = command("hydra.sweep.dir=sweeps")
    assert settings.output.dir is None and "hydra.sweep.dir has no effect" in notes
    (settings,), _ = command("-m hydra.sweep.dir=${now:%f} resume=earlier")
    assert settings.output.dir is None  # so the sweep goes on where it began
    (settings,), notes = command("hydra.run.dir=/a output.dir=/b")
    assert settings.output.dir == "/b" and "hydra.run.dir has no effect" in notes


def test_a_sweep_that_a_file_states(command, tmp_path):
    points, notes = command("-cd conf -cn sub")
    assert [own.horizon.steps for own in points] == [1, 2]
    assert points[0].output.dir == str(tmp_path / "conf" / "sweeps")
    assert set(re.findall(r"hydra\.\S+", notes)) == {"hydra.sweep.subdir"}
    points, _ = command("-cd conf -cn sub horizon.steps=3,4,5")
    assert [own.horizon.steps for own in points] == [3, 4, 5]
    points, notes = command("-cd conf -cn sub --run")
    assert len(points) == 1 and "hydra.sweeper.params has no effect" in notes
    points, _ = command("-m hydra.sweeper.params.runtime=local")
    assert points[0].runtime.name == "local"


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("-cd conf -cn launch", "launch.yaml: hydra/launcher"),
        ("-cd conf -cn logging", "logging.yaml: hydra/job_logging"),
        ("hydra/launcher=submitit_slurm", "hydra/launcher=submitit_slurm"),
        ("hydra/sweeper=optuna", "hydra/sweeper=optuna"),
        ("hydra.job.chdir=true", "hydra.job.chdir"),
        ("hydra.searchpath=[pkg://this]", "hydra.searchpath"),
    ],
)
def test_what_changes_nothing_gets_a_note(command, arguments, named):
    (settings,), notes = command(arguments)
    assert settings == load_settings() and f"{named} has no effect" in notes


@pytest.mark.parametrize("where", ["-cd conf", "hydra.searchpath=[file://conf]"])
def test_an_experiment(command, where):
    (settings,), notes = command(f"{where} +experiment=e")
    assert (settings.topology.file, settings.algorithm.tolerance, notes) == ("case9", 1e-3, "")


def test_a_key_is_removed_only_at_the_stated_value(command):
    with pytest.raises(InputError, match="its value is 'admm'"):
        command("~algorithm.name=central")
    assert command("~topology.ramp_per_hour=0.5")[0][0].topology.ramp_per_hour is None


def test_interpolations_see_defaults_overrides_and_one_moment(command, tmp_path):
    assert command("horizon.steps=${algorithm.max_rounds}")[0][0].horizon.steps == 1000
    points, _ = command(
        "-m horizon.steps=2,3 uncertainty.seed=${horizon.steps} "
        "hydra.sweep.dir=${hydra.job.name}/${now:%Y-%m-%d_%f}"
    )
    assert [own.uncertainty.seed for own in points] == [2, 3]
    (folder,) = {Path(own.output.dir) for own in points}
    assert folder.parent == tmp_path / "gridnest" and datetime.strptime(folder.name, "%Y-%m-%d_%f")


def test_variables_of_ones_own_and_where_their_paths_start(command, tmp_path):
    text = """
feeder: {file: case33bw, at_bus: 5, price: 'data/${year}.csv'}
year: 2024
load: a.csv
topology: {load_profile: '${load}', children: ['${feeder}', '${feeder}']}
"""
    (settings,), _ = command("year=2025 load=b.csv", text)
    top = settings.topology
    assert top.load_profile.file == str(tmp_path / "b.csv")
    assert [own.price.file for own in top.children] == [str(tmp_path / "conf/data/2025.csv")] * 2
    with pytest.raises(InputError, match="yaer is not a known key"):
        command("yaer=2025", text)


def doubling(first, step):
    return f"a0: {first}\n" + "".join(
        f"a{n + 1}: {step.replace('@', f'${{a{n}}}')}\n" for n in range(500)
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("topology: {file: '${oc.env:HOME}/x.m'}", "own.yaml: topology.file=${oc.env:HOME}/x.m: "),
        ("hydra: {run: {dir: '${oc.env:HOME}'}}", "the resolver oc.env is refused"),
        ("resume: '${${a}:HOME}'\na: oc.env", "the resolver oc.env is refused"),
        ("resume: '${hydra:runtime.cwd}'", "the resolver hydra is refused"),
        ("resume: '${horizon.stepz}'", "Did you mean horizon.steps?"),
        ("resume: '${warm_start}'\nwarm_start: 'a${resume}'", "resume -> warm_start -> resume"),
        ("topology: {children: ['${topology}']}", "makes a cycle"),
        ("resume: 'a/${warm_start}'", "warm_start has no value"),
        ("resume: 'a/${topology}'", "topology is no text or number"),
        ("resume: '${now:%999999999Y}'", "format of strftime"),
        ("resume: '${a'", "never closed"),
        ("resume: '${...a}'", "names no key"),
        ("hydra: {mode: sweep}", "RUN or MULTIRUN"),
        ("hydra: {mode: MULTIRUN, sweeper: {params: {a: [1, 2]}}}", "as on the command line"),
        (doubling("abc", "'@@'"), "20,000 characters"),
        (doubling("[1]", "['@', '@', '@']"), "1,000,000 values"),
        (doubling("1", "['@']"), "40 levels"),
        ("resume: '${a500}'\n" + doubling("1", "'@'"), "40 levels"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_interpolation_is_refused(command, text, words):
    with pytest.raises(InputError) as error:
        command("", text)
    assert words in str(error.value) and "\n" not in str(error.value)


def test_a_config_of_the_first_release_keeps_its_text(tmp_path):
    text = (HERE.parent / "fixtures" / "v1" / "config.yaml").read_text()
    (tmp_path / "config.yaml").write_text(text.replace("name: north", r"name: '\${a} ${study}'"))
    with pytest.warns(UserWarning, match="plain text"):
        settings = load_settings(["topology.name=${study}"], tmp_path, config_name="config")
    assert settings.topology.name == "dispatch"
    assert settings.topology.children[0].name == r"\${a} ${study}"


def test_hydras_own_answers_run_no_code_and_read_no_environment(gridnest, monkeypatch, tmp_path):
    monkeypatch.setenv("PRIVATE", "s3cret")
    monkeypatch.syspath_prepend(tmp_path)
    Path("planted.py").touch()
    Path("own.yaml").write_text(
        "defaults: [gridnest, _self_]\n"
        "hydra: {searchpath: ['pkg://planted'], job: {env_copy: [PRIVATE]}, run: {dir: here}}"
    )
    code, out, _ = gridnest("-cn", "own.yaml", "--cfg", "hydra")
    assert code == 0 and f"dir: {tmp_path / 'here'}" in out
    assert "s3cret" not in out and "planted" not in sys.modules


def test_a_stated_sweep_runs_and_opens(gridnest):
    case = "topology=file topology.file=case9 algorithm=central network.transmission=dc"
    shutil.copy(HERE / "faults" / "hydra-keys" / "sub.yaml", "sub.yaml")
    assert gridnest("-cn", "sub.yaml", *case.split())[0] == 0
    one, two = gn.open("sweeps")["objective"].sel({"horizon.steps": [1, 2]}).values
    assert two == pytest.approx(2 * one)


def resolved(data):
    composition = Composition(data)
    interpolate(composition, datetime(2025, 1, 15))
    return composition.data


_PIECES = ["${horizon.a}", "${ horizon.b[1] }", "${horizon.b.0}", "${.x}", "${..horizon.a}", "\\"]
_PIECES += ["${horizon.${output.x}}", "\\${horizon.a}", "$", "{", "}", "/", " a"]


@given(st.lists(st.sampled_from(_PIECES), max_size=5).map("".join))
def test_interpolations_mean_what_they_do_in_omegaconf(text):
    data = {"horizon": {"a": 1.5, "b": [True, "${horizon.a}"]}, "output": {"x": "a", "y": text}}
    try:
        expected = OmegaConf.to_container(OmegaConf.create(data), resolve=True)
    except Exception:
        with pytest.raises(InputError):
            resolved(data)
    else:
        assert resolved(data) == expected


@given(st.text("${}\\.:a[0]%", max_size=12))
def test_any_text_resolves_or_is_refused_and_can_be_escaped(text):
    assert resolved({"resume": escaped(text)}) == {"resume": text}
    try:
        resolved({"a": [{"a": 1}], "resume": text})
    except InputError as error:
        assert str(error).startswith("resume=")
