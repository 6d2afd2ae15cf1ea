"""The results of a market: the dispatch's, with its risks, peaks and benchmark."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gridnest_data.arrays import Floats
from hierarchy.coordination.market.clearing import Clearing
from hierarchy.coordination.solution import Solution
from hierarchy.devices.market.cvar_offers import CvarOffers
from hierarchy.devices.market.robust_offers import RobustOffers
from hierarchy.errors import InfeasibleError
from hierarchy.results.dataset import build_dataset
from hierarchy.results.settlement import settle
from hierarchy.studies.dispatch import outcome_of
from hierarchy.studies.job import Job
from hierarchy.studies.markets import benchmark
from hierarchy.studies.markets.penalties import with_penalties
from hierarchy.studies.outcome import Outcome
from hierarchy.topology.system import System
from hierarchy.topology.tree import Grid

Clear = Callable[[Grid, str], Solution]  # clears a grid, with a label for its progress

_OF_PRODUCERS = {
    "penalty_price": ("per MWh", "penalty on the shortage at risk"),
    "shortage": ("MW", "shortage at risk: its CVaR or its worst case; a reserve is negative"),
    "history_min": ("MW", "least output in the history"),
    "history_mean": ("MW", "mean output in the history"),
    "history_max": ("MW", "most that may be offered"),
    "actual_output": ("MW", "what the day brings"),
}


def market_outcome(job: Job, system: System, clear: Clear) -> Outcome:
    job.note(*system.notes)
    solution = with_penalties(system.grid, clear(system.grid, ""))
    outcome = outcome_of(job, system, solution)
    result = outcome.dataset
    result = result.assign(
        _of_producers(system.grid, solution, result) | _of_buses(system.grid, solution)
    )
    own, other = benchmark.figures(result, solution.objective), None
    summary: dict[str, Any] = own | {"paper_rule_round": None}
    if isinstance(solution, Clearing):
        summary["paper_rule_round"] = solution.paper_rule_round
        if solution.paper_rule_round and not solution.rounds_by_step:
            job.say(f"The paper's rule would have stopped at round {solution.paper_rule_round}.")
        if solution.rounds_by_step:
            summary["rounds_by_step"] = solution.rounds_by_step
            summary["paper_rule_rounds_by_step"] = solution.paper_rule_rounds_by_step
    warnings = outcome.warnings
    if job.settings.market.benchmark:
        try:
            objective, reference = _benchmark(system, clear)
        except InfeasibleError as reason:
            warnings += (f"There is no benchmark to compare with. {reason}",)
        else:
            other = benchmark.figures(reference, objective)
            result = result.assign(benchmark.beside(result, reference))
            summary |= {"benchmark": other, "change_percent": benchmark.changes(own, other)}
    tables = *outcome.tables, benchmark.table(own, other)
    summary = outcome.summary | {"market": summary}
    return replace(outcome, dataset=result, summary=summary, tables=tables, warnings=warnings)


def _benchmark(system: System, clear: Clear) -> tuple[float, xr.Dataset]:
    grid, horizon = benchmark.benchmark_grid(system.grid), system.horizon
    solution = with_penalties(grid, clear(grid, "benchmark"))
    if solution.status != "converged":
        raise InfeasibleError("It has not converged within algorithm.max_rounds.")
    accounts = settle(grid, solution, horizon).dataset()
    return solution.objective, build_dataset(grid, solution, horizon).assign(accounts)


def _of_producers(top: Grid, solution: Solution, result: xr.Dataset) -> dict[str, Any]:
    """NaN for a generator to which a variable does not apply."""
    generators, arrays = result.indexes["generator"], dict[str, Floats]()
    for grid in top.walk():
        for device, cleared in zip(grid.batches, solution.grids[grid.name].devices, strict=True):
            if "penalty" not in cleared.values:
                continue
            own = [cleared.values["penalty_price"], cleared.values["shortage_mw"]]
            if isinstance(device, CvarOffers):
                own += [of(device.samples_mw, axis=2) for of in (np.min, np.mean, np.max)]
            elif isinstance(device, RobustOffers):
                own += [device.low_mw, device.mean_mw, device.high_mw, device.actual_mw]
            for name, values in zip(_OF_PRODUCERS, own, strict=False):
                array = arrays.setdefault(name, np.full(result["generation"].shape, np.nan))
                array[:, generators.get_indexer(device.name)] = values.T
    return {
        name: _variable("generator", array, *_OF_PRODUCERS[name]) for name, array in arrays.items()
    }


def _of_buses(top: Grid, solution: Solution) -> dict[str, Any]:
    if not isinstance(solution, Clearing) or np.isnan(solution.worst_voltage_pu).all():
        return {}
    into = top.filed.merger.into if top.filed else slice(None)  # results list merged buses too
    return {
        "worst_voltage": _variable(
            "bus", solution.worst_voltage_pu[into].T, "pu", "voltage in the worst shortage"
        ),
        "shortage_price": _variable(
            "bus",
            solution.shortage_price[into].T,
            "per MWh",
            "cost of one more unit of worst shortage",
        ),
    }


def _variable(dimension: str, values: Floats, unit: str, meaning: str) -> xr.Variable:
    return xr.Variable(("time", dimension), values, {"units": unit, "long_name": meaning})
