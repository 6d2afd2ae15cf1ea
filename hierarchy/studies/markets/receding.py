"""The real-time market as a rolling horizon whose windows all end with the day."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridnest_data.horizon import Horizon
from hierarchy.coordination.market.clearing import Clearing
from hierarchy.coordination.solution import Round, Traffic
from hierarchy.coordination.solver import Solver
from hierarchy.operators.schedule import Schedule
from hierarchy.studies.rolling.ledger import Ledger
from hierarchy.studies.rolling.loop import Market
from hierarchy.studies.rolling.results import applied_solution
from hierarchy.studies.rolling.windows import initial
from hierarchy.topology.tree import Grid


def clear_day(
    grid: Grid,
    horizon: Horizon,
    open_solver: Callable[[Grid, Horizon], Solver],
    progress: Callable[[Round, str], None],
) -> Clearing:
    """The steps that were applied, as one result."""
    market = Market(grid, horizon, horizon.steps, open_solver, progress=progress, shrinks=True)
    effort, rule_rounds, shortage, worst = Schedule(), [], [], []
    for ledger, last in market.roll("planned", Ledger(initial(grid))):  # noqa: B007
        rule_rounds.append(getattr(last, "paper_rule_round", None))
        shortage.append(last.shortage_price[:, :1].copy())
        worst.append(last.worst_voltage_pu[:, :1].copy())
        for tier, traffic in last.traffic.items():
            effort.count(tier, traffic.messages, traffic.bytes, traffic.solve_seconds)
    applied = applied_solution(grid, horizon, ledger, {grid.name: last.grids[grid.name].model})
    return Clearing(
        **vars(replace(applied, traffic=Traffic.by_tier(effort))),
        rounds_by_step=tuple(map(int, ledger.totals["outer_rounds"])),
        paper_rule_rounds_by_step=tuple(rule_rounds),
        shortage_price=np.hstack(shortage),
        worst_voltage_pu=np.hstack(worst),
    )
