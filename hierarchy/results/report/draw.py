"""Plotly figures as plain dictionaries, in one style. Every name passes through `label`."""

import html
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridnest_data.arrays import Floats

Spec = dict[str, Any]

BLUE, ORANGE, GREEN, PURPLE = "#2563b0", "#e07b28", "#1f9a78", "#8659b5"
RED, GOLD, INK, GREY, RULE = "#cc3b45", "#d9ac2a", "#1c2733", "#8793a1", "#e8ecf1"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, "#4fb0d6", GOLD, "#d46a9f", "#7a8f3c")
_HEAT = ("#f3f7fb", "#b5d3ea", "#5f9fd0", BLUE, "#142f5c")
_SIGNED = (BLUE, "#f6f7f9", ORANGE)
_FONT = "Inter, system-ui, -apple-system, 'Segoe UI', Roboto, sans-serif"
_AXIS = {"gridcolor": RULE, "zerolinecolor": "#c9d1db", "linecolor": RULE, "automargin": True}
_DIGITS = {"exponentformat": "e", "minexponent": 7, "separatethousands": True}


def label(name: object, most: int = 70) -> str:
    """Plotly reads tags, `$` formulas and `%{}` fields in its texts, so none may be left."""
    text = re.sub(r"[\x00-\x1f\x7f]", " ", str(name))
    if len(text) > most:
        text = f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"
    return html.escape(text, quote=False).replace("$", "&#36;").replace("%{", "&#37;{")


def numbers(values: Any, digits: int = 6) -> Any:
    """Nested lists with None for NaN, rounded so that solver noise does not fill an axis."""
    values = np.asarray(values, dtype=float)
    known = np.isfinite(values)
    size = np.abs(values[known]).max(initial=0.0)
    decimals = digits - 1 - int(np.floor(np.log10(size))) if size else 0
    return np.where(known, np.round(values, min(decimals, 300)) + 0.0, np.array(None)).tolist()


