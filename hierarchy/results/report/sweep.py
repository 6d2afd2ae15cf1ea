"""A sweep: its points side by side. Each has a report of its own."""

import json
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from hierarchy.results.report import draw
from hierarchy.results.report.blocks import Blocks, Chart, Message, Table, Tile, Tiles, Tone
from hierarchy.results.report.overview import notes
from hierarchy.results.report.result import Result
from hierarchy.results.report.words import amount, count, money, phrase, spelled

Point = dict[str, Any]

_AUDITS = {True: "Holds", False: "Does not hold", None: "–"}
_MOST_POINTS = 500
_MOST_MESSAGES = 5
_MOST_LINES = len(draw.COLOURS)
# Key of a point: the chart's title, and its unit.
_FIGURES = {
    "objective": ("Cost", "cost"),
    "rounds_outer": ("Outer rounds", "rounds"),
    "rounds_inner": ("Inner rounds", "rounds"),
    "seconds_solve": ("Solve time", "s"),
    "shed_mwh": ("Shed", "MWh"),
}
# Variable: the chart's title, its unit, and how the items of a step combine.
_OVER_TIME = {
    "price": ("Mean price", "per MWh", "mean"),
    "generation": ("Generation", "MW", "sum"),
    "charging": ("EV charging", "MW", "sum"),
}


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _label(swept: dict[str, Any]) -> str:
    return ", ".join(f"{key}={_text(value)}" for key, value in swept.items())


def _short(swept: dict[str, Any]) -> str:
    """For a legend."""
    return _label(swept) if len(swept) == 1 else ", ".join(map(_text, swept.values()))


def sweep_overview(result: Result) -> Blocks:
    points = result.summary["points"]
    statuses = Counter(point["status"] for point in points)
    converged = statuses.pop("converged", 0)
    others = ", ".join(f"{n:,} {status.replace('_', ' ')}" for status, n in statuses.items())
    tone: Tone = "bad" if not converged else "doubtful" if others else "good"
    tiles = [Tile("Converged", f"{converged:,} of {len(points):,}", others or "points", tone)]
    if costed := [p for p in points if p["status"] == "converged" and p["objective"] is not None]:
        for name, choose in (("Lowest cost", min), ("Highest cost", max)):
            point = choose(costed, key=lambda point: point["objective"])
            tiles.append(Tile(name, money(point["objective"]), _label(point["swept"])))
    if audits := [p["audit_holds"] for p in points if p.get("audit_holds") is not None]:
        tone = "good" if all(audits) else "bad"
        tiles.append(Tile("Audit", f"{sum(audits):,} of {len(audits):,}", "points hold", tone))
    yield Tiles([*tiles, Tile("Time", amount(result.summary["seconds"]["total"], "s"), "in all")])
    for point in [point for point in points if point["message"]][:_MOST_MESSAGES]:
        yield Message(f"{_label(point['swept'])}: {point['message']}", "bad")
    yield _points(points)
    yield from notes(result.summary)


def _points(points: list[Point]) -> Table:
    shown = points[:_MOST_POINTS]
    rows = [
        [
            str(number),
            *map(_text, point["swept"].values()),
            phrase(point["status"]),
            money(point["objective"]),
            amount(point.get("gap")),
            _AUDITS[point.get("audit_holds")],
            spelled(point["rounds_outer"], "count"),
            amount(point["seconds_total"], "s"),
        ]
        for number, point in enumerate(shown)
    ]
    caption = "A point's number leads to its own report."
    if len(shown) < len(points):
        caption += f" These are the first {len(shown):,}; summary.json has them all."
    header = ["Point", *points[0]["swept"], "Status", "Cost", "Gap", "Audit", "Rounds", "Time"]
    links = [point["folder"] and f"{point['folder']}/report.html" for point in shown]
    title = count(len(points), "point")
    return Table(title, header, rows, caption, wide=True, folded=len(rows) > 30, links=links)


