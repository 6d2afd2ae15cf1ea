"""The results of a market: the dispatch's, with its risks, peaks and benchmark."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gridnest_data.arrays import Floats
from hierarchy.coordination.market.clearing import Clearing
from hierarchy.coordination.solution import Solution
from hierarchy.errors import InfeasibleError
from hierarchy.results.dataset import build_dataset
from hierarchy.results.penalties import with_penalties
from hierarchy.results.settlement import settle
from hierarchy.studies.dispatch import outcome_of
from hierarchy.studies.job import Job
from hierarchy.studies.markets import benchmark
from hierarchy.studies.outcome import Outcome
from hierarchy.topology.system import System
from hierarchy.topology.tree import Grid

Clear = Callable[[Grid, str], Solution]  # clears a grid, with a label for its progress


def market_outcome(job: Job, system: System, clear: Clear) -> Outcome:
    job.note(*system.notes)
    solution = clear(system.grid, "")
    outcome = outcome_of(job, system, solution)
    result = outcome.dataset.assign(_of_buses(system.grid, solution))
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
