"""Outer and inner convergence."""

import numpy as np

from hierarchy.results.report import draw
from hierarchy.results.report.blocks import Blocks, Chart, Table
from hierarchy.results.report.result import Result
from hierarchy.results.report.words import amount, count, money, party

_MOST_STEPS = 12
_FLOOR = 1e-12  # of the logarithmic axis, which has no place for a residual of zero


def convergence(result: Result) -> Blocks:
    if not result.has("round", "primal_residual", "dual_residual"):
        return
    rounds = result["round"].tolist()
    style = {
        "x": rounds,
        "mode": "lines+markers" if len(rounds) <= 60 else "lines",
        "marker": {"size": 5},
    }
    x = draw.rounds_axis("outer round", len(rounds))
    # The rounds of a receding horizon's clearings follow each other, but their costs do not.
    is_one_solve = result.study not in ("rolling", "real_time_market")
    yield _residuals(result, style, x, is_one_solve)
    if by_step := result.summary.get("market", {}).get("rounds_by_step"):
        trace = result.steps.stair("Rounds", np.array(by_step), draw.BLUE)
        figure = result.steps.figure([trace], "rounds", rangemode="tozero")
        caption = "Each clearing starts from the prices of the one before."
        yield Chart("rounds_by_step", "Rounds per clearing", caption, figure)
    if result.has("inner_rounds") and (inner := result["inner_rounds"]).any():
        bar = {"type": "bar", "name": "Inner rounds", "x": rounds, "y": inner.tolist()}
        figure = draw.figure(
            [bar | {"marker": {"color": draw.GREEN}}], x, draw.axis("inner rounds")
        )
        caption = f"{int(inner.sum()):,} in all, counting the slowest branch of each outer round."
        yield Chart("inner_rounds", "Inner rounds", caption, figure)
    if is_one_solve and result.has("round_price"):
        yield _prices(result, style, x)
    if is_one_solve and result.has("round_cost"):
        trace = draw.line("Cost", draw.BLUE, y=draw.numbers(result["round_cost"], 9), **style)
        figure = draw.figure(
            [trace], x, draw.axis("cost", hoverformat=",.2f"), hovermode="x unified"
        )
        caption = (
            f"It ends at {money(result['round_cost'][-1])}. Until operators agree, it may lie on "
            "either side of the optimum."
        )
        yield Chart("cost_by_round", "Cost by round", caption, figure)
    if model := result.summary.get("time_model"):
        rows = [
            [
                party(tier),
                f"{own['messages']:,}",
                amount(own["bytes"] / 1e6),
                amount(own["solve_seconds"]),
            ]
            for tier, own in model["tiers"].items()
        ]
        caption = (
            "With a machine for each operator the rounds would take "
            f"{amount(model['seconds'], 's')}, with {count(model['exchanges'], 'exchange')} of "
            f"{model['latency_seconds']:g} s each."
        )
        yield Table(
            "Traffic", ["Tier", "Messages", "MB", "Seconds solving"], rows, caption, wide=True
        )


def _residuals(result: Result, style: draw.Spec, x: draw.Spec, is_one_solve: bool) -> Chart:
    last = {name: result[f"{name}_residual"][-1] for name in ("primal", "dual")}
    traces = [
        draw.line(
            name.title(),
            colour,
            y=draw.numbers(np.maximum(result[f"{name}_residual"], _FLOOR), 20),
            **style,
        )
        for name, colour in zip(last, (draw.BLUE, draw.ORANGE), strict=True)
    ]
    y = draw.axis(
        "relative residual",
        type="log",
        dtick=1,
        exponentformat="power",
        minexponent=0,
        hoverformat=".2e",
    )
    caption = (
        f"The worst over every level. They end at {amount(last['primal'])} (primal) and "
        f"{amount(last['dual'])} (dual)."
    )
    if not is_one_solve:
        caption = "The worst over every level, for one clearing after the other."
    return Chart(
        "residuals", "Residuals", caption, draw.figure(traces, x, y, hovermode="x unified")
    )


def _prices(result: Result, style: draw.Spec, x: draw.Spec) -> Chart:
    price = result["round_price"]
    steps = np.arange(0, len(price), -(-len(price) // _MOST_STEPS))
    traces = [
        draw.line(
            result.times[step],
            draw.faint(draw.BLUE, round(1 - 0.7 * rank / len(steps), 2)),
            width=1.6,
            y=draw.numbers(price[step]),
            **style | {"mode": "lines" if price.shape[1] > 1 else "markers"},
        )
        for rank, step in enumerate(steps)
    ]
    figure = draw.figure(traces, x, draw.axis("per MWh"), showlegend=False)
    caption = "The mean of the prices being negotiated. Each line is a step; later ones are paler."
    return Chart("prices_by_round", "Prices by round", caption, figure)
