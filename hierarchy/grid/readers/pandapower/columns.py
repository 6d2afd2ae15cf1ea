"""Columns of pandapower's tables, which may be missing or have gaps."""

from typing import Any

import numpy as np

from gridnest_data.arrays import Bools, Floats, Texts

CONSUMERS = ("load", "storage")  # their power is positive when drawn


def column(table: Any, name: str, default: float = 0.0) -> Floats:
    """Numbers, with `default` where the column or a value is missing."""
    if name not in table:
        return np.full(len(table), default)
    values = table[name].astype(object).where(table[name].notna(), default)
    return values.to_numpy(dtype=float)


def limits(table: Any, quantity: str) -> Floats:
    """(2, item): the lowest and highest of a quantity such as `p_mw`, or NaN."""
    return np.array([column(table, f"{side}_{quantity}", np.nan) for side in ("min", "max")])


def has_reactive_limits(table: Any) -> bool:
    """pandapower's OPF takes a gap in these columns as no limit, and refuses a table without."""
    return {"min_q_mvar", "max_q_mvar"} <= set(table)


def power(table: Any, phases: tuple[str, ...] = ("",)) -> Floats:
    """The scaled set-point in MVA, complex."""
    total = sum(
        column(table, f"p{phase}_mw", np.nan) + 1j * column(table, f"q{phase}_mvar")
        for phase in phases
    )
    return total * column(table, "scaling", 1.0)


def names_of(kind: str, table: Any) -> Texts:
    return np.array([f"{kind}_{index}" for index in table.index], dtype=str)


def is_controllable(kind: str, table: Any) -> Bools:
    return column(table, "controllable", kind == "gen") > 0


def is_slack(kind: str, table: Any) -> Bools:
    return (column(table, "slack") > 0) | (kind == "ext_grid")


def is_free(kind: str, table: Any) -> Bools:
    """Whether the dispatch may set its power. Without an upper limit, it stays as saved."""
    has_limit = ~np.isnan(column(table, "max_p_mw", np.nan))
    return is_slack(kind, table) | (is_controllable(kind, table) & has_limit & (kind != "storage"))
