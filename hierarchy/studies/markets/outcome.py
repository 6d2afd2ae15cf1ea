"""The results of a market: the dispatch's, with its risks, peaks and benchmark."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gridnest_data.arrays import Floats
from hierarchy.coordination.market.solver import Clearing
from hierarchy.coordination.solution import Solution
from hierarchy.errors import InfeasibleError
from hierarchy.grid.flow.ptdf import Ptdf
from hierarchy.grid.flow.registry import LINEARISED
from hierarchy.grid.quantities import SHORTAGE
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
    figures, other = benchmark.figures(result, solution.objective), None
    summary: dict[str, Any] = figures | {"paper_rule_round": None}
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
            summary |= {"benchmark": other, "change_percent": benchmark.changes(figures, other)}
    tables = *outcome.tables, benchmark.table(figures, other)
    summary = outcome.summary | {"market": summary}
    return replace(outcome, dataset=result, summary=summary, tables=tables, warnings=warnings)


def _benchmark(system: System, clear: Clear) -> tuple[float, xr.Dataset]:
    grid, horizon = benchmark.benchmark_grid(system.grid), system.horizon
    solution = with_penalties(grid, clear(grid, "benchmark"))
    if solution.status != "converged":
        raise InfeasibleError("It has not converged within algorithm.max_rounds.")
    accounts = settle(grid, solution, horizon).dataset()
    return solution.objective, build_dataset(grid, solution, horizon).assign(accounts)


def worst_voltage_pu(grid: Grid, solution: Solution) -> Floats:
    """If every offer fell to its least output, with the units' headroom as reserve."""
    result = with_penalties(grid, solution).grids[grid.name]
    lines = Ptdf(grid.network, LINEARISED)
    shortage = np.zeros((2 * lines.buses, result.price.shape[1]))
    for device in result.devices:
        np.add.at(shortage, device.bus, device.values.get("shortage_mw", 0.0))
    change = lines.voltage_pu(lines.state(shortage)) - lines.voltage_pu(lines.state(0 * shortage))
    return result.voltage_pu + np.minimum(change, 0)


def _of_buses(top: Grid, solution: Solution) -> dict[str, Any]:
    if (shortage_price := solution.grids[top.name].prices.get(SHORTAGE)) is None:
        return {}
    worst_pu = worst_voltage_pu(top, solution)
    into = top.filed.merger.into if top.filed else slice(None)  # results list merged buses too
    variables = {
        "worst_voltage": (worst_pu, "pu", "voltage in the worst shortage"),
        "shortage_price": (shortage_price, "per MWh", "cost of one more unit of worst shortage"),
    }
    return {
        name: (("time", "bus"), values[into].T, {"units": unit, "long_name": meaning})
        for name, (values, unit, meaning) in variables.items()
    }
