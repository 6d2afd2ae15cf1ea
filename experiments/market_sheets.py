"""What the experiments of the market papers share: their command line, runs and output."""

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
ONTARIO = {
    "load": ("load_history", "PUB_Demand_2016.csv", "Ontario Demand"),
    "solar": ("solar.history", "prod2016.csv", "SOLAR"),
    "wind": ("wind.history", "prod2016.csv", "WIND"),
}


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
    parser.add_argument(
        "--ontario", type=Path, help="the folder of PUB_Demand_2016.csv and prod2016.csv"
    )
    parser.add_argument("--systems", nargs="+", help="only these systems in the tables by size")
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


def quoted(path: Path) -> str:
    return "'{}'".format(str(path).replace("'", "\\'"))


def history(args: argparse.Namespace, *sources: str) -> list[str]:
    """Overrides for 1 to 21 November 2016 in Ontario, if its files were given."""
    if args.ontario is None:
        return []
    files = (
        f"market.{key}={{file:{quoted(args.ontario / file)},column:'{column}'}}"
        for key, file, column in map(ONTARIO.__getitem__, sources)
    )
    return ["market.history_from=2016-11-01", "market.history_to=2016-11-21", *files]


def cleared(*overrides: str, benchmark: bool = False, **options: Any) -> xr.Dataset:
    """A converged run. Its summary is in `attrs`, parsed."""
    result = run([*overrides, f"market.benchmark={benchmark}"], **options)
    if result.attrs["status"] != "converged":
        raise SystemExit(f"This run has not converged: {' '.join(overrides)}")
    return result.assign_attrs(summary=json.loads(result.attrs["summary"]))


def against_paper(sheet: Sheet, result: xr.Dataset, theirs: Mapping[str, str]) -> None:
    """The market beside its benchmark, and the changes that the paper reports, by our keys."""
    market = result.summary["market"]
    if "benchmark" not in market:
        raise SystemExit("\n".join(result.summary["warnings"]))
    rows = [
        (key, f"{market[key]:,.3f}", f"{old:,.3f}", f"{change:+.1f}%", theirs.get(key, ""))
        for key, old in market["benchmark"].items()
        if (change := market["change_percent"][key]) is not None
    ]
    sheet.table("Against the benchmark", ("", "market", "benchmark", "change", "paper"), rows)


def with_benchmark(result: xr.Dataset, name: str, labels: Sequence[str]) -> dict[str, Curves]:
    """A panel for each label of a variable."""
    own, other, dimension = result[name], result[f"benchmark_{name}"], result[name].dims[1]
    return {
        label: {"market": own.sel({dimension: label}), "benchmark": other.sel({dimension: label})}
        for label in labels
    }


def offers(result: xr.Dataset) -> xr.Dataset:
    """The renewable plants alone."""
    return result.isel(generator=(result.generator_kind == "renewable").values)


def draw_offers(sheet: Sheet, title: str, result: xr.Dataset) -> None:
    plants = offers(result)
    names = ("generation", "history_min", "history_mean", "history_max", "actual_output")
    panels = {
        plant: {name: plants[name].sel(generator=plant) for name in names if name in plants}
        for plant in plants.generator.values[[0, -1]]
    }
    sheet.figure(title, result.time.values, panels, "MW")


def draw_sweep(sheet: Sheet, title: str, results: Mapping[str, xr.Dataset]) -> None:
    """The first and last plant's offers in each result, and a table of all plants' totals."""
    plants = {name: offers(result) for name, result in results.items()}
    first = next(iter(plants.values()))
    panels = {
        plant: {name: each.generation.sel(generator=plant) for name, each in plants.items()}
        for plant in first.generator.values[[0, -1]]
    }
    sheet.figure(title, first.time.values, panels, "offer, MW")
    hours = first.step_minutes / 60
    rows = [
        (
            name,
            f"{hours * float(each.generation.sum()):,.2f}",
            f"{hours * float(each.shortage.sum()):,.2f}",
            f"{float(each.penalty_price.mean()):,.2f}",
        )
        for name, each in plants.items()
    ]
    sheet.table(title, ("", "offered, MWh", "at risk, MWh", "mean penalty per MWh"), rows)
