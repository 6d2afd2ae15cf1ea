from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hierarchy import InputError
from hierarchy.config import load_settings, sweep_points
from hierarchy.settings.text import config_text


@pytest.fixture
def mine(tmp_path):
    """Loads `topology=mine` from this text."""
    (tmp_path / "conf" / "topology").mkdir(parents=True)

    def load(text, *overrides, encoding="utf-8"):
        (tmp_path / "conf" / "topology" / "mine.yaml").write_bytes(text.encode(encoding))
        return load_settings(["topology=mine", *overrides], tmp_path / "conf")

    return load


@pytest.mark.parametrize(
    ("overrides", "key", "value"),
    [
        ("algorithm=central algorithm.tolerance=1e-5", "algorithm.tolerance", 1e-5),
        ("algorithm.max_rounds=7 algorithm=central", "algorithm.max_rounds", 7),
        ("aggregation=exact", "aggregation", "exact"),
        ("topology=ieee118 topology.areas=3", "topology.areas", 3),
        ("topology.areas=[[1,2,3],[4,5,6]]", "topology.areas", (("1", "2", "3"), ("4", "5", "6"))),
        ("topology=scale topology.feeders=7", "topology.feeders", 7),
        ("topology=file topology.file=case300", "topology.file", "case300"),
        ("topology=file topology.load_profile=[1,0.5]", "topology.load_profile", (1, 0.5)),
        ("topology.load_profile=0.8", "topology.load_profile", 0.8),
        ("+topology.ramp_per_hour=0.1", "topology.ramp_per_hour", 0.1),
        ("~topology.ramp_per_hour", "topology.ramp_per_hour", None),
        ("network.distribution=socp", "network.distribution", "socp"),
        ("uncertainty=none uncertainty.seed=4", "uncertainty.seed", 4),
        ("runtime=ray runtime.placement=per_operator", "runtime.placement", "per_operator"),
        ("runtime=ray runtime.address=127.0.0.1:6379", "runtime.address", "127.0.0.1:6379"),
        ("horizon.start=2020-07-15T06:30", "horizon.start", datetime(2020, 7, 15, 6, 30)),
        ("output.dir=/results/007", "output.dir", "/results/007"),
        ("output.dir=/Grüße(1)=a", "output.dir", "/Grüße(1)=a"),
        ("hydra.run.dir=/results", "output.dir", "/results"),
    ],
)
def test_keys_work_as_typed(overrides, key, value):
    found = load_settings(overrides.split())
    for name in key.split("."):
        found = getattr(found, name)
    assert found == value


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("horizon.stepz=3", "Did you mean horizon.steps?"),
        ("horizn.steps=3", "Did you mean horizon.steps?"),
        ("+horizon.stepz=3", "Did you mean horizon.steps?"),
        ("depth=2", "Did you mean hierarchy.depth?"),
        ("topology=rtbs", "Did you mean rbts?"),
        ("algorithm=centrl", "Did you mean central?"),
        ("aggregation=exakt", "Did you mean exact?"),
        ("network.transmission=DC", "Did you mean dc?"),
        ("topology.areas=fromfile", "Did you mean from_file?"),
        ("topology.microgrids.evshare=1", "Did you mean topology.microgrids.ev_share?"),
        ("horizon.steps=-3", "horizon.steps=-3: should be greater than or equal to 1"),
        ("horizon.steps=1.5", "a whole number"),
        ("horizon.steps=true", "should be a number"),
        ("horizon.steps=10001", "10000"),
        ("horizon.step_minutes=nan", "finite"),
        ("horizon.start=2020", "ISO date-time"),
        ("horizon.steps=${oc.env:HOME}", "the resolver oc.env is refused"),
        ("hierarchy.depth=1,2", "--multirun"),
        ("topology.file=case30", "add topology=file"),
        ("topology.feeders=3", "topology=scale"),
        ("case30", "topology.file=case30"),
        ("horizon.steps = 3", "no spaces around ="),
        ("mine.yaml", "--config-dir"),
        ("--multirun", "Only the command runs a sweep"),
        ("output_dir=a", "Did you mean output.dir?"),
        ("topology.ev_share=0.5", "Did you mean topology.microgrids.ev_share?"),
        ("network=dc", "as in network.transmission="),
        ("topology.microgrids.ev_share=30", "write 0.3 for 30%"),
        ("horizon.step_minutes=15min", "without a unit"),
        ("uncertainty.keep=None", "write null"),
        ("output.dir=", "should not be empty"),
        ("topology.areas=[1,2,3]", "a list of buses for each area"),
        ("topology.areas=[[1,[2]]]", "topology.areas.0.1=[2]: must be the id of one bus"),
        ("topology.areas=" + "[" * 500, "limit"),
        ("topology.areas=[1,", "cannot be read"),
    ],
)
def test_a_mistake_gets_one_line_with_its_remedy(overrides, words):
    with pytest.raises(InputError) as error:
        load_settings(overrides.split())
    assert words in str(error.value)
    assert "\n" not in str(error.value)


