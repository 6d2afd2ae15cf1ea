"""Aggregators and company answer each other until nobody moves, or the answers repeat."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hierarchy.coordination.solution import Round
from hierarchy.studies.trading.market import Market, Trades
from hierarchy.studies.trading.problems import Problems


@dataclass(frozen=True, eq=False)
class Alternation:
    """`history` has each round's trades once the aggregators have answered, so all are feasible."""

    history: tuple[Trades, ...]
    rounds: tuple[Round, ...]
    converged: bool
    cycle: int | None = None  # the number of rounds after which the company's decisions recur


def alternate(
    market: Market,
    *,
    tolerance: float,
    max_rounds: int,
    observer: Callable[[Round], None] | None = None,
) -> Alternation:
    """Start with no sales by the company. Converged, each side's decision is its best answer."""
    problems = Problems(market)
    history: list[Trades] = []
    rounds: list[Round] = []
    retail_mw, buying = np.zeros_like(market.limit_mw), None
    for number in range(1, max_rounds + 1):
        trades = problems.aggregators(retail_mw, buying)
        answer = problems.company(trades)
        cost = float(trades.aggregator_cost.sum()) + trades.company_cost
        history.append(trades)
        rounds.append(Round(number, *_change(trades, answer), cost=cost, inner_rounds=0))
        if observer is not None:
            observer(rounds[-1])
        for back, earlier in enumerate(reversed(history), start=1):
            sales, states = _change(earlier, answer)
            if sales <= tolerance and states == 0:
                cycle = None if back == 1 else back
                return Alternation(tuple(history), tuple(rounds), cycle is None, cycle)
        retail_mw, buying = answer.retail_mw, answer.buying
    return Alternation(tuple(history), tuple(rounds), converged=False)


def _change(before: Trades, after: Trades) -> tuple[float, float]:
    """The largest change in a sale, over that user's limit, and the share of states that flip."""
    limit_mw = before.market.limit_mw.max(axis=1, keepdims=True)
    change = np.abs(after.retail_mw - before.retail_mw) / np.where(limit_mw > 0, limit_mw, 1.0)
    return float(change.max()), float((before.buying != after.buying).mean())
