"""`study=day_ahead_market`: one clearing of the whole day."""

from datetime import datetime

from hierarchy.coordination.market.solver import MarketSolver
from hierarchy.coordination.solution import Solution
from hierarchy.coordination.solver import open_solver
from hierarchy.errors import InputError
from hierarchy.studies.job import Job
from hierarchy.studies.markets.outcome import market_outcome
from hierarchy.studies.markets.participants import day_ahead_system
from hierarchy.studies.outcome import Outcome
from hierarchy.topology.tree import Grid

MIDNIGHT = datetime(2025, 1, 15)


def run(job: Job) -> Outcome:
    settings = job.settings
    system = day_ahead_system(settings, job.system(default_start=MIDNIGHT))
    top, algorithm = system.grid, settings.algorithm
    # Anything but one operator on one DC grid is a dispatch with market devices.
    beyond = {
        "grids below the top one": top.children,
        "network.transmission=ac": settings.network.transmission == "ac",
        "several areas": top.areas is not None and top.areas.any(),
    }
    reasons = [reason for reason, applies in beyond.items() if applies]
    if reasons and algorithm.name in ("dual", "pj_admm"):
        raise InputError(
            f"algorithm={algorithm.name} clears one DC grid with one operator, and this market "
            f"has {' and '.join(reasons)}. Use algorithm=admm or algorithm=central."
        )

    def clear(grid: Grid, label: str) -> Solution:
        if reasons:
            return open_solver(
                grid,
                system.horizon,
                algorithm=algorithm,
                network=settings.network,
                hierarchy=settings.hierarchy,
                runtime=job.runtime,
            ).solve(lambda round_, state: job.progress(round_, label))
        solver = MarketSolver(grid, system.horizon, algorithm, job.runtime, is_ac=False)
        return solver.solve(lambda round_: job.progress(round_, label))

    return market_outcome(job, system, clear)
