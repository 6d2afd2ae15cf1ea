"""`study=day_ahead_market`: one clearing of the whole day."""

from datetime import datetime

from hierarchy.coordination.solution import Solution
from hierarchy.studies.job import Job
from hierarchy.studies.markets.clearing import open_market
from hierarchy.studies.markets.outcome import market_outcome
from hierarchy.studies.markets.participants import day_ahead_system
from hierarchy.studies.outcome import Outcome
from hierarchy.topology.tree import Grid

MIDNIGHT = datetime(2025, 1, 15)


def run(job: Job) -> Outcome:
    settings = job.settings
    system = day_ahead_system(settings, job.system(default_start=MIDNIGHT))

    def clear(grid: Grid, label: str) -> Solution:
        solver = open_market(settings, job.runtime, grid, system.horizon)
        return solver.solve(lambda round_, _: job.progress(round_, label))

    return market_outcome(job, system, clear)
