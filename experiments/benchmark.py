"""Decomposed and central solves side by side: rounds, time, peak memory and gap.

    python -m experiments.benchmark outputs/benchmark [--parts scale growth] [--quick]

Each run has a process of its own, and the kernels are compiled first. `solve` is the negotiation,
or the central solver's own time. Ratios are to the first row of a group. PyPSA is needed only for
its part.
"""

import argparse
import json
from collections.abc import Callable, Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from experiments import benchmark_pypsa
from experiments.metered import metered
from hierarchy.results.console import Table

CENTRAL, SOCP = "algorithm=central", "network.distribution=socp"
HEADER = ("", "outer", "inner", "solve, s", "total, s", "MB", "solve ratio", "MB ratio", "gap")


class Run(NamedTuple):
    label: str
    overrides: tuple[str, ...]
    same_problem: bool = True  # as the first run of its group, so that their costs compare
    module: str = "experiments.metered"


Groups = Iterator[list[Run]]


def homes(household_kw: float) -> tuple[str, ...]:
    return "topology.microgrids.ev_share=1", f"topology.microgrids.household_kw={household_kw}"


# Topologies that are not built in are in experiments/cases.
CONGESTED = {
    "rbts, a vehicle in every household": homes(6),
    "and twice the households": homes(3),
    "three times": homes(2),
    "2.4 times, exact fleets": (*homes(2.5), "aggregation=exact"),
    "voltage limits": ("topology=crowded_feeders",),
    "scarcity": ("topology=scarcity", "horizon.steps=6"),
    "batteries, 96 steps": (
        *("topology=home_batteries", "horizon.steps=96"),
        *("horizon.step_minutes=15", "horizon.start=2025-06-15T00:00"),
    ),
    "independent generators": ("hierarchy.independent_generator_mw=10",),
    "four areas alone": ("topology=four_areas", "horizon.steps=4"),
}


def scale_case(feeders: int, *more: str) -> tuple[str, ...]:
    return "topology=scale", f"topology.feeders={feeders}", "network.transmission=dc", *more


def congested(args: argparse.Namespace) -> Groups:
    """Where limits bind, against the central solve"""
    for name, case in CONGESTED.items():
        yield [Run(f"{name}: central", (*case, CENTRAL)), Run("default", case)]
        if args.quick:
            return


def crowded(args: argparse.Namespace) -> Groups:
    """topology=scale with a vehicle in every household, against Clarabel"""
    feeders = 2 if args.quick else 300
    case = scale_case(feeders, SOCP, *homes(2.5))
    yield [Run(f"{feeders} feeders: Clarabel", (*case, CENTRAL)), Run("default", case)]


def depths(args: argparse.Namespace) -> Groups:
    """rbts at each depth"""
    steps = ["horizon.steps=2"] * args.quick
    yield [Run(f"depth {depth}", (f"hierarchy.depth={depth}", *steps)) for depth in (3, 1, 2, 4)]


def rounds(args: argparse.Namespace) -> Groups:
    """AC on both tiers, against Ipopt"""
    cases = {"rbts": 1} if args.quick else {"rbts": 3, "ieee118": 1}
    for name, seeds in cases.items():
        for seed in range(seeds):
            case = f"topology={name}", f"uncertainty.seed={seed}", *["horizon.steps=2"] * args.quick
            yield [Run(f"{name}, seed {seed}: Ipopt", (*case, CENTRAL)), Run("default", case)]


def scale(args: argparse.Namespace) -> Groups:
    """topology=scale with DC transmission, against Clarabel"""
    for feeders in (2,) if args.quick else (3, 30, 300):
        yield [
            Run(f"{feeders} feeders: Clarabel, socp", scale_case(feeders, SOCP, CENTRAL)),
            Run("default, socp", scale_case(feeders, SOCP)),
        ]