def faint(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def colour_of(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def extremes(values: Floats, axis: int) -> tuple[Floats, Floats, Floats]:
    """The least, the median and the most, passing over NaN."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # where all is NaN, so is the answer
        middle = np.nanmedian if np.isnan(values).any() else np.median
        return np.nanmin(values, axis), middle(values, axis), np.nanmax(values, axis)


def largest(sizes: Floats, most: int) -> Any:
    """The positions of the largest sizes that are not NaN, largest first."""
    return np.argsort(-sizes, kind="stable")[: min(most, int((~np.isnan(sizes)).sum()))]


def axis(title: str = "", **more: Any) -> Spec:
    return _AXIS | _DIGITS | {"title": {"text": title, "standoff": 8, "font": {"size": 12}}} | more


def rounds_axis(title: str, rounds: int) -> Spec:
    return axis(title, showgrid=False, zeroline=False, **({"dtick": 1} if rounds < 9 else {}))


def figure(traces: Iterable[Spec], x: Spec, y: Spec, **layout: Any) -> Spec:
    legend = {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"}
    style = {
        "template": {},
        "font": {"family": _FONT, "size": 12, "color": "#4a5766"},
        "height": 320,
        "margin": {"l": 8, "r": 16, "t": 12, "b": 8},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "legend": legend,
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "font": {"color": INK}, "namelength": -1},
        "xaxis": x,
        "yaxis": y,
    }
    return {"data": list(traces), "layout": style | layout}


def line(name: str, colour: str, dash: str = "solid", width: float = 2.2, **more: Any) -> Spec:
    stroke = {"color": colour, "width": width, "dash": dash}
    return {"type": "scatter", "mode": "lines", "name": label(name, 40), "line": stroke} | more


def rule(value: float, along: str = "x", colour: str = RED) -> Spec:
    """A dashed line across the plot, such as a limit."""
    across = "y" if along == "x" else "x"
    ends = {f"{along}ref": "paper", f"{along}0": 0, f"{along}1": 1}
    at = {f"{across}0": float(value), f"{across}1": float(value)}
    return {"type": "line", "line": {"color": colour, "width": 1.2, "dash": "dash"}} | ends | at


def bars(
    names: Sequence[object], groups: dict[str, tuple[Any, Any]], unit: str, **layout: Any
) -> Spec:
    """Horizontal bars, top down. `groups` has the values and the colour or colours of each."""
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": label(group),
            "x": numbers(values),
            "y": list(range(len(names))),
            "hovertext": [label(name) for name in names],
            "hovertemplate": "%{hovertext}: %{x:,.6~g}",
            "marker": {"color": colour},
        }
        for group, (values, colour) in groups.items()
    ]
    rows = named_axis(names, autorange="reversed")
    return figure(traces, axis(unit), rows, bargap=0.35, barcornerradius=3, **layout)


def named_axis(names: Sequence[object], most: int = 20, **more: Any) -> Spec:
    """Positions 0, 1, ... with names, of which two that were cut short may be alike."""
    shown = list(range(0, len(names), -(-len(names) // most) or 1))
    ticks: Spec = {"tickvals": shown, "ticktext": [label(names[row], 34) + " " for row in shown]}
    return axis(showgrid=False, zeroline=False, **ticks, **more)


@dataclass(frozen=True)
class Steps:
    """Traces over time. A value holds for its whole step, so each is drawn as a stair."""

    start: str
    step_ms: float
    title: str = ""

    def stair(self, name: str, values: Floats, colour: str, **more: Any) -> Spec:
        held = numbers(np.append(values, values[-1:]))
        trace = line(name, colour, x0=self.start, dx=self.step_ms, y=held, **more)
        trace["line"]["shape"] = "hv"
        return trace

    def level(self, name: str, values: Floats, colour: str, **more: Any) -> Spec:
        """A stock, such as energy, from the first step's start to the last one's end."""
        return line(name, colour, x0=self.start, dx=self.step_ms, y=numbers(values), **more)

    def layer(self, name: str, values: Floats, colour: str, stack: str = "up") -> Spec:
        fill = {"stackgroup": stack, "fillcolor": faint(colour, 0.78)}
        return self.stair(name, values, colour, width=0, **fill)

    def band(
        self, name: str, low: Floats, high: Floats, colour: str, *, stock: bool = False, **more: Any
    ) -> list[Spec]:
        draw = self.level if stock else self.stair
        shared = {"width": 0, "legendgroup": label(name)}
        fill = {"fill": "tonexty", "fillcolor": faint(colour, 0.16)}
        ends = [
            {"hovertemplate": f"{label(name)}, {end}: %{{y}}<extra></extra>"}
            for end in ("least", "most")
        ]
        return [
            draw(name, low, colour, showlegend=False, **shared, **ends[0]),
            draw(name, high, colour, **shared, **fill, **ends[1], **more),
        ]

    def spread(self, name: str, values: Floats, colour: str) -> list[Spec]:
        """The median of `values` (step, item), inside their range."""
        low, middle, high = extremes(values, 1)
        median = self.stair(name, middle, colour, legendgroup=label(name))
        return [*self.band(name, low, high, colour, showlegend=False), median]

    def figure(self, traces: Iterable[Spec], unit: str, **y: Any) -> Spec:
        x = axis(self.title, type="date", showgrid=False, ticks="outside", tickcolor=RULE)
        return figure(
            traces, x, axis(unit, hoverformat=",.5~g", **y), hovermode="x unified", showlegend=True
        )

    def heat_map(self, names: Sequence[object], values: Floats, unit: str) -> Spec:
        """`values` are (step, item). If they have both signs, zero is white."""
        low, high = np.nanmin(values), np.nanmax(values)
        signed = min(-low, high) > 0.02 * (high - low)
        shades = _SIGNED if signed else _HEAT
        middle = np.datetime64(self.start, "ms") + np.timedelta64(round(self.step_ms / 2), "ms")
        trace = {
            "type": "heatmap",
            "x0": str(middle),
            "dx": self.step_ms,
            "y": list(range(len(names))),
            "z": numbers(values.T, 5),
            "text": [[label(name)] * len(values) for name in names] if values.size < 2e4 else None,
            "hovertemplate": "%{text}<br>" * (values.size < 2e4) + "%{x}: %{z}<extra></extra>",
            "colorscale": [[i / (len(shades) - 1), shade] for i, shade in enumerate(shades)],
            "colorbar": {
                "thickness": 10,
                "outlinewidth": 0,
                "title": {"text": unit, "side": "right"},
            },
            **({"zmid": 0} if signed else {}),
        }
        x = axis(self.title, type="date", showgrid=False)
        return figure([trace], x, named_axis(names, 15, autorange="reversed"))
