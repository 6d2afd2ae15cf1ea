"""The rolling horizon beside its baselines."""

import numpy as np

from hierarchy.devices.kind import Figure
from hierarchy.devices.registry import KINDS
from hierarchy.results.policies import comparison_rows, figures_of
from hierarchy.results.report import draw
from hierarchy.results.report.blocks import Blocks, Chart, Table
from hierarchy.results.report.result import Result
from hierarchy.results.report.words import phrase

_COLOURS = {"planned": draw.GREEN, "uncontrolled": draw.ORANGE, "foresight": draw.PURPLE}


def policies(result: Result) -> Blocks:
    if not (figures := result.summary.get("rolling")):
        return
    known = figures_of(KINDS.values())
    # What only some batches declare is known here by its key alone.
    others = {key: Figure(key) for own in figures.values() for key in own if key not in known}
    rows = [(phrase(name), *cells) for name, *cells in comparison_rows(figures, known | others)]
    caption = (
        "Each clearing's first step, as it turned out. The other sections show the planned run."
    )
    yield Table("Outcome", ["", *map(phrase, figures)], rows, caption)
    if result.size("policy") > 1:
        cost = result["realised_cost"]
        extra = np.vstack([0 * cost[0], np.cumsum(cost - cost[:, :1], axis=0)])
        traces = [
            result.steps.level(phrase(policy), own, _COLOURS[policy])
            for policy, own in zip(result["policy"][1:], extra.T[1:], strict=True)
        ]
        caption = "Summed from the start. A run that has charged less so far looks cheaper."
        figure = result.steps.figure(traces, "cost")
        yield Chart("rolling_cost", "Cost above the planned run", caption, figure)
    charts = {
        "total_charged": ("Charging as it turned out", "MW", "All vehicles together."),
        "total_deviation": ("Deviation", "MW", "Between what microgrids drew and had cleared."),
        "violations": ("Limits broken", "buses and branches", "In an AC power flow of each step."),
        "window_rounds": ("Rounds per clearing", "outer rounds", ""),
    }
    for name, (title, unit, caption) in charts.items():
        if result.is_noticeable(name):
            values = result[name] / (result.step_hours if unit == "MW" else 1)
            traces = [
                result.steps.stair(
                    phrase(policy), own, _COLOURS[policy], dash="dot" if rank else "solid"
                )
                for rank, (policy, own) in enumerate(zip(result["policy"], values.T, strict=True))
            ]
            figure = result.steps.figure(traces, unit, rangemode="tozero")
            yield Chart(f"rolling_{name.rpartition('_')[2]}", title, caption, figure)
