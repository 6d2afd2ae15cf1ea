"""report.html and its plots, from a result's dataset and summary alone."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from hierarchy.results.report.blocks import Chart
from hierarchy.results.report.contents import sections
from hierarchy.results.report.page import page
from hierarchy.results.report.result import Result, open_result
from hierarchy.results.writing import write_text

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["figures", "write_report"]


def write_report(dataset: "xr.Dataset", summary: dict[str, Any], path: Path) -> None:
    result = Result(dataset, summary)
    write_text(page(result, sections(result)), path)


def figures(result: "str | Path | xr.Dataset") -> dict[str, Any]:
    """The report's Plotly figures by name, from a dataset, a result.nc or its folder."""
    from plotly.graph_objects import Figure

    blocks = (block for section in sections(open_result(result)) for block in section.blocks)
    return {block.name: Figure(block.titled()) for block in blocks if isinstance(block, Chart)}
