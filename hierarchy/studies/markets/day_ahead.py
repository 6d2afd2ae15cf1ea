"""`study=day_ahead_market`: one clearing of the whole day."""

from datetime import datetime

from hierarchy.coordination.market.solver import MarketSolver
from hierarchy.coordination.solution import Solution
from hierarchy.studies.job import Job
from hierarchy.studies.markets.nested import as_dispatch
from hierarchy.studies.markets.outcome import market_outcome
from hierarchy.studies.markets.participants import all_bidding, day_ahead_system
from hierarchy.studies.outcome import Outcome
from hierarchy.topology.tree import Grid

MIDNIGHT = datetime(2025, 1, 15)


def run(job: Job) -> Outcome:
    settings = job.settings
    system = day_ahead_system(settings, job.system(default_start=MIDNIGHT))
    top, horizon = system.grid, system.horizon
    beyond = {
        "grids below the top one": top.children,
        "network.transmission=ac": settings.network.transmission == "ac",
        "several areas": top.areas is not None and top.areas.any(),
    }
    if reasons := " and ".join(reason for reason, applies in beyond.items() if applies):
        return market_outcome(job, system, as_dispatch(job, horizon, settings.network, reasons))

    if settings.algorithm.name not in ("dual", "pj_admm"):
        dispatch = as_dispatch(job, horizon, settings.network, "")
        return market_outcome(job, system, lambda grid, label: dispatch(all_bidding(grid), label))

    def clear(grid: Grid, label: str) -> Solution:
        solver = MarketSolver(
            all_bidding(grid), horizon, settings.algorithm, job.runtime, is_ac=False
        )
        return solver.solve(lambda round_, _: job.progress(round_, label))

    return market_outcome(job, system, clear)
