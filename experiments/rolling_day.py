"""A day of rolling clearings: the baselines, the energy balance, and warm against cold starts.

    python experiments/rolling_day.py [OVERRIDE ...]

Without overrides it runs 24 hours on rbts.
"""

import argparse
import json
import time

from rich.console import Console
from rich.table import Table

from hierarchy import run

FIGURES = (
    "cost",
    "unmet_charging_mwh",
    "shed_load_mwh",
    "deviation_mwh",
    "violations",
    "overload_percent",
    "outer_rounds",
    "inner_rounds",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", help="as for the gridnest command")
    overrides = ["study=rolling", *parser.parse_args().overrides]
    began = time.process_time()
    warm = run(overrides)
    cold = run([*overrides, "rolling.warm_start=false", "rolling.baselines=[]"])
    summaries = [json.loads(result.attrs["summary"]) for result in (warm, cold)]
    columns = summaries[0]["rolling"] | {"planned, cold": summaries[1]["rolling"]["planned"]}

    table = Table("", *columns)
    for key in FIGURES:
        table.add_row(key, *(f"{round(own[key], 3):,}" for own in columns.values()))
    console = Console()
    console.print(table)
    console.print("status, warm and cold:", *(summary["status"] for summary in summaries))
    rounds = [result.window_rounds.sel(policy="planned").values for result in (warm, cold)]
    if rounds[1].any():
        console.print("outer rounds, warm:", *rounds[0].astype(int))
        console.print("outer rounds, cold:", *rounds[1].astype(int))
        console.print(f"warm over cold: {rounds[0].sum() / rounds[1].sum():.2f}")
    if "requested_charging" in warm:
        drawn = warm.charging * warm.attrs["step_minutes"] / 60
        left = (warm.requested_charging - drawn - warm.unmet_charging).cumsum("time")
        error = float(abs(left - warm.owed_charging).max())
        console.print(f"worst error in a microgrid's vehicle energy: {error:.1e} MWh")
    console.print(f"CPU time: {time.process_time() - began:.0f} s")


if __name__ == "__main__":
    main()
