"""The tables and figures of Bahrami and Amini's day-ahead market.

    python -m experiments.day_ahead_paper outputs/day-ahead [--ontario FOLDER]

Without Ontario's files, the history of load, solar and wind is synthetic.
"""

from argparse import Namespace

import numpy as np

from experiments import market_sheets as sheets
from experiments.market_sheets import cleared
from experiments.sheets import Sheet, run_parts

PAPER = {
    "aggregator_profit": "+18%",
    "generator_profit": "+17.1%",
    "aggregator_peak_mw": "-16.5%",
    "generator_peak_to_average": "-15%",
}
# The paper's Table I: the objective with the DC and with the AC model.
TABLE_I = {
    "case14": (207_780.8, 217_991.1),
    "case_ieee30": (330_760.2, 347_980.8),
    "case118": (3_290_813.4, 3_490_815.8),
    "case300": (18_152_944.3, 19_845_152.8),
    "case2383wp": (43_263_027.9, 44_164_101.3),
    "case3012wp": (64_121_518.3, 71_426_241.2),
}
DISCOMFORTS = (5.0, 0.5, 0.3, 0.15, 0.015, 0.0)  # per kWh²
ALGORITHMS = ("dual", "pj_admm")


def ieee30(args: Namespace) -> list[str]:
    small = ["market.flexible_loads.count=4", "horizon.steps=6", "horizon.step_minutes=240"]
    return ["study=day_ahead_market", *sheets.history(args, *sheets.ONTARIO), *small * args.quick]


def market(sheet: Sheet, args: Namespace) -> None:
    result = cleared(*ieee30(args), benchmark=True)
    sheets.against_paper(sheet, result, PAPER)
    time, buses = result.time.values, [f"ieee30/{bus}" for bus in (2, 5, 17, 30)]
    demand = sheets.with_benchmark(result, "aggregator_demand", buses)
    sheet.figure("Fig. 1: aggregators' demand", time, demand, "MW")
    sheets.draw_offers(sheet, "Fig. 4: history and offers", result)
    thermal = result.generator.values[result.generator_kind == "thermal"]
    output = sheets.with_benchmark(result, "generation", thermal[[0, 1, -2, -1]])
    sheet.figure("Fig. 6: generation", time, output, "MW")
    profit = result.sel(participant=[f"generator:{name}" for name in thermal])
    curves = {"market": profit.profit, "benchmark": profit.benchmark_profit}
    sheet.figure("Fig. 8: thermal generators' profit", thermal, {"": curves}, "money")

    results = {name: cleared(*ieee30(args), f"algorithm={name}") for name in ALGORITHMS}
    central = cleared(*ieee30(args), "algorithm=central")
    rows = [
        (
            name,
            each.summary["rounds"]["outer"],
            each.summary["market"]["paper_rule_round"] or "-",
            f"{each.objective / central.objective - 1:+.0e}",
            f"{float(abs(each.price - central.price).max()):.3f}",
            f"{each.summary['seconds']['total']:.1f}",
        )
        for name, each in (results | {"central": central}).items()
    ]
    header = "", "rounds", "by the paper's rule", "cost over central", "price error", "seconds"
    sheet.table("The algorithms; the paper's dual takes 45 rounds", header, rows)
    residuals = {
        name: {"primal": each.primal_residual, "dual": each.dual_residual}
        for name, each in results.items()
    }
    rounds = np.arange(max(each.sizes["round"] for each in results.values())) + 1
    sheet.figure("Fig. 10: convergence", rounds, residuals, "residual", log=True)


def sweeps(sheet: Sheet, args: Namespace) -> None:
    wished = cleared(*ieee30(args), "market.demand_response=false").aggregator_demand
    rows, shifts = [], {}
    for discomfort in DISCOMFORTS[:: 5 if args.quick else 1]:
        result = cleared(*ieee30(args), f"market.flexible_loads.discomfort={discomfort}")
        moved = (wished - result.aggregator_demand).clip(min=0)
        shifts[f"ω = {discomfort:g}"] = 100 * moved.sum("time") / wished.sum("time")
        figures = result.summary["market"]
        money = (-figures["aggregator_profit"], figures["generator_profit"])
        share = f"{float(moved.sum() / wished.sum()):.2%}"
        rows.append((discomfort, share, *(f"{amount:,.0f}" for amount in money)))
    sheet.figure("Fig. 2: load shifted", wished.aggregator.values, {"": shifts}, "%")
    header = "ω per kWh²", "load shifted", "aggregators' cost", "generators' profit"
    sheet.table("Figs. 3 and 9: by discomfort", header, rows)

    risks = [(weight, 0.9, 0.9) for weight in (0.5, 1.2, 2, 5)]
    risks += [(2, 0.9, 0.5), (2, 0.5, 0.5), (2, 0.5, 0.9)]
    results = {
        f"ϑ = {weight:g}, β = {own}, ISO's β = {operator}": cleared(
            *ieee30(args),
            f"market.cvar={{risk_weight:{weight},confidence:{own},operator_confidence:{operator}}}",
        )
        for weight, own, operator in risks[:: 4 if args.quick else 1]
    }
    sheets.draw_sweep(sheet, "Fig. 5: offers by risk weight and confidence", results)


def systems(args: Namespace) -> dict[str, list[str]]:
    """Ten loads at each bus stand for its 40% of flexible demand, which keeps the largest small."""
    common = ["study=day_ahead_market", "topology=file", "market.flexible_loads.count=10"]
    common += sheets.history(args, "load")
    names = args.systems or list(TABLE_I)[: 1 if args.quick else None]
    return {name: [*common, f"topology.file={name}"] for name in names}


def sizes(sheet: Sheet, args: Namespace) -> None:
    rows = []
    for name, case in systems(args).items():
        dual, *others = (cleared(*case, f"algorithm={each}").summary for each in ALGORITHMS)
        counts = (summary["rounds"]["outer"] for summary in (dual, *others))
        rule, seconds = dual["market"]["paper_rule_round"] or "-", dual["seconds"]["solve"]
        gap = max(abs(each["objective"] / dual["lower_bound"] - 1) for each in (dual, *others))
        rows.append((name, *counts, rule, f"{gap:.0e}", f"{seconds:.1f}"))
    header = "", *ALGORITHMS, "dual by the paper's rule", "worst gap to the bound", "dual's seconds"
    sheet.table("Fig. 11: rounds by size", header, rows)


def ac(sheet: Sheet, args: Namespace) -> None:
    rows, day = [], ("algorithm=central", "horizon.steps=2", "horizon.step_minutes=720")
    for name, case in systems(args).items():
        dc, exact = (
            cleared(*case, *day, "market.flexible_loads.count=2", f"network.transmission={model}")
            for model in ("dc", "ac")
        )
        theirs = f"{1 - np.divide(*TABLE_I[name]):.1%}" if name in TABLE_I else ""
        costs = f"{dc.objective:,.0f}", f"{exact.objective:,.0f}"
        rows.append((name, *costs, f"{1 - dc.objective / exact.objective:.1%}", theirs))
    header = "", "DC", "AC", "DC below AC", "paper"
    sheet.table("Table I: DC against AC, over a day of two steps", header, rows)


PARTS = {"market": market, "sweeps": sweeps, "sizes": sizes, "ac": ac}

if __name__ == "__main__":
    run_parts(PARTS, sheets.market_parser(__doc__, PARTS).parse_args())
