"""Which sections a report has, and in which order. One with nothing to show is left out."""

from collections.abc import Callable

from hierarchy.results.report.blocks import Blocks, Section
from hierarchy.results.report.charging import charging
from hierarchy.results.report.convergence import convergence
from hierarchy.results.report.network import voltages_and_loading
from hierarchy.results.report.overview import overview
from hierarchy.results.report.power import generation_and_demand
from hierarchy.results.report.prices import prices
from hierarchy.results.report.result import Result
from hierarchy.results.report.settlement import settlement
from hierarchy.results.report.tree import operator_tree

Part = tuple[str, str, Callable[[Result], Blocks]]  # anchor, title, content

_OF_A_RUN: tuple[Part, ...] = (
    ("summary", "Summary", overview),
    ("operators", "Operator tree", operator_tree),
    ("power", "Generation and demand", generation_and_demand),
    ("prices", "Prices", prices),
    ("network", "Voltages and line loading", voltages_and_loading),
    ("charging", "EV charging", charging),
    ("convergence", "Convergence", convergence),
    ("settlement", "Settlement", settlement),
)


def sections(result: Result) -> list[Section]:
    found = (Section(name, title, list(content(result))) for name, title, content in _OF_A_RUN)
    return [section for section in found if section.blocks]