def test_a_study_picks_defaults_and_the_user_wins(tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study" / "own.yaml").write_text(
        "# @package _global_\n"
        "defaults: [{override /topology: ieee118}, {override /algorithm: central}]\n"
        "horizon: {steps: 24}\n"
    )
    own = load_settings(["study=own"], tmp_path)
    assert (own.topology.built_in, own.algorithm.name, own.horizon.steps) == (
        "ieee118",
        "central",
        24,
    )
    user = load_settings(
        ["topology=rbts", "algorithm=admm", "horizon.steps=3", "study=own"], tmp_path
    )
    assert (user.topology.built_in, user.algorithm.name, user.horizon.steps) == ("rbts", "admm", 3)


def test_paths_start_where_they_were_written(mine, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "conf" / "topology"
    (folder / "case9.m").touch()
    text = """
        file: case9
        load_profile: load.csv
        children:
          - {file: case33bw, at_bus: 5, vehicles: cars.csv, microgrids: {ev_share: 0.1}}
          - {file: grids/a.m, at_bus: 7}
    """
    top = mine(text, "topology.load_profile.column=x", "topology.children.1.file=b.m").topology
    assert top.file == str(folder / "case9")  # the user's file wins over the standard case
    assert (top.load_profile.file, top.load_profile.column) == (str(folder / "load.csv"), ("x",))
    assert [child.file for child in top.children] == ["case33bw", str(tmp_path / "b.m")]
    assert top.children[0].vehicles.file == str(folder / "cars.csv")


def test_a_path_from_the_wrong_folder_or_from_windows(mine, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "load.csv").touch()
    with pytest.raises(InputError, match=r"mine\.yaml: .*write \.\./\.\./load\.csv"):
        mine("load_profile: load.csv")
    found = mine("load_profile: ..\\..\\load.csv").topology.load_profile.file
    assert (tmp_path / "load.csv").samefile(found)


def test_a_topology_file_that_is_not_where_hydra_looks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "conf" / "topology").mkdir(parents=True)
    (tmp_path / "conf" / "loose.yaml").touch()
    (tmp_path / "conf" / "topology" / "short.yml").write_text("file: case9")
    assert load_settings(["topology=short"], "conf").topology.file == "case9"
    with pytest.raises(InputError, match=r"Move .*loose\.yaml into .*conf/topology/"):
        load_settings(["topology=loose"], "conf")
    with pytest.raises(InputError, match="Type --config-dir conf topology=short"):
        load_settings(["topology=conf/topology/short.yml"])


def test_yaml_pasted_from_a_web_page(mine):
    text = "file: case9\nchildren:\n  - file: case33bw\n    at_bus: 5.0\n"
    assert mine(text.replace(" ", "\xa0")) == mine(text.replace(".0", ""))


def test_an_override_changes_one_use_of_an_alias(mine):
    text = "file: case9\nchildren: [&a {file: case33bw, at_bus: 5}, *a, {<<: *a, at_bus: 9}]"
    children = mine(text, "topology.children.0.at_bus=7").topology.children
    assert [child.at_bus for child in children] == ["7", "5", "9"]


def test_a_guessed_encoding_is_named(mine):
    with pytest.warns(UserWarning, match="Windows-1252"):
        mine("name: Юг", encoding="cp1251")


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_yaml_as_people_save_it(mine, encoding):
    text = "name: Süd\r\nfile: case9\r\nramp_per_hour: 1e-1\r\nstorage:\r\nchildren:\r\n"
    text += "  - {file: case33bw, name: no, at_bus: 010, replaces_load: yes}\r\n"
    top = mine(text, encoding=encoding).topology
    assert (top.name, top.ramp_per_hour, top.storage) == ("Süd", 0.1, ())
    child = top.children[0]
    assert (child.name, child.at_bus, child.replaces_load) == ("no", "010", True)


@pytest.mark.parametrize("name", [r"\${oc.env:HOME}", r"\${", "$", "???", "_target_"])
def test_text_stays_text(mine, name):
    assert mine(f"name: '{name}'\nfile: case9").topology.name == name.lstrip("\\")


_BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(30))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (_BOMB, "limit of 1,000,000 values"),
        ("children: &a [{children: *a}]", "cycle"),
        ("defaults: [mine]", "cycle"),
        ("a: " + "[" * 50 + "]" * 50, "limit of 40 levels"),
        ("a: " + "[" * 100_000, "nest"),
        ("children: " + "[{file: a, at_bus: 1, children: " * 13 + "[]" + "}]" * 13, "limit of 12"),
        (
            "children: {file: a, at_bus: 1, copies: 999,"
            " children: {file: a, at_bus: 1, copies: 99}}",
            "limit of 20,000",
        ),
        ("file: a\nfile: b", "line 2: the key 'file' is given twice"),
        ("file: a\nchildren:\n\t- x", "not tabs"),
        ("- file: a", "key: value"),
        ("file: !!python/object/apply:os.getcwd []", "line 1"),
        ("_target_: os.getcwd", "not a known key"),
        ("children: [{at_bus: 1}]", "mine.yaml: topology.children.0.file is missing"),
        ("children: {north: {file: a, at_bus: 1}}", "- name: north"),
        ("children: [{file: a, areas: 2}]", "only the top grid has areas"),
        ("children:\n- name: a\nfile b", "line 4: could not find expected ':'"),
        ("children:\n  - name: a\n  file: b", "same column"),
        ('file: "C:\\Users"', "single quotes"),
        ('file: "grids\\new.m"', "topology: 'grids\\new.m' is not a path"),
        ("horizon: {steps: 3}", "horizon.steps, outside topology"),
        ("microgrids: {ev_share: 0,3}", "decimal point"),
        ("microgrids: {ev_share:0.3}", "space after the colon"),
        ("ramp_per_hour: 0,2", "decimal point"),
        ("load_profile: 1.0, 0.9", "a list in brackets"),
        ("vehicles: 100", "the name of a file"),
        ("children: [{file: a, at_bus: 1, copys: 2}]", "Did you mean topology.children.0.copies?"),
        ("load_profile: [1, -1]", "topology.load_profile.1=-1"),
        ("load_profile: {file: a, colum: b}", "Did you mean topology.load_profile.column?"),
        ("storage: [{bus: 1, power_mw: 1, energy_mwh: 1, initial_mwh: 2}]", "more than energy_mwh"),
    ],
    ids=lambda text: text[:24],
)
def test_bad_yaml_is_refused(mine, text, words):
    with pytest.raises(InputError) as error:
        mine(text)
    assert words in str(error.value)


@pytest.mark.filterwarnings("ignore:.*plain text")
@pytest.mark.parametrize("name", ["1e5", "010", "no", "null", r"\${x}", "a: b", "ü"])
def test_a_saved_config_gives_the_same_settings(mine, tmp_path, name):
    text = f"name: '{name}'\nfile: case9\nprice: p.csv\nchildren: [{{file: a.m, at_bus: 5}}]"
    settings = mine(text, "horizon.start=2020-01-01T00:00+01:00", "runtime=ray")
    (tmp_path / "config.yaml").write_text(config_text(settings), "utf-8")
    assert config_text(load_settings([], tmp_path, config_name="config")) == config_text(settings)
    other = load_settings(["algorithm=central", "topology=rbts"], tmp_path, config_name="config")
    assert (other.algorithm.name, other.topology) == ("central", load_settings().topology)


def test_a_newer_config_is_refused(tmp_path):
    (tmp_path / "config.yaml").write_text("format_version: 99\nnew_key: 1")
    with pytest.raises(InputError, match="newer gridnest"):
        load_settings([], tmp_path, config_name="config")


def test_sweeps():
    points = sweep_points(
        ["hierarchy.depth=range(0,3)", "algorithm=glob(*admm)", "horizon.steps=2"]
    )
    assert [swept for swept, _ in points][2:4] == [
        {"hierarchy.depth": 1, "algorithm": "admm"},
        {"hierarchy.depth": 1, "algorithm": "pj_admm"},
    ]
    assert [isinstance(result, InputError) for _, result in points] == [True] * 2 + [False] * 4
    assert (points[-1][1].hierarchy.depth, points[-1][1].horizon.steps) == (2, 2)
    with pytest.raises(InputError, match="limit"):
        sweep_points(["uncertainty.seed=range(0,1000000000)"])
    with pytest.raises(InputError, match="not a known key"):
        sweep_points(["hierarchy.dept=1,2"])


_KEYS = ["topology", "topology.areas", "topology.children", "topology.children.0", "horizon"]
_KEYS += ["topology.load_profile", "horizon.start", "output", "output.dir", "study", "hydra", ""]


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["", "+", "++", "~"]),
            st.sampled_from(_KEYS),
            st.text("ab1-.,:[]{}()'\"\\$/ ü", max_size=8)
            | st.sampled_from(["null", "[]", "{}", "[[]]", "{a:1}", "[rbts]", "[1]", "1"]),
        ),
        max_size=3,
    )
)
def test_any_override_gives_settings_or_a_message(parts):
    try:
        settings = load_settings([f"{sign}{key}={value}" for sign, key, value in parts])
    except InputError as error:
        assert str(error)
    else:
        assert settings.horizon.steps >= 1
