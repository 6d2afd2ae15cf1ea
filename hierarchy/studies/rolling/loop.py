"""The loop of clearings under one policy."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from gridnest_data.horizon import Horizon
from hierarchy.coordination.contract import Solver, State
from hierarchy.coordination.solution import Round, Solution
from hierarchy.devices.base import Policy
from hierarchy.errors import InfeasibleError
from hierarchy.studies.rolling.ledger import Ledger
from hierarchy.studies.rolling.step import apply_first_step
from hierarchy.studies.rolling.windows import window
from hierarchy.topology.tree import Grid


@dataclass(frozen=True, eq=False)
class Market:
    """`whole` and `span` cover every window: the clearings, and the last one's look ahead."""

    whole: Grid
    span: Horizon
    clearings: int
    open_solver: Callable[[Grid, Horizon], Solver]
    warm: bool = True
    progress: Callable[[Round, str], None] = lambda _round, _label: None
    shrinks: bool = False  # every window ends with `span`, and no step is replayed in a power flow

    def roll(
        self, policy: Policy, ledger: Ledger, start: State | None = None
    ) -> Iterator[tuple[Ledger, Solution]]:
        """Go on from `ledger` with one set of operators, and yield it with each solution."""
        solver = None
        if len(ledger):
            start = ledger.warm_start if self.warm and ledger.warm_start else None
        for first in range(len(ledger), self.clearings):
            steps = self.span.steps - (first if self.shrinks else self.clearings - 1)
            horizon = self.span.window(first, steps)
            label = f"{policy} {first + 1}/{self.clearings}"
            try:
                now = window(self.whole, first, steps, ledger.carried, policy)
                if solver is None:
                    solver = self.open_solver(now, horizon)
                else:
                    solver.advance(now, horizon, warm=self.warm)
                    start = None
                solution = solver.solve(lambda each, _, at=label: self.progress(each, at), start)  # type: ignore[misc]
            except InfeasibleError as error:
                where = f"Clearing {first + 1}, from {horizon.start:%Y-%m-%d %H:%M}"
                if policy != "planned":
                    where += f", of the {policy} baseline (leave it out of rolling.baselines)"
                error.args = (f"{where}: {error}",)
                raise
            applied = apply_first_step(
                self.whole, now, ledger.carried, solution, horizon, first, not self.shrinks
            )
            ledger = ledger.after(applied, solution, in_detail=policy == "planned")
            yield ledger, solution
