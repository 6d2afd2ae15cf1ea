"""Who pays and who earns."""

import numpy as np

from hierarchy.results.report import draw
from hierarchy.results.report.blocks import Blocks, Chart, Table
from hierarchy.results.report.result import Result
from hierarchy.results.report.words import count, money, party

_MOST_EACH_WAY = 6


def settlement(result: Result) -> Blocks:
    accounts = result.summary.get("settlement")
    if not accounts:
        return
    rows = [
        [party(kind), *(money(own[key]) for key in ("payment", "cost", "profit"))]
        for kind, own in accounts["participants"].items()
    ]
    is_trade, surplus = result.study == "flexibility_trading", accounts["operator_surplus"]
    operators = "Company" if is_trade else "Grid operators"
    rows.append([operators, money(-surplus), money(0), money(surplus)])
    caption = "Over the horizon. A negative payment is income, so the payments add up to zero."
    if not is_trade:
        caption += " Grid operators keep the rent from congestion and losses."
    yield Table("Accounts", ["", "Pays", "Own cost", "Profit"], rows, caption)
    if result.has("profit"):
        profit = result["profit"]
        gains, losses = draw.largest(profit, _MOST_EACH_WAY), draw.largest(-profit, _MOST_EACH_WAY)
        shown = list(dict.fromkeys([*gains, *losses[::-1]]))
        shown.sort(key=lambda row: -profit[row])
        colours = np.where(profit[shown] >= 0, draw.GREEN, draw.ORANGE).tolist()
        names = [name.replace(":", " ", 1) for name in result["participant"][shown]]
        figure = draw.bars(names, {"Profit": (profit[shown], colours)}, "profit")
        caption = f"{len(shown)} of {count(len(profit), 'participant')}. A bill counts as a loss."
        yield Chart("profits", "Highest and lowest profits", caption, figure)
