"""Devices that users define, from their models to the stored result."""

import json
import sys
from dataclasses import dataclass
from typing import Annotated

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from device_cases import MODELS, Listed, Pump
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pydantic import Field

import gridnest as gn
from gridnest_data.horizon import Horizon
from hierarchy.devices.custom.batch import Custom
from hierarchy.devices.custom.readings import cost_by_step, within_domain
from hierarchy.devices.registry import declared

PRICE = np.array([4.2, 3.0, 3.7])
# On one feeder without losses, every device takes the price as given.
TAKING = ["horizon.steps=3", "horizon.step_minutes=30", "network.transmission=dc"]
CENTRAL = [*TAKING, "algorithm=central"]
HOURS = Horizon(pd.Timestamp(2025, 1, 1).to_pydatetime(), 3, 60)
PUMP = Pump(name="pump", bus=3, power_mw=0.2, energy_mwh=0.15)


def feeder(*devices, price=PRICE, **keys):
    return gn.Grid(name="f", file="case33bw", price=list(price), devices=devices, **keys)


def summary(result):
    return json.loads(result.attrs["summary"])


def stating(model, **methods):
    cls = type("Mine", (gn.Device,), {"model": lambda _, h: model(h.steps), **methods})
    return cls(name="mine", bus=3)


def tried(device, reach_mw=5.0):
    place = {"name": np.array(["f/mine"]), "bus": np.zeros(1, int)}
    return Custom(**place, item=device, horizon=HOURS, reach_mw=reach_mw).tried()


def flat(limits):
    limits = list(limits.values()) if isinstance(limits, dict) else limits
    is_list = isinstance(limits, list | tuple)
    return [own for each in limits for own in flat(each)] if is_list else [limits]


@pytest.fixture(scope="module")
def least_outlay():
    """Of each model as it was written, by cvxpy alone."""
    found = {}
    for name, function in MODELS.items():
        model = function(3)
        limits = [own for own in flat(model.constraints) if own is not True]
        outlay = cp.sum(model.cost) + 0.5 * PRICE @ model.p
        problem = cp.Problem(cp.Minimize(outlay), limits)
        with np.errstate(invalid="ignore"):
            problem.solve(cp.CLARABEL, ignore_dpp=True)
        found[name] = problem.solution.opt_val
    return found


@pytest.mark.parametrize("algorithm", ["central", "newton"])
def test_each_model_does_as_well_as_when_cvxpy_solves_it_alone(least_outlay, algorithm):
    names = list(MODELS)
    grid = feeder(*(Listed(name=name, bus=3, which=name) for name in names))
    result = gn.run([*TAKING, f"algorithm={algorithm}", "algorithm.tolerance=1e-6"], topology=grid)
    outlay = -result["profit"].sel(participant=[f"device:f/{name}" for name in names])
    assert_allclose(outlay, [least_outlay[name] for name in names], atol=1e-4)
    assert result["participant_cost"].sum() == pytest.approx(result.attrs["objective"])
    assert summary(result)["audit"]["device_limit_percent"]["value"] == 0


@pytest.mark.parametrize(
    "how", ["hierarchy.depth=1", "hierarchy.depth=4", "algorithm.accelerated=false"]
)
def test_every_tier_and_copy_matches_the_central_solve(how):
    def pump(bus, mw):
        return [Pump(bus=bus, power_mw=mw, energy_mwh=1.5 * mw)]

    street = gn.Grid(name="street", file="case4_dist", at_bus=3, devices=pump(2, 0.02), copies=2)
    town = gn.Grid(name="town", file="case4_dist", at_bus=5, devices=pump(3, 1), children=[street])
    top = gn.Grid(file="case9", load_profile=[1, 0.6], devices=pump(7, 20), children=[town])
    case = ["horizon.steps=2", "network.transmission=dc", "network.distribution=linear"]
    result, central = (gn.run([*case, own], topology=top) for own in (how, "algorithm=central"))
    assert_allclose(central["device_power"], np.outer([0.5, 1], [20, 1, 0.02, 0.02]), rtol=1e-4)
    assert_allclose(result["device_power"], central["device_power"], rtol=5e-3)
    assert result["device"].values[:2].tolist() == ["grid/Pump 1", "town/Pump 1"]


