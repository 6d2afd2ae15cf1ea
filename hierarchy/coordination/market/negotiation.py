"""The rounds of a market: one loop and one test of convergence for all three algorithms."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridnest_data.arrays import Floats
from hierarchy.coordination.dual import Dual
from hierarchy.coordination.market.admm import Admm
from hierarchy.coordination.market.floor import Floor, Rules, money_scale
from hierarchy.coordination.market.impasse import no_schedule, proven_shortfall
from hierarchy.coordination.pj_admm import PjAdmm
from hierarchy.coordination.solution import Round
from hierarchy.settings.solving import AlgorithmSettings

Observer = Callable[[Round], None]

RULES: dict[str, Callable[..., Rules]] = {"admm": Admm, "dual": Dual, "pj_admm": PjAdmm}
PATIENCE = 10  # rounds between two attempts to prove that there is no schedule
COST_SHARE = 0.3  # of the tolerance: what the breaches and the slack on priced limits may be worth
# The papers stop once no angle (rad) or voltage (pu) changes by more than this: DC, linear AC.
PAPER_RULE = {False: 1e-2, True: 1e-3}


@dataclass(frozen=True, eq=False)
class Agreement:
    converged: bool
    schedule: Floats  # (entry, step)
    values: list[dict[str, Floats]]  # of each bidder
    rounds: tuple[Round, ...]
    lower_bound: float  # money over the horizon
    paper_rule_round: int | None


def negotiate(
    name: str,
    floor: Floor,
    start: Floats,
    price_scale: float,
    algorithm: AlgorithmSettings,
    observer: Observer | None,
) -> Agreement:
    """From the schedule `start` and the coupling's multipliers. Raises `InfeasibleError`."""
    coupling, horizon, tolerance = floor.coupling, floor.plans[0].horizon, algorithm.tolerance
    lines, rounds = coupling.lines, list[Round]()
    rules = RULES[algorithm.name](floor, start, price_scale, tolerance, algorithm.accelerated)
    converged, rule_round, earlier, voltages = False, None, coupling.multiplier, np.array(np.inf)
    while not converged and len(rounds) < algorithm.max_rounds:
        began, trade = time.perf_counter(), rules.round()
        x, breach = trade.schedule, coupling.breach(trade.schedule)
        unsettled = abs(float(np.vdot(coupling.multiplier, coupling.excess(x))))
        unsettled /= COST_SHARE * money_scale(trade.cost, coupling.price(), x)
        primal = max(trade.primal_residual, breach, unsettled)
        converged = max(primal, trade.dual_residual) <= tolerance
        rounds.append(
            Round(
                number=len(rounds) + 1,
                primal_residual=primal,
                dual_residual=trade.dual_residual,
                cost=trade.cost * horizon.step_hours,
                inner_rounds=0,
                mean_price=tuple(np.split(coupling.bus_prices(), 3)[0].mean(axis=0)),
                critical_seconds=floor.critical_seconds(time.perf_counter() - began),
                critical_exchanges=1,
            )
        )
        if observer:
            observer(rounds[-1])
        if rule_round is None:
            state, before = lines.state(coupling.withdrawal(x)), voltages
            voltages = np.r_[lines.angle_rad(state), np.nan_to_num(lines.voltage_pu(state))]
            if np.abs(voltages - before).max() <= PAPER_RULE[lines.is_ac]:
                rule_round = len(rounds)
        if len(rounds) % PATIENCE == 0 and breach > tolerance:
            drift, earlier = coupling.multiplier - coupling.padded(earlier), coupling.multiplier
            if missed := proven_shortfall(floor, drift, x, price_scale, tolerance):
                raise no_schedule(name, horizon, *missed)
    values, bound = rules.values(), floor.lower_bound() * horizon.step_hours
    return Agreement(converged, x, values, tuple(rounds), bound, rule_round)
