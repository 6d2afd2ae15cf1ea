"""Compares gridnest with published results and with other tools. Exits with 1 on any miss.

    python experiments/validation.py --data DATA --out results/validation
    python experiments/validation.py matpower --quick

docs/validation.md says which public files DATA holds.
"""

import argparse
import csv
import logging
import sys
from collections.abc import Sequence
from pathlib import Path

import validation_published as published
import validation_tools as tools
from rich.console import Console
from rich.table import Table
from validation_runs import Row, Scope

PARTS = {
    "cases": published.every_case,
    "matpower": published.matpower,
    "areas": published.own_areas,
    "pglib": published.pglib,
    "pandapower": tools.pandapower,
    "opendss": tools.opendss,
    "itd": published.power_models_itd,
    "rts": published.rts_day,
}
NEED_DATA = ("pandapower", "opendss", "itd", "rts")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--data", type=Path, help="the folder of public sample files")
    parser.add_argument("--out", type=Path, help="a folder for a CSV table of each part")
    parser.add_argument("--quick", action="store_true", help="only the small cases")
    options = parser.parse_args(arguments)
    parts = options.parts or list(PARTS)
    if unknown := [part for part in parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]}")
    if options.data is None and (needy := [part for part in parts if part in NEED_DATA]):
        parser.error(f"--data is needed for {', '.join(needy)}")
    scope, missed = Scope((options.data or Path()).absolute(), options.quick), 0
    for part in parts:
        rows = list(PARTS[part](scope))
        missed += sum(not row.is_met for row in rows)
        show(part, rows)
        if options.out:
            options.out.mkdir(parents=True, exist_ok=True)
            with (options.out / f"{part}.csv").open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows([Row._fields, *rows])
    print(f"{missed} missed")
    return int(missed > 0)


def show(title: str, rows: list[Row]) -> None:
    table = Table("case", "quantity", "gridnest", "reference", "error", "allowed", "", title=title)
    for row in rows:
        numbers = zip(row[2:6], (".9g", ".9g", ".1e", ".0e"), strict=True)
        cells = ["" if value is None else format(value, form) for value, form in numbers]
        remark = " ".join(["MISSED"] * (not row.is_met) + [row.remark])
        table.add_row(row.case, row.quantity, *cells, remark)
    Console(width=160).print(table)


if __name__ == "__main__":
    logging.getLogger("gridnest").setLevel(logging.ERROR)
    sys.exit(main())
