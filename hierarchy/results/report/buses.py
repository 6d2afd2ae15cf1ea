"""A quantity of every bus, such as the price or the voltage, in one plot."""

import numpy as np

from hierarchy.results.report import draw
from hierarchy.results.report.result import Result

_MOST_BUSES = 400  # of a tier
SPREAD = "Lines are the median bus, and bands reach from the lowest to the highest."


def split(result: Result) -> str:
    """The end of such a plot's title."""
    if result.size("time") == 1:
        return "by bus"
    return "by tier" if result.size("grid") > 1 else "over time"


def by_tier(result: Result, name: str, unit: str) -> draw.Spec:
    values, traces = result[name], []
    for tier, buses, colour in result.tiers("bus"):
        if np.isfinite(values[:, buses]).any():
            traces += result.steps.spread(tier, values[:, buses], colour)
    return result.steps.figure(traces, unit)


def by_bus(result: Result, name: str, unit: str) -> draw.Spec:
    """For a single step: each tier's buses from the highest value to the lowest."""
    values, traces = result[name][0], []
    for tier, buses, colour in result.tiers("bus"):
        ranked = draw.largest(np.where(buses, values, np.nan), len(values))
        share = np.linspace(0, 1, min(len(ranked), _MOST_BUSES))
        rows = ranked[np.round(share * (len(ranked) - 1)).astype(int)]
        hover: draw.Spec = {
            "text": [draw.label(bus) for bus in result["bus"][rows]],
            "hovertemplate": "%{text}: %{y}<extra></extra>",
        }
        points = {"x": draw.numbers(100 * share), "y": draw.numbers(values[rows])}
        traces.append(draw.line(tier, colour, mode="markers", **points, **hover))
    x = draw.axis("% of buses, from the highest to the lowest", zeroline=False)
    return draw.figure(traces, x, draw.axis(unit), showlegend=len(traces) > 1)
