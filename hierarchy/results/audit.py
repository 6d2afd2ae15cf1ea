"""Checks a written schedule with an independent AC power flow."""

from collections import defaultdict
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.coordination.solution import Solution
from hierarchy.results.audit_flows import Replay, replay
from hierarchy.results.audit_measures import MEASURES, readings
from hierarchy.topology.tree import Grid

CYCLING_SHARE = 1e-3  # of a battery's highest power
CYCLING_MW = 1e-5  # less is a solver's rounding

_CAUSES = {
    "dc": "It leaves out losses, voltages and reactive power; network.transmission=ac has them.",
    "linear": "It leaves out losses; the ac model has them.",
    "socp": "The relaxation is inexact here, so its cost is only a lower bound; use the ac model.",
    "ac": "The operators may not agree closely enough; lower algorithm.tolerance.",
}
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
    worst = dict.fromkeys([*MEASURES, "charge_and_discharge_mw"], Worst())
    breaches: dict[str, dict[str, list[Worst]]] = defaultdict(lambda: defaultdict(list))
    unsolved: list[tuple[str, int]] = []
    cycling: list[Worst] = []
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
        cycling += _cycling(played, times)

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
    holds = not warnings
    if cycling:
        most = worst["charge_and_discharge_mw"] = max(cycling, key=_value)
        warnings.append(
            f"Battery {most.where} charges and discharges {most.value:.3g} MW at once at "
            f"{most.time}{_others(len(cycling), 'batteries')}. That burns energy, which pays at "
            "prices of zero or less; a real battery could not follow this schedule."
        )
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


def _cycling(played: Replay, times: list[str]) -> list[Worst]:
    found = []
    for device in played.result.devices:
        if not {"charge_mw", "discharge_mw"} <= device.values.keys():
            continue
        flows = np.array([device.values["charge_mw"], device.values["discharge_mw"]])
        both = flows.min(axis=0)
        noise = np.maximum(CYCLING_SHARE * flows.max(axis=(0, 2)), CYCLING_MW)
        for row in np.flatnonzero(both.max(axis=1) > noise):
            step = int(both[row].argmax())
            found.append(Worst(float(both[row, step]), str(device.name[row]), step, times[step]))
    return found


def _cause(model: str, solution: Solution, *, is_first: bool) -> str:
    if solution.status != "converged" and model in ("ac", "socp"):
        return "The run did not converge."
    if model == "ac" and not is_first:
        return "Its children would draw other power than their schedules say."
    return _CAUSES.get(model, "")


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
