"""`study=real_time_market`: a feeder clears the rest of the day again in every step."""

from datetime import datetime
from functools import partial

from hierarchy.coordination.market.solver import MarketSolver
from hierarchy.coordination.solution import Solution
from hierarchy.settings.solving import NetworkSettings
from hierarchy.studies.job import Job
from hierarchy.studies.markets.nested import as_dispatch
from hierarchy.studies.markets.outcome import market_outcome
from hierarchy.studies.markets.participants import all_bidding, real_time_system
from hierarchy.studies.markets.receding import clear_day
from hierarchy.studies.outcome import Outcome
from hierarchy.topology.tree import Grid

MORNING = datetime(2025, 1, 15, 7)  # the papers' day, which keeps the night's charging whole


def run(job: Job) -> Outcome:
    settings, market = job.settings, job.settings.market
    system = real_time_system(settings, job.system(default_start=MORNING, need_costs=False))
    horizon, secure = system.horizon, market.offers == "ellipsoid"
    if settings.network.distribution == "ac":
        exact = NetworkSettings(transmission="ac")  # the feeder is the top grid
        return market_outcome(job, system, as_dispatch(job, horizon, exact, "the AC model"))

    def clear(grid: Grid, label: str) -> Solution:
        solver = partial(
            MarketSolver,
            algorithm=settings.algorithm,
            runtime=job.runtime,
            is_ac=True,
            secure=secure,
        )
        grid = all_bidding(grid)
        if market.foresight:  # nothing is learnt later, so the first clearing stands
            return solver(grid, horizon).solve(lambda round_, _: job.progress(round_, label))
        return clear_day(
            grid,
            horizon,
            solver,
            lambda round_, at: job.progress(round_, f"{label} step {at.split()[-1]}"),
        )

    return market_outcome(job, system, clear)