def test_outputs_reactive_power_and_bills_reach_the_result_and_the_report():
    def heater(steps):
        p = np.array([0.1, 0.2, 0.3])
        return gn.Model(p, q=p / 2, cost=7.0, outputs={"room_c": 20 + p, "peak_mw": p.max()})

    result = gn.run(["horizon.steps=3"], topology=feeder(stating(heater), PUMP, load_profile=0.5))
    assert_allclose(result["device_room_c"].T, [[20.1, 20.2, 20.3], [np.nan] * 3])
    assert_allclose(result["device_peak_mw"], [0.3, np.nan])
    assert (result["device_room_c"].units, result["device_peak_mw"].units) == ("°C", "MW")
    assert result["device_kind"].values.tolist() == ["Mine", "Pump"]
    at, own = result.sel(bus="f/3", device="f/mine"), result.sel(participant="device:f/mine")
    assert_allclose(at["device_reactive_power"], [0.05, 0.1, 0.15])
    assert own["energy_payment"] == pytest.approx(float(at["price"] @ at["device_power"]))
    assert own["participant_cost"] == pytest.approx(7) and summary(result)["audit"]["holds"]
    figures = gn.plots(result)
    assert [trace.name for trace in figures["device_room_c"].data] == ["f/mine"]
    assert "Own devices" in [trace.name for trace in figures["demand"].data]


def p_of(**attributes):
    return cp.Variable(3, name="x", **attributes)


def with_limit(limit):
    return lambda steps: gn.Model(p := p_of(), constraints={"odd": limit(p)})


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda _: gn.Model(p := p_of(), cost=p[0] - cp.sum_squares(p)), "cost is not convex.*x"),
        (with_limit(lambda p: cp.square(p) >= 1), "constraint 'odd' is not convex"),
        (lambda _: gn.Model(cp.abs(p_of())), "p is not affine"),
        (lambda _: gn.Model(p_of(boolean=True)), "variable x takes whole numbers"),
        (with_limit(lambda p: cp.FiniteSet(p, [0, 1])), "'odd' is a FiniteSet"),
        (with_limit(lambda p: p <= cp.Parameter(name="cap")), "Parameter cap has no value"),
        (lambda _: gn.Model(cp.Variable(4)), r"p has the shape \(4,\). It needs \(3,\)"),
        (lambda _: gn.Model(p_of(), q=cp.Variable()), r"q has the shape \(\)"),
        (lambda _: gn.Model(p := p_of(), cost=p[1:]), "cost has the shape"),
        (lambda _: gn.Model(p := p_of(), outputs={"rise": cp.diff(p)}), "output rise has the"),
        (lambda _: gn.Model(p := p_of(), outputs={"bus": p}), "output called 'bus'"),
        (lambda _: gn.Model(p_of(), outputs={"lost": p_of()}), "nothing else in the model has"),
        (with_limit(lambda p: p), "'odd' is a Variable"),
        (with_limit(lambda p: 1 > 2), "'odd' has no variable, and is false"),
        (with_limit(lambda p: p >= np.inf), "'odd' holds NaN or infinity"),
        (with_limit(lambda p: cp.diag(p) >> 0), "'odd' is a PSD"),
        (with_limit(lambda p: cp.power(p, 1.7, approx=False) <= 1), "or a power cone"),
        (with_limit(lambda p: cp.lambda_max(cp.diag(p)) <= 1), "semidefinite or"),
        (with_limit(lambda p: cp.transforms.indicator([p >= 0]) <= 1), "uses cvxpy's indicator"),
        (lambda _: gn.Model(cp.diag(cp.Variable((3, 3), symmetric=True))), "is symmetric"),
        (lambda _: gn.Model(p_of(), cost=cp.Variable()), "fall without end"),
        (lambda _: gn.Model(np.random.default_rng().random(3)), "differs from one call"),
        (lambda steps: steps / 0, r"raised ZeroDivisionError at line \d+ of .*test_own_devices"),
        (lambda _: None, "returned NoneType"),
    ],
)
def test_a_model_that_cannot_be_dispatched_is_refused_by_name(model, words):
    with pytest.raises(gn.InputError, match=rf"^Device f/mine \(Mine\): .*{words}"):
        tried(stating(model))


