"""Projects the time model from measured runs of `topology=scale` to 100,000 feeders.

    python -m experiments.projection outputs/projection [--feeders 25 100 400] [override ...]

The time model gives every operator a machine. Per outer round, what the one TSO does for all its
feeders is fitted as a + b·N, and what waits for the slowest of N feeders as a + b·ln N. The number
of outer rounds is held at the largest that was measured.

Two terms that the paper's model leaves out are added, because they grow with N: the CPU time of the
coordinator, measured in the driver, and the time of the feeders' messages on the TSO's one link.
"""

import argparse
import json
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq, nnls

from hierarchy.config import load_settings
from hierarchy.results.console import Console, Table
from hierarchy.runtime.session import ray_session
from hierarchy.settings.runtime import RuntimeSettings
from hierarchy.studies.execute import execute

PROJECTED = (1_000, 10_000, 100_000)
LINK_BYTES_PER_SECOND = 1e9 / 8
SLOWEST_FEEDER, AT_THE_TSO = ("latency", "feeder solves"), ("TSO solve", "coordinator", "link")

Run = dict[str, float]  # `feeders`, `rounds`, and the seconds of each term over all rounds


class _Meter(Console):
    def __init__(self) -> None:
        super().__init__()
        self.cpu_seconds: list[float] = []

    def progress(self, round: Any, label: str = "") -> None:
        self.cpu_seconds.append(time.process_time())


def measure(feeders: int, overrides: Sequence[str] = ()) -> Run:
    scale = ["topology=scale", f"topology.feeders={feeders}", "network.transmission=dc"]
    meter = _Meter()
    summary = execute(load_settings([*scale, "runtime=ray", *overrides]), console=meter).summary
    if summary["status"] != "converged":
        raise SystemExit(f"The run with {feeders} feeders did not converge.")
    model, rounds = summary["time_model"], summary["rounds"]["outer"]
    tso_seconds = model["tiers"]["tso"]["solve_seconds"]
    return {
        "feeders": feeders,
        "rounds": rounds,
        "latency": model["exchanges"] * model["latency_seconds"],
        "feeder solves": model["solve_seconds"] - tso_seconds,
        "TSO solve": tso_seconds,
        "coordinator": rounds * float(np.median(np.diff(meter.cpu_seconds))),
        "link": model["tiers"]["dso"]["bytes"] / LINK_BYTES_PER_SECOND,
    }


def fit(runs: Sequence[Run]) -> Callable[[float], Run]:
    """The run that is expected at any number of feeders."""
    sizes, rounds = (np.array([run[key] for run in runs], float) for key in ("feeders", "rounds"))
    laws = dict.fromkeys(SLOWEST_FEEDER, np.log) | dict.fromkeys(AT_THE_TSO, np.asarray)
    weights = {
        term: nnls(np.c_[np.ones(len(runs)), law(sizes)], [run[term] for run in runs] / rounds)[0]
        for term, law in laws.items()
    }
    return lambda feeders: {
        "feeders": feeders,
        "rounds": int(rounds.max()),
        **{t: float(rounds.max() * weights[t] @ (1, law(feeders))) for t, law in laws.items()},
    }


def first_bottleneck(expected: Callable[[float], Run]) -> tuple[str, float] | None:
    """Where the TSO's side takes as long as the slowest feeder's, and its largest term there."""

    def excess(feeders: float) -> float:
        run = expected(feeders)
        return sum(run[term] for term in AT_THE_TSO) - sum(run[term] for term in SLOWEST_FEEDER)

    if excess(PROJECTED[-1]) < 0:
        return None
    feeders = 1.0 if excess(1) >= 0 else brentq(excess, 1, PROJECTED[-1])
    return max(AT_THE_TSO, key=expected(feeders).__getitem__), feeders


def _table(title: str, runs: Sequence[Run]) -> Table:
    terms = (*SLOWEST_FEEDER, *AT_THE_TSO)
    rows = [
        (
            *(f"{run[key]:,}" for key in ("feeders", "rounds")),
            *(f"{run[term]:,.2f}" for term in terms),
            f"{sum(run[term] for term in terms):,.1f}",
        )
        for run in runs
    ]
    return Table(title, rows, ("feeders", "rounds", *terms, "total"))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--feeders", type=int, nargs="+", default=[25, 100, 400])
    given = parser.parse_intermixed_args(arguments)
    if len(set(given.feeders)) < 2:
        parser.error("--feeders needs at least two sizes")
    given.folder.mkdir(parents=True, exist_ok=True)
    with ray_session(RuntimeSettings(name="ray")):
        measured = [measure(feeders, given.overrides) for feeders in given.feeders]
    expected = fit(measured)
    projected, bottleneck = list(map(expected, PROJECTED)), first_bottleneck(expected)
    for table in (
        _table("Time model of measured runs, in seconds", measured),
        _table("PROJECTION, not measured, in seconds", projected),
    ):
        print(table.title, *table.lines(), sep="\n", end="\n\n")
    if bottleneck:
        term, feeders = bottleneck
        print(
            f"First bottleneck: {term}. The TSO's side is half the time at {feeders:,.0f} feeders."
        )
    else:
        print(f"The slowest feeder sets the pace up to {PROJECTED[-1]:,} feeders.")
    record = {"measured": measured, "projected": projected, "first_bottleneck": bottleneck}
    (given.folder / "projection.json").write_text(json.dumps(record, indent=2))


if __name__ == "__main__":
    main()
