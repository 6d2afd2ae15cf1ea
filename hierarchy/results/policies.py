"""The figures by which a rolling study compares its policies, on screen and in the report."""

from collections.abc import Collection, Mapping
from typing import Any

from hierarchy.devices.kind import Figure, Kind

# By key of the summary. The figures that devices declare stand between the two groups.
_COSTS = {
    "cost": Figure(
        "realised cost",
        ",.2f",
        is_always_shown=True,
        variable=("realised_cost", "currency", "cost of the step as it turned out"),
    ),
    "supply_cost": Figure("  of supply", ",.2f"),
    "balancing_cost": Figure("  of deviations", ",.2f"),
}
_OTHERS = {
    "deviation_mwh": Figure(
        "deviation from cleared, MWh",
        is_always_shown=True,
        variable=("total_deviation", "MWh", "absolute deviation of all microgrids"),
    ),
    "violations": Figure(
        "limit violations",
        ",d",
        is_always_shown=True,
        variable=("violations", "1", "limits broken on the real network"),
    ),
    "overload_percent": Figure(
        "  worst overload, %",
        ".2f",
        "max",
        variable=("worst_overload", "%", "worst overload on the real network"),
    ),
    "voltage_violation_pu": Figure(
        "  worst voltage, pu",
        ".4f",
        "max",
        variable=("worst_voltage_violation", "pu", "on the real network"),
    ),
    "unsolved": Figure("unsolved power flows", ",d"),
    "outer_rounds": Figure(
        "outer rounds",
        ",d",
        variable=("window_rounds", "1", "outer rounds of this step's clearing"),
    ),
    "inner_rounds": Figure("inner rounds", ",d"),
}


def figures_of(kinds: Collection[Kind]) -> dict[str, Figure]:
    """The parts of the cost come first."""
    declared = {key: own for kind in kinds for key, own in kind.figures.items()}
    accounts = {k.account: declared[k.account] for k in kinds if k.account in declared}
    return _COSTS | accounts | declared | _OTHERS


def comparison_rows(
    totals: Mapping[Any, Mapping[str, float]], figures: Mapping[str, Figure]
) -> list[tuple[str, ...]]:
    """From the totals by policy. Most rows are left out if they would print as zeros."""
    rows = []
    for key, figure in figures.items():
        spec = f"z{figure.format}" if figure.format.endswith("f") else figure.format
        cells = [format(own.get(key, 0), spec) for own in totals.values()]
        if figure.is_always_shown or set(cells) != {format(0, spec)}:
            rows.append((figure.label, *cells))
    return rows