def growth(args: argparse.Namespace) -> Groups:
    """Growth with feeders and steps"""
    few, many, steps = (2, 4, 24) if args.quick else (30, 300, 96)
    longer = scale_case(few, f"horizon.steps={steps}")
    finer = *longer, f"horizon.step_minutes={12 * 60 / steps}"
    yield [
        Run(f"{few} feeders, 12 steps", scale_case(few)),
        Run(f"{many} feeders", scale_case(many), False),
        Run(f"{steps} steps of an hour", longer, False),
        Run(f"{steps} steps in 12 hours", finer, False),
    ]


def exact(args: argparse.Namespace) -> Groups:
    """The exact fleet against the envelope"""
    cases = {"rbts": (), "30 feeders": scale_case(30)}
    for name, case in ({"2 feeders": scale_case(2)} if args.quick else cases).items():
        yield [Run(f"{name}: envelope", case), Run("exact", (*case, "aggregation=exact"), False)]


def workers(args: argparse.Namespace) -> Groups:
    """Ray workers"""
    case = scale_case(feeders := 4 if args.quick else 300)
    yield [
        Run(f"{feeders} feeders: 1 worker", (*case, "runtime=ray", "runtime.workers=1")),
        Run("2 workers", (*case, "runtime=ray", "runtime.workers=2")),
        Run("in one process", case),
    ]


def pypsa(args: argparse.Namespace) -> Groups:
    """A linear program with batteries, against PyPSA and HiGHS"""
    if not find_spec("pypsa"):
        raise SystemExit("This part needs PyPSA: pip install pypsa")
    for feeders in (2,) if args.quick else (10, 100):
        case = tuple(benchmark_pypsa.overrides(args.out, feeders))
        yield [
            Run(f"{feeders} feeders: PyPSA", case, module="experiments.benchmark_pypsa"),
            Run("central, Clarabel", (*case, CENTRAL)),
            Run("default", case),
        ]


PARTS: dict[str, Callable[[argparse.Namespace], Groups]] = {
    part.__name__: part
    for part in (congested, crowded, depths, rounds, scale, growth, exact, workers, pypsa)
}


@cache
def measured(module: str, overrides: tuple[str, ...]) -> dict[str, Any]:
    found = metered(module, *overrides)
    if found["status"] != "converged":
        raise SystemExit(f"This run has not converged: {' '.join(overrides)}")
    return {key: found[key] for key in ("objective", "rounds", "seconds", "megabytes")}


def row(run: Run, own: dict[str, Any], first: dict[str, Any]) -> tuple[str, ...]:
    seconds, gap = own["seconds"], own["objective"] / first["objective"] - 1
    ratios = seconds["solve"] / first["seconds"]["solve"], own["megabytes"] / first["megabytes"]
    return (
        run.label,
        *(str(own["rounds"][level] or "-") for level in ("outer", "inner")),
        f"{seconds['solve']:.2f}",
        f"{seconds['total']:.1f}",
        f"{own['megabytes']:,.0f}",
        *("" if own is first else f"{ratio:.2f}" for ratio in ratios),
        f"{gap:.0e}" if run.same_problem and own is not first else "",
    )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("out", type=Path, help="the folder for benchmark.json")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--quick", action="store_true", help="tiny cases, to see that it runs")
    args = parser.parse_args(arguments)
    args.out.mkdir(parents=True, exist_ok=True)
    metered("experiments.metered", *scale_case(1, "aggregation=exact", "horizon.steps=2"))
    record: dict[str, list[dict[str, Any]]] = {}
    for name in args.parts:
        rows = []
        for group in PARTS[name](args):
            results = [measured(run.module, run.overrides) for run in group]
            for run, own in zip(group, results, strict=True):
                rows.append(row(run, own, results[0]))
                record.setdefault(name, []).append({"label": run.label} | own)
        table = Table(PARTS[name].__doc__ or name, rows, HEADER)
        print(table.title, *table.lines(), sep="\n", end="\n\n", flush=True)
        (args.out / "benchmark.json").write_text(json.dumps(record, indent=2), "utf-8")


if __name__ == "__main__":
    main()