@pytest.mark.parametrize("study", ["dispatch", "check"])
def test_contradicting_constraints_are_named_without_the_others(study):
    hungry = Pump(name="pump", bus=3, power_mw=0.2, energy_mwh=0.31)
    with pytest.raises(gn.InfeasibleError, match=r"f/pump.*'power' together with 'energy' over"):
        gn.run([*TAKING, f"study={study}"], topology=feeder(hungry))


def test_the_faults_of_all_devices_come_at_once():
    blocks = [PUMP, PUMP, {"kind": "os.system", "bus": 3}, {"kind": "Pump", "bus": 99}]
    with pytest.raises(gn.InputError) as refusal:
        gn.run([*TAKING, "topology.devices.0.power_mw=much"], topology=feeder(*blocks, PUMP))
    assert [
        words
        for words in ("power_mw='much'", "os.system is unknown", "no bus 99", "called f/pump")
        if words not in str(refusal.value)
    ] == []


@pytest.mark.parametrize("study", ["real_time_market", "flexibility_trading"])
def test_studies_that_would_leave_them_out_refuse_them(study):
    with pytest.raises(gn.InputError, match=r"cannot use topology\.devices"):
        gn.run([f"study={study}", "horizon.steps=3"], topology=feeder(PUMP))


class Typed(gn.Device):
    EFFICIENCY = 0.9
    power_mw: Annotated[float, Field(gt=0)] = np.inf
    profile: np.ndarray | None = None
    tiers: tuple[float, ...] = ()
    note: object = ""

    def model(self, horizon):
        p = cp.Variable(horizon.steps)
        return gn.Model(p, constraints=[p >= self.profile, p <= self.power_mw])


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"power": 1}, "Did you mean power_mw"),
        ({"power_mw": -1}, "greater than 0"),
        ({"power_mw": True}, "should be a number"),
        ({"profile": [1, np.nan]}, "NaN"),
        ({"profile": [1, None]}, "gap"),
        ({"profile": pd.Series(1.0, pd.date_range("2025", periods=2))}, "labels would be lost"),
        ({"note": print}, "could not store"),
    ],
)
def test_fields_are_checked_against_their_annotations(fields, words):
    with pytest.raises(gn.InputError, match=f"^Typed a: .*{words}"):
        Typed(name="a", bus=1, **fields)


def test_a_class_that_could_not_be_made_again_from_its_fields_is_refused():
    with pytest.raises(gn.InputError, match="cannot have __init__"):
        dataclass(type("Decorated", (Pump,), {}))(bus=1)
    with pytest.raises(gn.InputError, match=r"devices\.0 is a class"):
        gn.run(topology=feeder(Pump))


@settings(max_examples=5)
@given(st.floats(0.002, 4), st.floats(0.34, 1))
def test_the_size_is_the_power_that_it_can_reach(power_mw, share):
    pump = Pump(bus=1, power_mw=power_mw, energy_mwh=3 * share * power_mw)
    assert power_mw / 2 < tried(pump).size < 1.001 * power_mw


def test_the_size_of_a_plant_is_not_its_ramp():
    def plant(_):
        return gn.Model(p := p_of(bounds=[-2, 0]), constraints=cp.abs(cp.diff(p)) <= 0.01)

    assert tried(stating(plant)).size == pytest.approx(2, 1e-3)


def test_the_size_of_an_unbounded_device_is_that_of_its_grid():
    assert tried(stating(lambda _: gn.Model(p_of(bounds=[0, 1e9])))).size == pytest.approx(5, 1e-3)


