"""Prices by tier, along feeders and by bus."""

import numpy as np

from hierarchy.results.report import draw
from hierarchy.results.report.blocks import Blocks, Chart
from hierarchy.results.report.feeders import along_feeders
from hierarchy.results.report.result import Result
from hierarchy.results.report.words import count, money
from stochastic.arrays import Ints

_MOST_ROWS = 120
SPREAD = "Lines are the median bus, and bands reach from the lowest to the highest."


def by_tier(result: Result, name: str, unit: str) -> draw.Spec:
    values = result[name]
    tiers = [tier for tier in result.tiers("bus") if np.isfinite(values[:, tier[1]]).any()]
    traces = [
        t for n, buses, colour in tiers for t in result.steps.spread(n, values[:, buses], colour)
    ]
    return result.steps.figure(traces, unit)


def prices(result: Result) -> Blocks:
    if not result.has("price", "bus_grid"):
        return
    price = result["price"]
    caption = f"From {money(np.nanmin(price))} to {money(np.nanmax(price))} per MWh. {SPREAD}"
    yield Chart("prices", "Prices by tier", caption, by_tier(result, "price", "per MWh"))
    if along := along_feeders(result, "price", "per MWh"):
        caption = f"Losses tilt the price, and a binding limit makes it jump. {along[1]}"
        yield Chart("prices_along_feeders", "Prices along feeders", caption, along[0])
    yield _by_bus(result)
    if result.has("reactive_price") and np.nanmax(np.abs(result["reactive_price"])) > 1e-4:
        figure = by_tier(result, "reactive_price", "per Mvarh")
        yield Chart("reactive_prices", "Reactive prices by tier", SPREAD, figure)


def _by_bus(result: Result) -> Chart:
    price, names = result["price"], result["bus"]
    priced = np.isfinite(price).any(axis=0)
    buses = np.flatnonzero(priced & result.tiers("bus")[0][1])
    scope = "the top grid's " if result.size("grid") > 1 else ""
    if len(buses) < 2:
        buses, scope = np.flatnonzero(priced), ""
    rows: Ints = buses
    caption = f"At {scope}{count(len(buses), 'bus')}."
    if len(buses) > _MOST_ROWS:
        ranked = buses[np.argsort(-np.nanmean(price[:, buses], axis=0))]
        rows = ranked[np.linspace(0, len(buses) - 1, _MOST_ROWS).round().astype(int)]
        caption = (
            f"At {_MOST_ROWS} of {scope}{len(buses):,} buses, from the dearest to the cheapest."
        )
    if len(price) > 1:
        figure = result.steps.heat_map(names[rows].tolist(), price[:, rows], "per MWh")
    else:
        trace = draw.line(
            "Price",
            draw.BLUE,
            mode="markers",
            y=draw.numbers(price[0, rows]),
            text=[draw.label(name) for name in names[rows]],
            hovertemplate="%{text}: %{y}<extra></extra>",
        )
        figure = draw.figure([trace], draw.named_axis(names[rows].tolist()), draw.axis("per MWh"))
    return Chart("prices_by_bus", "Prices by bus", caption, figure)
