"""Why no schedule exists: the least that the limits would have to give."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from hierarchy.errors import InfeasibleError
from hierarchy.operators.scope import NO_TERMINALS
from hierarchy.operators.split import whole_system
from hierarchy.operators.statement import Statement
from hierarchy.settings.solving import NetworkSettings
from hierarchy.solvers.program import Program
from hierarchy.solvers.standard_form import SolveFailed
from hierarchy.topology.tree import Grid
from stochastic.arrays import Floats, Ints
from stochastic.horizon import Horizon

# Per MW. A network limit gives way before load goes unserved.
_LIMIT_WEIGHT, _BALANCE_WEIGHT = 1.0, 1e3
_NEGLIGIBLE = 2e-6
_SHOWN = 5
_LOSSLESS = NetworkSettings(transmission="dc", distribution="linear")


@dataclass(frozen=True)
class _Breach:
    """A slack on some buses or branches, (row, step)."""

    slack: cp.Variable
    element: str
    origin: Ints
    size: Floats  # `unit`s for one unit of slack, per row
    unit: str
    text: str  # with places for the element and the amount
    weight: Floats

    @property
    def value(self) -> Floats:
        return np.asarray(self.slack.value)

    @property
    def is_imbalance(self) -> bool:
        return self.element == "bus" and self.unit != "pu"


_Found = tuple[float, _Breach, int, int]  # its weighted size, the breach, the row and the step


def explain(
    grid: Grid, horizon: Horizon, network: NetworkSettings, *, instead: bool = False
) -> None:
    """Raise `InfeasibleError` if the system has no schedule, and return if one may exist.

    This is one problem over the whole system, with no costs and with slack on every limit. It
    runs only after a solve has failed or prices have run away, and gives no schedule. Where the AC
    form of it fails too, the lossless models are used `instead`.
    """
    statement = Statement(whole_system(grid, network), NO_TERMINALS, horizon)
    breaches, constraints = _network_slacks(statement, horizon.steps)
    cost = sum(cp.sum(breach.weight @ breach.slack) for breach in breaches)
    limits = {
        f"{name} of a {batch.device.kind}": limit
        for batch, model in statement.devices
        for name, limit in model.constraints.items()
    }
    own = [limit for _, model in statement.devices for limit in model.constraints.values()]
    program = statement.compile(cost, [*constraints, *own])
    try:
        program.solve()
    except SolveFailed:
        _explain_devices(statement, horizon)
        if not program.is_convex:
            explain(grid, horizon, _LOSSLESS, instead=True)
        return
    program.unpack()
    found = [
        (breach.weight[row] * breach.value[row, step], breach, row, step)
        for breach in breaches
        for row, step in zip(*np.nonzero(breach.value > _NEGLIGIBLE), strict=True)
    ]
    if not found:
        return
    found.sort(key=lambda item: -item[0])
    found = _distinct(found)
    grids = list(grid.walk())
    lines = [_describe(grids, horizon, *item[1:]) for item in found[:_SHOWN]]
    if len(found) > _SHOWN:
        lines.append(f"and {len(found) - _SHOWN} smaller breaches")
    binding = [name for name, limit in limits.items() if _blocks(limit)]
    if binding and found[0][1].is_imbalance:
        lines.append(f"Limits that stand in the way: {', '.join(binding)}")
    local = "" if program.is_convex else " that a local search of the AC equations could find"
    verdict = f"No schedule{local} meets every limit."
    if instead:
        verdict = "No AC schedule was found, and with lossless flows none meets every limit."
    raise InfeasibleError(
        f"{verdict} At the least:\n  "
        + "\n  ".join(lines)
        + "\nRaise those limits, add generation, or lower the load or put it in microgrids, "
        "which may shed."
    )


def _distinct(found: list[_Found]) -> list[_Found]:
    """The first for each branch, which has two ends, and for each grid's spread-out imbalance."""
    kept: dict[tuple, _Found] = {}
    for item in found:
        _, breach, row, step = item
        number, position = breach.origin[row]
        where = None if breach.is_imbalance else position
        kept.setdefault((breach.text, breach.unit, number, where, step), item)
    return list(kept.values())


def _blocks(limit: cp.Constraint) -> bool:
    if not isinstance(limit, cp.constraints.Inequality):
        return False
    return bool(np.max(limit.dual_value) > 0.1 * _BALANCE_WEIGHT)


