"""What passes between operators, from the first message to the last round."""

import pickle
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest

from hierarchy.config import load_settings
from hierarchy.coordination.admm.solver import AdmmSolver
from hierarchy.coordination.newton.solver import NewtonSolver
from hierarchy.runtime.local import LocalGroup, LocalRuntime
from hierarchy.topology.system import load_system

STEPS = 3
CASE = [f"horizon.steps={STEPS}", "algorithm.max_rounds=2", "algorithm.tolerance=0.01"]
SOLVERS = pytest.mark.parametrize("solver", [NewtonSolver, AdmmSolver])


class Wiretap(LocalRuntime):
    """Operators get copies of their messages, as over a network, and every one is recorded."""

    def __init__(self):
        self.plans, self.messages = {}, []

    def place(self, blueprints):
        self.plans |= {plan.name: plan for plan in blueprints}
        operators = [pickle.loads(pickle.dumps(plan)).build(self) for plan in blueprints]
        return TappedGroup(operators, blueprints, self.messages)


class TappedGroup(LocalGroup):
    def __init__(self, operators, blueprints, messages):
        super().__init__(operators)
        self.blueprints, self.messages = blueprints, messages

    def call(self, method, arguments, *, replay=False):
        arguments = pickle.loads(pickle.dumps(arguments))
        answers = pickle.loads(pickle.dumps(super().call(method, arguments)))
        for plan, *both in zip(self.blueprints, arguments, answers, strict=True):
            self.messages.append((plan, method, *both))
        return answers


def leaves(value):
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, list | tuple):
        return [leaf for part in value for leaf in leaves(part)]
    return [value]


def tapped(solver, change=lambda grid: grid):
    settings, wiretap = load_settings(CASE), Wiretap()
    system = load_system(settings)
    grid = change(system.grid)
    return solver(grid, system.horizon, settings.algorithm, settings.network, 3, wiretap), wiretap


@SOLVERS
def test_no_answer_is_larger_than_its_boundary(solver):
    """A vector has an entry for each quantity and step, and a curvature one for each pair."""
    solver, wiretap = tapped(solver)
    solver.solve()
    heard = [message for message in wiretap.messages if message[1] != "schedule"]
    assert {plan.tier for plan, *_ in heard} == {"tso", "dso", "microgrid"}
    assert heard[0][1] == "open"
    for plan, method, arguments, answer in heard:
        if plan.tier == "tso":
            assert not plan.subsystem.children and not plan.subsystem.participants
            items, width = 1, 4 * len(plan.subsystem.junctions)
            if method in ("clear", "expand"):  # these also carry its children's boundaries
                continue
        else:
            items = plan.subsystem.items if plan.tier == "dso" else len(plan.batch.device)
            width, answer = 2, (arguments, answer)
        each = width * STEPS
        for leaf in leaves(answer):
            assert leaf is None or np.asarray(leaf).dtype.kind in "fib"
            assert np.size(leaf) <= items * each * (each + 1)
            assert np.size(leaf) <= items * each or method in ("connect", "linearise", "respond")


def with_other_secrets(grid):
    """Other impedances and loads in the first feeder, with the same sum in every step."""
    first, *others = grid.children
    lines = first.network.branches
    network = replace(first.network, branches=replace(lines, r_pu=2 * lines.r_pu))
    load = np.zeros_like(first.load_mw)
    load[1], load[2] = 1e-9, -1e-9
    return replace(grid, children=(replace(first, network=network, load_mw=load), *others))


@SOLVERS
def test_set_up_tells_nobody_anothers_network(solver):
    def known(wiretap):
        """All that each operator outside the first feeder is given before the rounds."""
        given = {name: leaves(plan) for name, plan in wiretap.plans.items()}
        for plan, _, arguments, _ in wiretap.messages:
            given[plan.name] += leaves(arguments)
        arrays = {
            n: [v for v in own if isinstance(v, np.ndarray | float)] for n, own in given.items()
        }
        return {name: own for name, own in arrays.items() if not name.startswith("dso2")}

    before, after = (known(tapped(solver, *how)[1]) for how in ([], [with_other_secrets]))
    assert before.keys() == after.keys() and any("area" in name for name in before)
    for name in before:
        for one, other in zip(before[name], after[name], strict=True):
            if np.asarray(one).dtype.kind == "f":
                np.testing.assert_allclose(one, other, atol=1e-7, err_msg=name)


@SOLVERS
def test_the_coordinator_takes_its_scales_from_the_opening_alone(solver, monkeypatch):
    """Were costs or loads read from the grid, altering the announcements would change nothing."""
    call = TappedGroup.call

    def doubled(self, method, arguments, **options):
        answers = call(self, method, arguments, **options)
        if method == "open" and answers and self.blueprints[0].tier == "tso":
            return [own._replace(size_mva=7.0, price_scale=11.0) for own in answers]
        return answers

    monkeypatch.setattr(TappedGroup, "call", doubled)
    solver, wiretap = tapped(solver)
    solver.solve()
    assert {own[0] for _, method, own, _ in wiretap.messages if method == "connect"} == {21.0}
    sent = [own[0] for _, method, own, _ in wiretap.messages if method in ("start", "respond")]
    scales = [getattr(own, "price_scale", None) or own.price for own in sent]
    assert scales and scales == pytest.approx([11.0] * len(scales))