def comparison(result: Result) -> Blocks:
    points = result.summary["points"]
    values = {
        key: list(dict.fromkeys(_text(point["swept"][key]) for point in points))
        for key in points[0]["swept"]
    }
    if not values:
        return
    numeric = {k for k in values if all(type(p["swept"][k]) in (int, float) for p in points)}
    along = max(values, key=lambda key: (len(values[key]), key in numeric))
    for name, (title, unit) in _FIGURES.items():
        known = [point for point in points if point[name] is not None]
        if any(abs(point[name]) > 5e-4 for point in known):
            figure = _against(known, name, unit, along, None if along in numeric else values[along])
            low, high = min(p[name] for p in known), max(p[name] for p in known)
            kind = {"cost": "money", "rounds": "count"}.get(unit, unit)
            caption = f"From {spelled(low, kind)} to {spelled(high, kind)}."
            if name == "objective" and low != high:
                caption += f" They differ by {amount(100 * (high - low) / max(-low, high), '%')}."
            if any(point["status"] != "converged" for point in known):
                caption += " A cross marks a point that did not converge."
            yield Chart(f"sweep_{name}", title, caption, figure)


def _against(
    points: list[Point], name: str, unit: str, along: str, ticks: list[str] | None
) -> draw.Spec:
    """A line for each combination of the other keys. `ticks` are the values that are no numbers."""

    def x(point: Point) -> float:
        value = point["swept"][along]
        return value if ticks is None else ticks.index(_text(value))

    lines = defaultdict(list)
    for point in sorted(points, key=x):
        lines[_short({k: v for k, v in point["swept"].items() if k != along})].append(point)
    is_crowded = len(lines) > _MOST_LINES
    traces = [
        draw.line(
            label,
            draw.colour_of(rank),
            mode="markers" if is_crowded or ticks else "lines+markers",
            x=[x(point) for point in own],
            y=[point[name] for point in own],
            marker={
                "size": 9,
                "symbol": ["circle" if p["status"] == "converged" else "x" for p in own],
            },
            text=[draw.label(_label(point["swept"])) for point in own],
            hovertemplate="%{text}: %{y:,.8~g}<extra></extra>",
        )
        for rank, (label, own) in enumerate(({"": points} if is_crowded else lines).items())
    ]
    places = sorted({x(point) for point in points})
    if ticks is not None:
        across = draw.named_axis(ticks, title=draw.label(along), range=[-0.5, len(ticks) - 0.5])
    else:
        across = draw.axis(draw.label(along), zeroline=False)
        across |= {"tickvals": places} if len(places) <= 8 else {}
        across |= {"type": "log"} if 0 < 50 * places[0] <= places[-1] else {}
    up = draw.axis(unit, rangemode="normal" if name == "objective" else "tozero")
    return draw.figure(traces, across, up, showlegend=len(traces) > 1)


def over_time(result: Result) -> Blocks:
    dataset, keys = result.dataset, json.loads(result.dataset.attrs["swept"])
    if not keys or result.size("time") < 2:
        return
    cells = np.argwhere(dataset["status"].values == "converged")
    shown = cells[np.linspace(0, len(cells) - 1, min(len(cells), _MOST_LINES)).round().astype(int)]
    caption = "Every point that converged."
    if len(shown) < len(cells):
        caption = f"{len(shown)} of the {len(cells):,} points that converged."
    for name, (title, unit, combine) in _OVER_TIME.items():
        traces = []
        for rank, cell in enumerate(shown if result.has(name) else ()):
            own = dataset[name][tuple(cell)].dropna("time", how="all")
            if own.size:  # points may differ in their steps, so each has its own times
                mean = getattr(own, combine)(own.dims[1])
                label = _short({key: own[key].item() for key in keys})
                traces.append(_stair(label, own["time"].values, mean.values, draw.colour_of(rank)))
        if traces:
            yield Chart(f"sweep_{name}", title, caption, result.steps.figure(traces, unit))


def _stair(name: str, times: Any, values: Any, colour: str) -> draw.Spec:
    step_ms = (times[1] - times[0]) / np.timedelta64(1, "ms") if len(times) > 1 else 3.6e6
    steps = draw.Steps(str(np.datetime_as_string(times[0], "s")), float(step_ms))
    return steps.stair(name, values, colour, width=1.8)
