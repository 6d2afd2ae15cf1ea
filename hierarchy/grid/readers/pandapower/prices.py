"""The `poly_cost` and `pwl_cost` tables of a pandapower net."""

from typing import Any

import numpy as np

from gridnest_data.arrays import Bools, Texts
from hierarchy.grid.network import Costs, DispatchFault
from hierarchy.grid.readers.costs import CostTable
from hierarchy.grid.readers.findings import Findings
from hierarchy.grid.readers.pandapower.columns import CONSUMERS

_POLYNOMIAL = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}


class Prices:
    """Each cost as a row of a MATPOWER cost table, by unit name and `p` or `q`."""

    def __init__(self, net: Any, findings: Findings) -> None:
        self._net, self._findings = net, findings
        self._rows: dict[tuple[str, str], list[float]] = {}
        self._faulty: set[str] = set()
        for row in net.poly_cost.itertuples():
            self._polynomials(row)
        for row in net.pwl_cost.itertuples():
            self._curve(row)

    def __bool__(self) -> bool:
        return bool(self._rows or self._faulty)

    def stated(self, names: Texts, power: str = "p") -> Bools:
        return np.array([(name, power) in self._rows for name in names], dtype=bool)

    def faulty(self, names: Texts) -> Bools:
        """Known once `costs` has read these units."""
        return np.array([name in self._faulty for name in names], dtype=bool)

    def costs(self, names: Texts, power: str, *, of_units: bool = True) -> Costs:
        rows = [self._rows.get((name, power), [2, 0, 0, 0]) for name in names]
        values = np.zeros((len(rows), max(map(len, rows), default=4)))
        for target, row in zip(values, rows, strict=True):
            target[: len(row)] = row
        table = CostTable(values, names, "cost of", self._findings, of_units=of_units)
        costs = table.read()
        self._faulty |= set(names[table.faulty])
        return costs

    def _polynomials(self, row: Any) -> None:
        sign = -1 if row.et in CONSUMERS else 1
        for power, keys in _POLYNOMIAL.items():
            square, linear, constant = (float(getattr(row, key)) for key in keys)
            if power == "p" or square or linear or constant:
                cost = [2, 0, 0, 3, square, sign * linear, constant]
                self._add(row, power, cost, is_linear=not (square or constant))

    def _curve(self, row: Any) -> None:
        try:
            low, high, slope = np.array(row.points, dtype=float).reshape(len(row.points), 3).T
        except (TypeError, ValueError):
            low = high = slope = np.zeros(0)
        if not len(low) or (low[1:] != high[:-1]).any():
            problem = "its points must be adjacent segments, each [from, to, cost per unit]."
            self._refuse(row, f"pwl_cost {row.Index}: {problem}")
            return
        x, y = np.r_[low[0], high], np.cumsum(np.r_[low[0] * slope[0], (high - low) * slope])
        points = np.column_stack([-x, y])[::-1] if row.et in CONSUMERS else np.c_[x, y]
        cost = [1, 0, 0, len(points), *points.ravel()]
        self._add(row, row.power_type, cost, is_linear=len(slope) == 1)

    def _add(self, row: Any, power: str, cost: list[float], *, is_linear: bool) -> None:
        name = _name(row)
        if not np.array_equal(self._rows.setdefault((name, power), cost), cost, equal_nan=True):
            self._refuse(row, f"cost of {name}: is stated twice. Keep one.")
        if row.et not in self._net or row.element not in self._net[row.et].index:
            self._findings.notes.append(f"the cost of {name} belongs to no element.")
        elif row.et in ("load", "dcline") and not is_linear:
            self._findings.notes.append(
                f"the cost of {name} is taken on the power that it draws. pandapower's OPF "
                "turns the sign of all but the linear term."
            )

    def _refuse(self, row: Any, message: str) -> None:
        self._faulty.add(_name(row))
        units = () if row.et == "dcline" else (_name(row),)
        self._findings.deferred.append(DispatchFault(message, units))


def _name(row: Any) -> str:
    return f"{row.et}_{int(row.element)}"
