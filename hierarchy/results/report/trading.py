"""The trades of `study=flexibility_trading`."""

import numpy as np

from hierarchy.results.report import draw
from hierarchy.results.report.blocks import Blocks, Chart, Tile, Tiles
from hierarchy.results.report.result import Result
from hierarchy.results.report.words import amount, count, money

_MOST_AGGREGATORS = 6
_MOST_USERS = 120


def trades(result: Result) -> Blocks:
    figures, steps = result.summary["trading"], result.steps
    parties = {"aggregator": "Aggregators'", "company": "Company's", "user": "End users'"}
    costs = [
        Tile(f"{name} cost", money(figures[f"{key}_cost"]), "negative is a gain")
        for key, name in parties.items()
    ]
    yield Tiles([Tile("Scenario", figures["scenario"], figures["loads"]), *costs])

    traces = [
        steps.stair(
            "Aggregators to company", result.total("aggregator_sale"), draw.PURPLE, width=5
        ),
        steps.stair("Company to users", result.total("retail_sale"), draw.ORANGE),
        steps.stair("Market to company", result["market_purchase"], draw.INK, dash="dot"),
    ]
    caption = (
        f"The company buys {amount(figures['market_purchase_mwh'], 'MWh')} on the real-time market "
        f"and sells {amount(figures['market_sale_mwh'], 'MWh')} there. Below zero, a trade goes "
        "the other way."
    )
    yield Chart("trades", "Who sells to whom", caption, steps.figure(traces, "MW"))
    yield _prices(result)

    scheduled = result.total("scheduled_load")
    traces = [
        steps.stair("Scheduled", scheduled, draw.GREY, dash="dot"),
        steps.stair("After trading", scheduled - result.total("flexibility"), draw.BLUE),
    ]
    caption = f"All {count(result.size('user'), 'end user')} together."
    yield Chart("traded_load", "Load", caption, steps.figure(traces, "MW"))

    moved_kw = 1000 * result["flexibility"]
    rows = np.sort(draw.largest(np.abs(moved_kw).sum(axis=0), _MOST_USERS))
    caption = "By how much each user's load falls below its schedule."
    if len(rows) < result.size("user"):
        caption += f" These {len(rows)} move most."
    if np.abs(moved_kw).max() > 1e-3:
        figure = steps.heat_map(result["user"][rows].tolist(), moved_kw[:, rows], "kW")
        yield Chart("flexibility", "Flexibility by user", caption, figure)


def _prices(result: Result) -> Chart:
    steps = result.steps
    traces = [steps.stair("Real-time market", result["market_price"], draw.INK, dash="dot")]
    if result.size("aggregator") > _MOST_AGGREGATORS:
        traces += steps.spread("Aggregators", result["aggregator_price"], draw.PURPLE)
    else:
        traces += [
            steps.stair(f"Aggregator {k + 1}", price, draw.colour_of(k), width=1.8)
            for k, price in enumerate(result["aggregator_price"].T)
        ]
    caption = (
        "Between the company and each aggregator. The company pays the low end of the price band, "
        "and charges the high end."
    )
    return Chart("trading_prices", "Prices", caption, steps.figure(traces, "per MWh"))


def alternation(result: Result) -> Blocks:
    rounds = result["round"].tolist()
    traces = [
        draw.line(name, colour, mode="lines+markers", x=rounds, y=draw.numbers(result[key]))
        for name, key, colour in (
            ("Aggregators", "round_aggregator_cost", draw.PURPLE),
            ("Company", "round_company_cost", draw.ORANGE),
        )
    ]
    figure = draw.figure(traces, draw.rounds_axis("round", len(rounds)), draw.axis("cost"))
    caption = "Aggregators and company answer each other until neither changes its decisions."
    yield Chart("cost_by_round", "Costs by round", caption, figure)
