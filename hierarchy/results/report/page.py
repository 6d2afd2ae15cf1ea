"""The report as one HTML file. This is the only place where a text meets markup."""

import base64
import hashlib
import json
import re
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from itertools import groupby, zip_longest
from urllib.parse import quote

from hierarchy.grid.flow.registry import FORMULATIONS
from hierarchy.results.report.blocks import Block, Chart, Message, Section, Table, Tiles
from hierarchy.results.report.result import Result
from hierarchy.results.report.words import count, phrase

_TITLES = {
    "dispatch": "Economic dispatch",
    "check": "Input check",
    "rolling": "Rolling horizon",
    "day_ahead_market": "Day-ahead market",
    "real_time_market": "Real-time market",
}
_FIGURE = re.compile(r"[-+]?[\d,.]+(e[-+]?\d+)?( ?(%|[A-Za-z]{1,7}))?|–|none|")


def page(result: Result, sections: list[Section]) -> str:
    title = _TITLES.get(result.study, phrase(result.study))
    if result.has("bus_grid"):
        title += f": {result['bus_grid'][0]}"
    charts = {b.name: b.figure for s in sections for b in s.blocks if isinstance(b, Chart)}
    own = files("hierarchy.results.report")
    sources = (
        [files("plotly") / "package_data" / "plotly.min.js", own / "page.js"] if charts else []
    )
    scripts = [source.read_text("utf-8") for source in sources]
    links = "".join(f'<a href="#{s.name}">{escape(s.title)}</a>' for s in sections)
    # Without `<`, no name can end the script element that holds the figures.
    figures = json.dumps(charts, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_policy(scripts)}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)} · gridnest</title>
<link rel="icon" href="data:,">
<style>{(own / "page.css").read_text("utf-8")}</style>
</head>
<body>
<nav><b>gridnest</b>{links}</nav>
<main>
<header><h1>{escape(title)}</h1><p>{escape(_scope(result))}</p></header>
<noscript><p class="message doubtful">The plots need JavaScript.</p></noscript>
{"".join(map(_section, sections))}
<footer>Made by gridnest {escape(str(result.summary.get("version", "")))}. Drag in a plot to zoom,
double-click to zoom out, and click a legend entry to hide it.</footer>
</main>
<script type="application/json" id="figures">{figures}</script>
{"".join(f"<script>{script}</script>" for script in scripts)}
</body>
</html>
"""


def _policy(scripts: list[str]) -> str:
    """The browser runs these scripts and no others, and fetches nothing."""
    digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests)
    return (
        f"default-src 'none'; script-src 'unsafe-eval' {allowed}; style-src 'unsafe-inline'; "
        "img-src data: blob:"
    )


def _scope(result: Result) -> str:
    if result.study == "sweep":
        return " × ".join(result.summary["points"][0]["swept"])
    parts = []
    if result.has("time") and result.study != "check":
        steps = count(result.size("time"), "step")
        parts.append(f"{steps} of {60 * result.step_hours:g} minutes from {result.times[0]}")
    nouns = ("grid", "bus", "generator", "microgrid", "aggregator")
    parts += [count(result.size(noun), noun) for noun in nouns if result.size(noun)]
    models = dict.fromkeys(result["grid_model"].tolist()) if result.has("grid_model") else {}
    if names := [FORMULATIONS[own].label for own in models if own in FORMULATIONS]:
        parts.append(" and ".join(names) + " power flow")
    return " · ".join(parts)


def _section(section: Section) -> str:
    parts = []
    for is_half, run in groupby(section.blocks, lambda block: not getattr(block, "wide", True)):
        blocks = list(run)
        # One that would stand alone in its row takes the whole row.
        parts += [
            _block(b, not is_half or (b is blocks[-1] and len(blocks) % 2 == 1)) for b in blocks
        ]
    heading = "" if section.name == "summary" else f"<h2>{escape(section.title)}</h2>"
    cards = f'<div class="cards">{"".join(parts)}</div>'
    return f'<section id="{section.name}">{heading}{cards}</section>\n'


def _block(block: Block, wide: bool) -> str:
    if isinstance(block, Message):
        return f'<p class="message wide {block.tone}">{escape(block.text)}</p>'
    if isinstance(block, Tiles):
        tiles = (
            f'<div class="tile {tile.tone}"><span>{escape(tile.name)}</span>'
            f"<b>{escape(tile.value)}</b><small>{escape(tile.remark)}</small></div>"
            for tile in block.tiles
        )
        return f'<div class="tiles wide">{"".join(tiles)}</div>'
    classes, title = "card" + " wide" * wide, escape(block.title)
    caption = f"<p>{escape(block.caption)}</p>" if block.caption else ""
    if isinstance(block, Chart):
        height = block.figure["layout"]["height"]
        plot = f'<div class="plot" data-figure="{block.name}" style="min-height:{height}px"></div>'
        content = f'<div class="scroll fills">{plot}</div>'
    else:
        content = f'<div class="scroll">{_table(block)}</div>'
        if block.folded:
            return (
                f'<details class="{classes}"><summary>{title}</summary>{caption}{content}</details>'
            )
    return f'<article class="{classes}"><h3>{title}</h3>{caption}{content}</article>'


def _table(table: Table) -> str:
    """Columns of figures are set to the right."""
    figures = [all(map(_FIGURE.fullmatch, cells)) for cells in zip(*table.rows, strict=True)]

    def row(cells: Sequence[str], tag: str, link: str = "") -> str:
        starts = (f'<{tag} class="figure">' if is_figure else f"<{tag}>" for is_figure in figures)
        texts = list(map(escape, cells))
        if link:
            texts[0] = f'<a href="./{quote(link)}">{texts[0]}</a>'
        joined = "".join(f"{s}{text}</{tag}>" for s, text in zip(starts, texts, strict=False))
        return f"<tr>{joined}</tr>"

    head = f"<thead>{row(table.header, 'th')}</thead>" if table.header else ""
    rows = zip_longest(table.rows, table.links, fillvalue="")
    body = "".join(row(cells, "td", link) for cells, link in rows)
    return f"<table>{head}<tbody>{body}</tbody></table>"
