"""What the papers' experiments share: their command line, and their tables and figures."""

import argparse
import csv
import html
import json
import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from plotly.offline import get_plotlyjs
from plotly.subplots import make_subplots

from hierarchy import GridnestError, run

Curves = Mapping[str, Any]  # by name, one value for each point of the x axis


class Sheet:
    """One part's tables and figures: `<part>.html`, a CSV file for each table, and the screen."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name, self._blocks, self._tables = folder, name, list[str](), 0

    def table(self, title: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        self._tables += 1
        cells = [list(map(str, row)) for row in (header, *rows)]
        path = self._folder / f"{self._name}-{self._tables}.csv"
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(cells)
        print(f"\n{title}", *(f"| {' | '.join(row)} |" for row in cells), sep="\n", flush=True)
        body = "".join("<tr>" + "".join(f"<td>{html.escape(c)}" for c in row) for row in cells)
        self._add(title, f"<table border=1 cellpadding=5 rules=all>{body}</table>")

    def figure(
        self, title: str, x: Any, panels: Mapping[str, Curves], unit: str, *, log: bool = False
    ) -> None:
        """Panels side by side. A name has the same colour in each."""
        figure = make_subplots(cols=len(panels), subplot_titles=list(panels))
        colours, names = figure.layout.template.layout.colorway, list[str]()
        for column, curves in enumerate(panels.values(), 1):
            for name, y in curves.items():
                is_new = name not in names
                names += [name] * is_new
                line = {"color": colours[names.index(name) % len(colours)]}
                style = {"name": name, "legendgroup": name, "showlegend": is_new, "line": line}
                figure.add_scatter(x=x, y=np.asarray(y), row=1, col=column, **style)
        figure.update_layout(template="simple_white", height=380, yaxis_title=unit)
        figure.update_yaxes(type="log" if log else "linear", exponentformat="e")
        self._add(title, figure.to_html(full_html=False, include_plotlyjs=False))

    def _add(self, title: str, block: str) -> None:
        self._blocks.append(f"<h2>{html.escape(title)}</h2>{block}")
        head = '<!doctype html><meta charset="utf-8"><script src="plotly.min.js"></script>'
        page = f'{head}<body style="font-family:sans-serif">{"".join(self._blocks)}'
        (self._folder / f"{self._name}.html").write_text(page, "utf-8")


Part = Callable[[Sheet, argparse.Namespace], None]


def parser_of(doc: str, parts: Mapping[str, Part]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=doc, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("out", type=Path, help="the folder for tables and figures")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--quick", action="store_true", help="tiny cases, to see that it runs")
    return parser


def run_parts(parts: Mapping[str, Part], args: argparse.Namespace) -> None:
    logging.getLogger("gridnest").setLevel(logging.ERROR)  # every linear schedule gets a warning
    args.out.mkdir(parents=True, exist_ok=True)
    (args.out / "plotly.min.js").write_text(get_plotlyjs(), "utf-8")
    try:
        for name in args.parts:
            parts[name](Sheet(args.out, name), args)
    except GridnestError as error:
        raise SystemExit(str(error)) from None


def with_summary(*overrides: str, **options: Any) -> xr.Dataset:
    """A run whose summary is in `attrs`, parsed."""
    result = run(list(overrides), **options)
    return result.assign_attrs(summary=json.loads(result.attrs["summary"]))


def converged(*overrides: str, **options: Any) -> xr.Dataset:
    result = with_summary(*overrides, **options)
    if result.attrs["status"] != "converged":
        raise SystemExit(f"This run has not converged: {' '.join(overrides)}")
    return result