@given(st.lists(st.floats(0.1, 2), min_size=3, max_size=3))
@settings(max_examples=10)
def test_a_cost_is_split_into_the_terms_of_each_step(values):
    p, x = p_of(), np.array(values)
    p.value = x
    cost = 2 * (PRICE @ p) + cp.sum_squares(p - 1) / 4 - cp.sum(cp.log(p)) * 3 + cp.norm1(p) + 6
    terms, is_whole = cost_by_step(cost + p @ PRICE, 3)
    assert is_whole
    assert_allclose(terms.value, 3 * PRICE * x + (x - 1) ** 2 / 4 - 3 * np.log(x) + x + 2)
    terms, is_whole = cost_by_step(cp.max(p) + cp.sum(p), 3)
    assert not is_whole
    assert_allclose(terms.value, x.max() / 3 + x)


def test_rounding_past_a_domain_gives_no_nan():
    p = p_of()
    p.value = np.array([-1e-12, 4.0, 1.0])
    assert within_domain(cp.sum(cp.power(p, 1.5) - cp.entr(p))).value == pytest.approx(
        9 + 4 * np.log(4)
    )


def test_the_audit_sees_a_schedule_that_breaks_a_constraint():
    batch = tried(Pump(bus=1, power_mw=0.2, energy_mwh=0.4))
    model, (check,) = batch.model(HOURS), declared(batch).checks.values()
    for p, steps in (([0.2, 0.2, 0], []), ([0.1, 0.25, 0.05], [1]), ([0.1, 0.1, 0.1], [0])):
        model.p.variables()[0].value = np.array(p)
        excess = check.excess({"excess": model.outputs["excess"].value})
        assert np.flatnonzero(excess).tolist() == steps and check.breaks


class Tank(gn.Device):
    level_mwh: float
    draw_mw: np.ndarray
    last_mw: float | None = None

    def model(self, horizon):
        p = cp.Variable(horizon.steps, bounds=[0, 0.4])
        level = self.level_mwh + horizon.step_hours * cp.cumsum(p - self.draw_mw)
        before = np.full(horizon.steps, -1.0 if self.last_mw is None else self.last_mw)
        outputs = {"level_mwh": level, "before_mw": before}
        return gn.Model(p, cost=2 * cp.sum(p), constraints=level >= 0, outputs=outputs)

    def advance(self, step):
        if step.p > getattr(self, "FAILS_ABOVE", np.inf):
            raise KeyboardInterrupt
        return {"level_mwh": step.outputs["level_mwh"], "last_mw": step.p}


ROLLING = [*CENTRAL, "study=rolling", "horizon.steps=2", "rolling.steps=3"]
TANK = Tank(name="tank", bus=3, level_mwh=0.05, draw_mw=[0.2, 0.1, 0.25, 0.3])
TANK_MW = [0.1, 0.35, 0]  # it buys ahead only in the second step, which is cheaper than the third


def test_a_rolling_run_carries_the_state_cuts_the_series_and_counts_the_cost():
    result = gn.run(ROLLING, topology=feeder(TANK, PUMP, price=[50, 20, 60, 40]))
    tank = result.sel(device="f/tank")
    assert_allclose(tank["device_power"], TANK_MW, atol=1e-6)
    assert_allclose(tank["device_level_mwh"], [0, 0.125, 0], atol=1e-6)
    assert_allclose(tank["device_before_mw"], [-1, *TANK_MW[:2]], atol=1e-6)
    assert summary(result)["rolling"]["planned"]["device_cost"] == pytest.approx(0.9, 1e-5)
    assert result["participant_cost"].sum() == pytest.approx(result.attrs["objective"])
    afresh = [text.split()[0] for text in summary(result)["warnings"] if "afresh" in text]
    assert afresh == ["Pump"]


