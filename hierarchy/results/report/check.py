"""What `study=check` read."""

from pathlib import PurePath

from hierarchy.results.report.blocks import Blocks, Table
from hierarchy.results.report.result import Result
from hierarchy.results.report.words import amount

_MOST_GRIDS = 40
_COUNTS = ("buses", "branches", "generators", "microgrids")


def grids(result: Result) -> Blocks:
    if not (found := result.summary.get("grids")):
        return
    top, *below = found
    caption = "Each grid's own load, and its series losses in a power flow at the set-points."
    if len(found) > _MOST_GRIDS:
        below = sorted(below, key=lambda name: -found[name]["load_mw"])[: _MOST_GRIDS - 1]
        caption += f" Of {len(found):,} grids, these have most load; summary.json has them all."
    rows = [
        [
            name,
            PurePath(found[name]["file"]).name,
            *(f"{found[name][key]:,}" for key in _COUNTS),
            *(amount(found[name][key], "MW") for key in ("load_mw", "losses_mw")),
        ]
        for name in (top, *below)
    ]
    header = ["Grid", "File", *map(str.title, _COUNTS), "Load", "Losses"]
    yield Table("As read from the files", header, rows, caption, wide=True)