def _network_slacks(statement: Statement, steps: int) -> tuple[list[_Breach], list[cp.Constraint]]:
    scope, breaches, constraints = statement.scope, [], []
    first = {"bus": 0, "branch": 0}
    origins = {"bus": scope.bus_origin, "branch": scope.branch_origin}
    for circuit, flow, sides in zip(
        scope.circuits, statement.flows, statement.net_demand, strict=True
    ):
        for limit in flow.limits:
            slack = cp.Variable((len(limit.rows), steps))
            constraints.append(limit.constraint(slack))
            origin = origins[limit.element][first[limit.element] + limit.rows]
            weight = _LIMIT_WEIGHT * (limit.slack_size if limit.unit == "MVA" else 1.0)
            text = f"{{}} misses its {limit.name} by {{}}"
            weights = np.broadcast_to(weight, len(origin))
            breaches.append(
                _Breach(slack, limit.element, origin, limit.slack_size, limit.unit, text, weights)
            )
        count = len(circuit.buses)
        origin, ones = scope.bus_origin[first["bus"] :][:count], np.ones(count)
        for side, unit in zip(sides, ("MW", "Mvar"), strict=False):
            short, surplus = cp.Variable(side.shape), cp.Variable(side.shape)
            constraints.append(side == short - surplus)
            for slack, text in ((short, "{} is short of {}"), (surplus, "{} cannot dispose of {}")):
                breaches.append(
                    _Breach(slack, "bus", origin, ones, unit, text, _BALANCE_WEIGHT * ones)
                )
        first["bus"] += count
        first["branch"] += len(circuit.branches)
    return breaches, [*constraints, *(breach.slack >= 0 for breach in breaches)]


def _describe(grids: list[Grid], horizon: Horizon, breach: _Breach, row: int, step: int) -> str:
    number, position = breach.origin[row]
    grid = grids[number]
    buses, branches = grid.network.buses, grid.network.branches
    bus, element = position, f"bus {grid.name}/{buses.name[min(position, len(buses) - 1)]}"
    if breach.element == "branch":
        start, bus = branches.from_bus[position], branches.to_bus[position]
        element = f"branch {branches.name[position]} ({buses.name[start]}-{buses.name[bus]})"
    operator = f"DSO {grid.name}" if number else f"TSO {grid.name}"
    if grid.areas is not None and grid.areas.any():
        operator += f" area {grid.areas[bus] + 1}"
    amounts = breach.value[:, step] * breach.size
    text = breach.text.format(element, f"{amounts[row]:.4g} {breach.unit}")
    total = amounts[breach.origin[:, 0] == number].sum()
    if breach.is_imbalance and total > 1.001 * amounts[row]:
        text += f" ({total:.4g} {breach.unit} over the whole grid)"
    return f"{operator}, step {step + 1} ({horizon.time(int(step)):%Y-%m-%d %H:%M}): {text}"


def _explain_devices(statement: Statement, horizon: Horizon) -> None:
    """A device whose own limits contradict each other fails whatever the network does."""
    for batch, model in statement.devices:
        slacks, constraints = {}, []
        for name, limit in model.constraints.items():
            if isinstance(limit, cp.constraints.Inequality):
                slacks[name] = slack = cp.Variable(limit.shape)
                constraints += [limit.expr <= slack, slack >= 0]
            else:
                constraints.append(limit)
        if not slacks:
            continue
        program = Program(sum(cp.sum(slack) for slack in slacks.values()), constraints)
        try:
            program.solve()
        except SolveFailed:
            continue
        program.unpack()
        values = {name: np.asarray(slack.value) for name, slack in slacks.items()}
        name, worst = max(values.items(), key=lambda item: item[1].max())
        if (amount := worst.max()) > _NEGLIGIBLE:
            where = np.unravel_index(worst.argmax(), worst.shape)
            whole = worst.shape == (len(batch.device), horizon.steps)
            who = f"{batch.device.name[where[0]]}, step {where[1] + 1}," if whole else "batch"
            raise InfeasibleError(
                f"No schedule meets every limit: {batch.device.kind} {who} misses its own limit "
                f"'{name}' by {amount:.4g} MW or MWh, whatever the network does. Correct its data."
            )