def test_a_rolling_run_resumes_with_the_state_and_only_with_the_same_device(tmp_path, monkeypatch):
    grid, out = feeder(TANK, price=[50, 20, 60, 40]), f"output.dir={tmp_path}"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Tank, "FAILS_ABOVE", 0.3, raising=False)
        gn.run([*ROLLING, out], topology=grid)
    resume = [*ROLLING, f"resume={tmp_path}"]
    result = gn.run(resume, topology=grid)
    assert "Resumed after 1 of 3 clearings." in summary(result)["notes"]
    assert_allclose(result["device_power"][:, 0], TANK_MW, atol=1e-6)
    with pytest.raises(gn.InputError, match=r"draw_mw\.3 was 0\.3 and is now 0\.2"):
        gn.run([*resume, "topology.devices.0.draw_mw.3=0.2"], topology=grid)
    monkeypatch.setattr(Tank, "model", lambda _, horizon: gn.Model(np.zeros(horizon.steps)))
    with pytest.raises(gn.InputError, match=r"devices\.device\.digest"):
        gn.run(resume, topology=grid)


@pytest.mark.parametrize(
    ("device", "error", "words"),
    [
        (Tank(bus=3, level_mwh=1, draw_mw=[0, 0]), gn.InputError, "draw_mw has 2 values.*covers 4"),
        (Tank(bus=3, level_mwh=0, draw_mw=[0, 0, 0, 9]), gn.InfeasibleError, "Clearing 3.*Tank 1"),
        (stating(MODELS["constant"], advance=lambda *_: {"bus": 4}), gn.InputError, "change bus"),
        (stating(MODELS["constant"], advance=lambda *_: None), gn.InputError, "returned NoneType"),
    ],
)
def test_faults_in_a_rolling_run_name_the_device(device, error, words):
    with pytest.raises(error, match=words):
        gn.run(ROLLING, topology=feeder(device, price=[50, 20, 60, 40]))


def test_a_stored_run_is_repeated_from_the_classes_that_the_program_has(tmp_path):
    device = Typed(name="a", bus=3, profile=[0.1, 0.2, 0.3], tiers=(1, np.inf), note={"by": "me"})
    first = gn.run([*CENTRAL, f"output.dir={tmp_path}"], topology=feeder(device))
    text = (tmp_path / "config.yaml").read_text()
    assert "kind: test_own_devices.Typed" in text and "#     def model(self, horizon):" in text
    again = gn.run(config_name=tmp_path / "config.yaml")
    assert_allclose(again["device_power"][:, 0], [0.1, 0.2, 0.3], atol=1e-6)
    assert again.attrs["objective"] == first.attrs["objective"]


def test_a_file_reaches_an_entry_point_and_imports_nothing_else(tmp_path, monkeypatch, gridnest):
    (tmp_path / "works-1.dist-info").mkdir()
    (tmp_path / "works-1.dist-info" / "METADATA").write_text("Name: works\nVersion: 1\n")
    offers = (
        "[gridnest.devices]\nwell = works:Well\nbroken = works:missing\nplain = works:Pump.model"
    )
    (tmp_path / "works-1.dist-info" / "entry_points.txt").write_text(offers)
    (tmp_path / "works.py").write_text("from device_cases import Pump\nclass Well(Pump): pass\n")
    (tmp_path / "topology").mkdir()
    (tmp_path / "topology" / "mine.yaml").write_text(
        "file: case9\ndevices: [{kind: well, bus: 5, power_mw: 2, energy_mwh: 3}]"
    )
    monkeypatch.syspath_prepend(tmp_path)
    command = ["--config-dir", ".", "topology=mine", *CENTRAL]
    for kind, words in (("works.Well", "is unknown (known: "), ("broken", "cannot be loaded")):
        assert "works" not in sys.modules
        code, _, error = gridnest(*command, f"topology.devices.0.kind={kind}")
        assert code == 2 and words in error
    assert "no subclass" in gridnest(*command, "topology.devices.0.kind=plain")[2]
    assert gridnest(*command, "output.dir=out")[0] == 0
    assert_allclose(gn.open("out")["device_power"], 2, rtol=1e-6)
    well = sys.modules.pop("works").Well(bus=3, power_mw=1, energy_mwh=1)
    gn.run([*CENTRAL, "study=check", "output.dir=python"], topology=feeder(well))
    assert "kind: well\n" in (tmp_path / "python" / "config.yaml").read_text()
