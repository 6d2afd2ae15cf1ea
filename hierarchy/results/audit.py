"""Checks a written schedule with an independent AC power flow."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.coordination.solution import Solution
from hierarchy.devices.registry import all_declared, declared
from hierarchy.grid.flow.registry import FORMULATIONS
from hierarchy.results.audit_flows import Replay, replay
from hierarchy.results.audit_measures import MEASURES, readings
from hierarchy.topology.tree import Grid

_HEADLINES = ("imbalance_mw", "voltage_violation_pu", "overload_percent")


@dataclass(frozen=True)
class Worst:
    """The largest value of a measure. Where nothing is amiss it is 0, with no place."""

    value: float = 0.0
    where: str | None = None  # <grid>/<bus, branch or device>
    step: int | None = None  # counted from 0
    time: str | None = None


@dataclass(frozen=True)
class Audit:
    holds: bool  # every power flow has a solution, and every measure is within its tolerance
    unsolved: int  # pairs of a grid and a step with no power flow, which `worst` leaves out
    worst: dict[str, Worst]
    warnings: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """For summary.json."""
        worst = {key: asdict(found) for key, found in self.worst.items()}
        warnings = list(self.warnings)
        return {"holds": self.holds, "unsolved": self.unsolved, **worst, "warnings": warnings}

    def lines(self) -> list[str]:
        """For the screen. The warnings are not among them."""
        verdict = "holds" if self.holds else "does not hold"
        lines = [f"AC power flow: the schedule {verdict}"]
        if self.unsolved:
            lines[0] += f"; the figures leave out {self.unsolved:,} unsolved power flows"
        for key in _HEADLINES:
            measure, worst = MEASURES[key], self.worst[key]
            found = f"{worst.value:.2g} {measure.unit} at {worst.where}, {worst.time}"
            lines.append(f"worst {measure.label}: {found if worst.where else 'none'}")
        return lines


def audit(grid: Grid, solution: Solution, horizon: Horizon) -> Audit:
    """Replays the schedule of every grid under `grid`, and compares it with the limits."""
    times = [horizon.time(step).isoformat(timespec="minutes") for step in range(horizon.steps)]
    checks = {k: own for kind in all_declared(grid.all_batches()) for k, own in kind.checks.items()}
    worst = dict.fromkeys([*MEASURES, *checks], Worst())
    breaches: dict[str, dict[str, list[Worst]]] = defaultdict(lambda: defaultdict(list))
    unsolved: list[tuple[str, int]] = []
    amiss: dict[str, list[Worst]] = defaultdict(list)  # devices, by check
    for played in replay(grid, solution):
        name = played.grid.name
        unsolved += [(name, int(step)) for step in np.flatnonzero(~played.flow.converged)]
        for key, names, values, tolerance in readings(played, is_top=played.grid is grid):
            value, row, step = _peak(values)
            if value > min(tolerance, worst[key].value):
                found = Worst(value, f"{name}/{names[row]}", step, times[step])
                worst[key] = max(worst[key], found, key=_value)
                if value > tolerance:
                    breaches[played.result.model][key].append(found)
        for key, found in _device_findings(played, times):
            amiss[key].append(found)

    # Children come first, so a model that fails in them explains an imbalance in their parents.
    warnings = [
        _breach(model, found, _cause(model, solution, is_first=not order))
        for order, (model, found) in enumerate(breaches.items())
    ]
    if unsolved:
        name, step = unsolved[0]
        warnings.append(
            f"The AC power flow of {name} finds no solution at {times[step]}"
            f"{_others(len(unsolved), 'such failures')}. The {solution.grids[name].model} "
            "schedule may be more than the real network can carry, and is not verified there."
        )
    holds = not warnings and not any(checks[key].breaks for key in amiss)
    for key, items in amiss.items():
        worst[key] = max(items, key=_value)
        others = _others(len(items), checks[key].plural)
        warnings.append(checks[key].warning.format(**asdict(worst[key]), others=others))
    return Audit(holds, len(unsolved), worst, tuple(warnings))


def _value(found: Worst) -> float:
    return found.value


def _peak(values: Floats) -> tuple[float, int, int]:
    """The largest known value, at least 0, with its row and step."""
    if not values.size:
        return 0.0, 0, 0
    values = np.fmax(values, 0)
    row, step = divmod(int(values.argmax()), values.shape[1])
    return float(values[row, step]), row, step


def _device_findings(played: Replay, times: list[str]) -> Iterator[tuple[str, Worst]]:
    """The worst step of each item that fails a check of its kind."""
    for batch, device in zip(played.grid.batches, played.result.devices, strict=False):
        for key, check in declared(batch).checks.items() if len(batch) else ():
            excess = np.fmax(check.excess(device.values), 0)
            for row in np.flatnonzero(excess.any(axis=1)):
                value, _, step = _peak(excess[row : row + 1])
                yield key, Worst(value, str(device.name[row]), step, times[step])


def _cause(model: str, solution: Solution, *, is_first: bool) -> str:
    own = FORMULATIONS[model]
    if solution.status != "converged" and own.has_losses:
        return "The run did not converge."
    if not own.is_convex and not is_first:
        return "Its children would draw other power than their schedules say."
    return own.caveat


def _breach(model: str, found: dict[str, list[Worst]], cause: str) -> str:
    parts = []
    for key, measure in MEASURES.items():
        if key in found:
            most = max(found[key], key=_value)
            text = measure.complaint.format(
                value=f"{most.value:.3g} {measure.unit}", where=most.where
            )
            parts.append(f"{text} at {most.time}{_others(len(found[key]), 'grids')}")
    return f"The {model} schedule would not hold on the real network: {'; '.join(parts)}. {cause}"


def _others(count: int, plural: str) -> str:
    return f" (one of {count:,} {plural})" if count > 1 else ""
