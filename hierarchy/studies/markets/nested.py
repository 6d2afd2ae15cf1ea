"""A market that is beyond one operator with a linear network, cleared as a dispatch."""

from gridnest_data.horizon import Horizon
from hierarchy.coordination.solution import Solution
from hierarchy.coordination.solver import open_solver
from hierarchy.errors import InputError
from hierarchy.settings.solving import NetworkSettings
from hierarchy.studies.job import Job
from hierarchy.studies.markets.outcome import Clear
from hierarchy.topology.tree import Grid


def as_dispatch(job: Job, horizon: Horizon, network: NetworkSettings, reason: str) -> Clear:
    settings = job.settings
    if settings.algorithm.name in ("dual", "pj_admm"):
        raise InputError(
            f"algorithm={settings.algorithm.name} needs one operator with a linear network, and "
            f"this market has {reason}. Add algorithm=admm or algorithm=central."
        )

    def clear(grid: Grid, label: str) -> Solution:
        solver = open_solver(
            grid,
            horizon,
            algorithm=settings.algorithm,
            network=network,
            hierarchy=settings.hierarchy,
            runtime=job.runtime,
        )
        return solver.solve(lambda round_, state: job.progress(round_, label))

    return clear
