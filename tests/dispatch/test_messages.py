"""What passes between operators during the rounds."""

import pickle

import numpy as np

from hierarchy.config import load_settings
from hierarchy.coordination.nested import NestedSolver
from hierarchy.runtime.local import LocalGroup, LocalRuntime
from hierarchy.topology.system import load_system

STEPS = 5


class Wiretap(LocalRuntime):
    """Operators get copies of their messages, as over a network, and every one is recorded."""

    def __init__(self):
        self.messages = []

    def place(self, blueprints):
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
            self.messages.append((plan, method, both))
        return answers


def leaves(message):
    if isinstance(message, list | tuple):
        return [leaf for part in message for leaf in leaves(part)]
    return [message]


def boundary_shapes(plan):
    """(item, step, k) for schedules and prices, and one more k for their slopes."""
    if plan.tier == "microgrid":
        widths = {(len(plan.batch.device), 1)}
    elif plan.tier == "dso":
        widths = {(1, 2)}
    else:
        ties = 4 * len(plan.scope.junctions)
        widths = {(0, 1), (len(plan.terminals.pair_bus), 2), (1, ties)}
        scales = {(STEPS,), (STEPS, ties)}
        return scales | {(n, STEPS, k, *more) for n, k in widths for more in ((), (k,), (ties,))}
    return {(n, STEPS, k, *more) for n, k in widths for more in ((), (k,))}


def test_only_boundary_quantities_cross():
    settings = load_settings([f"horizon.steps={STEPS}", "algorithm.max_rounds=4"])
    system, wiretap, ends = load_system(settings), Wiretap(), []
    solver = NestedSolver(
        system.grid, system.horizon, settings.algorithm, settings.network, 3, wiretap
    )
    solver.solve(lambda *_: ends.append(len(wiretap.messages)))
    rounds = wiretap.messages[: ends[-1]]
    assert {plan.tier for plan, *_ in rounds} == {"tso", "dso", "microgrid"}
    assert {method for _, method, _ in rounds} == {"forecast", "clear", "respond"}
    for plan, _, both in rounds:
        arrays = [leaf for leaf in leaves(both) if isinstance(leaf, np.ndarray)]
        scalars = [leaf for leaf in leaves(both) if not isinstance(leaf, np.ndarray)]
        assert {array.shape for array in arrays} <= boundary_shapes(plan)
        assert all(array.dtype == float for array in arrays)
        assert len(scalars) <= 10
        assert all(leaf is None or isinstance(leaf, float | int) for leaf in scalars)
        if plan.tier == "tso":
            assert not plan.scope.children and not plan.scope.participants
