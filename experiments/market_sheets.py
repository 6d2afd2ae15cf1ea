"""What the experiments of the market papers share: their histories, runs and figures."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from experiments.sheets import Curves, Part, Sheet, converged, parser_of

ONTARIO = {
    "load": ("load_history", "PUB_Demand_2016.csv", "Ontario Demand"),
    "solar": ("solar.history", "prod2016.csv", "SOLAR"),
    "wind": ("wind.history", "prod2016.csv", "WIND"),
}


def market_parser(doc: str, parts: Mapping[str, Part]) -> argparse.ArgumentParser:
    parser = parser_of(doc, parts)
    parser.add_argument(
        "--ontario", type=Path, help="the folder of PUB_Demand_2016.csv and prod2016.csv"
    )
    parser.add_argument("--systems", nargs="+", help="only these systems in the tables by size")
    return parser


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
    return converged(*overrides, f"market.benchmark={benchmark}", **options)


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
