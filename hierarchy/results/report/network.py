"""Voltages and line loading against their limits."""

import numpy as np

from gridnest_data.arrays import Bools, Floats
from hierarchy.results.audit_measures import OVERLOAD_PERCENT, VOLTAGE_PU
from hierarchy.results.report import draw
from hierarchy.results.report.blocks import Blocks, Chart, Message
from hierarchy.results.report.buses import SPREAD, by_bus, by_tier, split
from hierarchy.results.report.feeders import along_feeders
from hierarchy.results.report.result import Result
from hierarchy.results.report.words import amount, count

_MOST_BUSES = 20
_MOST_BRANCHES = 12


def voltages_and_loading(result: Result) -> Blocks:
    if not result.has("bus_grid"):
        return
    if result.has("voltage"):
        yield from _voltages(result)
    elif result.study != "check":
        yield Message("The flow model has no voltages. The audit checks those of an AC power flow.")
    if result.has("loading"):
        yield from _loading(result)
    elif result.has("flow"):
        yield _largest_flows(result)


def usual_limits(result: Result, buses: Bools) -> list[draw.Spec]:
    """A line at the most common lower limit of these buses, and one at the upper."""
    rules = []
    for name in ("voltage_min", "voltage_max"):
        limits, counts = np.unique(result[name][buses], return_counts=True)
        if len(limits) and 0.5 < limits[counts.argmax()] < 1.5:
            rules.append(draw.rule(limits[counts.argmax()]))
    return rules


def _voltages(result: Result) -> Blocks:
    low, _, high = draw.extremes(result["voltage"], 0)
    margin = np.minimum(low - result["voltage_min"], result["voltage_max"] - high)
    fed = (
        np.isfinite(result["bus_distance"])
        if result.has("bus_distance")
        else np.zeros(len(low), bool)
    )
    if fed.any():  # the tap changer's set-point outranks a substation's limits
        margin[fed & (result["bus_upstream"] < 0)] = np.nan
    outside = int((margin < -VOLTAGE_PU).sum())
    verdict = (
        f"{count(outside, 'bus')} outside the limits."
        if outside
        else "No bus is outside its limits."
    )
    extent = f"From {np.nanmin(low):.4f} to {np.nanmax(high):.4f} pu."
    if result.size("time") > 1:
        figure, extent = by_tier(result, "voltage", "pu"), f"{extent} {SPREAD}"
    else:
        figure = by_bus(result, "voltage", "pu")
    figure["layout"]["shapes"] = usual_limits(result, np.isfinite(low))
    caption = f"{extent} Dashes mark the most common limits."
    yield Chart("voltages", f"Voltages {split(result)}", caption, figure)
    if along := along_feeders(result, "voltage", "pu"):
        along[0]["layout"]["shapes"] = usual_limits(result, fed)
        yield Chart("voltages_along_feeders", "Voltages along feeders", along[1], along[0])
    if np.isfinite(margin).any():
        yield Chart(
            "voltage_margins",
            "Buses nearest to a voltage limit",
            f"{verdict} Each bar is a bus's range over the horizon, between its own limits.",
            _margins(result, low, high, margin),
        )


def _margins(result: Result, low: Floats, high: Floats, margin: Floats) -> draw.Spec:
    buses = draw.largest(-margin, _MOST_BUSES)
    names = result["bus"][buses].tolist()
    hover: draw.Spec = {
        "text": [draw.label(name) for name in names],
        "hovertemplate": "%{text}: %{y}",
    }
    colours = np.where(margin[buses] < -VOLTAGE_PU, draw.RED, draw.BLUE).tolist()
    links = np.column_stack([low[buses], high[buses], np.full(len(buses), np.nan)]).ravel()
    x = np.repeat(np.arange(len(buses)), 3).tolist()
    traces = [
        draw.line(
            "Range",
            draw.faint(draw.BLUE, 0.35),
            width=6,
            x=x,
            y=draw.numbers(links),
            hoverinfo="skip",
        )
    ]
    tick = {"symbol": "line-ew", "size": 12, "line": {"color": draw.RED, "width": 1.5}}
    for name, values, marker in (
        ("Lowest", low, {"color": colours}),
        ("Highest", high, {"color": colours}),
        ("Lower limit", result["voltage_min"], tick),
        ("Upper limit", result["voltage_max"], tick),
    ):
        shown = (
            np.where(np.abs(values[buses] - 1) < 0.5, values[buses], np.nan)
            if marker is tick
            else values[buses]
        )
        traces.append(
            draw.line(
                name, draw.BLUE, mode="markers", marker=marker, y=draw.numbers(shown), **hover
            )
        )
    return draw.figure(
        traces, draw.named_axis(names, _MOST_BUSES), draw.axis("pu"), showlegend=False
    )


def _branch_names(result: Result, rows: Floats) -> list[str]:
    ends = zip(result["branch_from"][rows], result["branch_to"][rows], strict=True)
    return [f"{start} → {end.rpartition('/')[2]}" for start, end in ends]


def _loading(result: Result) -> Blocks:
    percent = 100 * result["loading"]
    peak = draw.extremes(percent, 0)[2]
    limit = 100 + OVERLOAD_PERCENT
    if result.size("time") > 1:
        traces = [
            result.steps.stair(name, draw.extremes(percent[:, rows], 1)[2], colour)
            for name, rows, colour in result.tiers("branch")
            if np.isfinite(peak[rows]).any()
        ]
        figure = result.steps.figure(
            traces, "% of rating", range=[0, 1.08 * max(100, np.nanmax(peak))]
        )
        figure["layout"]["shapes"] = [draw.rule(100)]
        caption = "The most loaded branch of each tier, by apparent power in an AC power flow."
        yield Chart("loading", "Line loading over time", caption, figure)
    rows = draw.largest(peak, _MOST_BRANCHES)
    colours = np.select([peak[rows] > limit, peak[rows] > 99], [draw.RED, draw.ORANGE], draw.BLUE)
    figure = draw.bars(
        _branch_names(result, rows),
        {"Peak": (peak[rows], colours.tolist())},
        "% of rating",
        shapes=[draw.rule(100, "y")],
    )
    over, full = int((peak > limit).sum()), int(((peak > 99) & (peak <= limit)).sum())
    caption = (
        f"The highest of {count(int(np.isfinite(peak).sum()), 'rated branch')} reaches "
        f"{amount(np.nanmax(peak), '%')}. Overloaded: {over or 'none'}. "
        f"Within 1% of the rating: {full or 'none'}."
    )
    yield Chart("loaded_branches", "Most loaded branches", caption, figure)


def _largest_flows(result: Result) -> Chart:
    peak = draw.extremes(np.abs(result["flow"]), 0)[2]
    rows = draw.largest(peak, _MOST_BRANCHES)
    figure = draw.bars(_branch_names(result, rows), {"Peak": (peak[rows], draw.BLUE)}, "MW")
    rated = np.isfinite(result["branch_rating"]).any()
    caption = (
        "No AC power flow was solved, so loadings are unknown."
        if rated
        else "No branch has a rating."
    )
    return Chart("largest_flows", "Largest flows", caption, figure)
