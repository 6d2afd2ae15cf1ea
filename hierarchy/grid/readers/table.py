"""One table of a MATPOWER case, with named columns and checks that name its rows."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gridnest_data.arrays import Bools, Floats, Ints, Texts
from hierarchy.grid.readers.findings import Findings
from hierarchy.grid.readers.matlab import Unapplied


def numbers(value: Any, name: str, findings: Findings) -> Floats:
    """A field as a real matrix, which is empty after a fault."""
    if isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "fiub":
        return value.astype(float) if value.size else np.zeros((0, 0))
    reason = (
        value.reason if isinstance(value, Unapplied) else "must be a full matrix of real numbers."
    )
    findings.faults.append(f"{name}: {reason}")
    return np.zeros((0, 0))


@dataclass(frozen=True)
class Table:
    kind: str  # what a message calls a row
    names: Texts
    rows: Ints  # positions in the file's table
    columns: dict[str, Floats]
    findings: Findings

    @classmethod
    def of(cls, name: str, values: Floats, columns: list[str], findings: Findings) -> Self:
        """Columns that the file leaves out are zero."""
        rows = np.arange(len(values))
        padded = np.zeros((len(columns), len(values)))
        padded[: values.shape[1]] = values.T[: len(columns)]
        by_name = dict(zip(columns, padded, strict=True))
        return cls(f"{name} row", (rows + 1).astype(str), rows, by_name, findings)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> Floats:
        return self.columns[column]

    def named(self, kind: str, names: Texts) -> Self:
        return replace(self, kind=kind, names=names)

    def take(self, keep: Bools) -> Self:
        columns = {name: values[keep] for name, values in self.columns.items()}
        return replace(self, names=self.names[keep], rows=self.rows[keep], columns=columns)

    def connected(self, status: str, ends: tuple[str, ...], ids: Floats, live: Floats) -> Self:
        """The rows in service, with the bus ids in `ends` turned into positions in `live`."""
        self.require_finite(status)
        table = self.take(self[status] > 0)
        for end in ends:
            table.refuse(~np.isin(table[end], ids), f"{end} is not in the bus table.", end)
            table = table.take(np.isin(table[end], live))
        order = np.argsort(live)
        positions = {end: order[np.searchsorted(live[order], table[end])] for end in ends}
        return replace(table, columns=table.columns | positions)

    def refuse(self, bad: Bools, problem: str, *shown: str) -> None:
        values = np.column_stack([self[column] for column in shown]) if shown else None
        self.findings.refuse(self.kind, self.names, bad, problem, values)

    def note(self, which: Bools, text: str) -> None:
        self.findings.note(self.kind, self.names, which, text)

    def require_finite(self, *columns: str) -> None:
        for column in columns:
            self.refuse(~np.isfinite(self[column]), f"{column} must be a finite number.", column)

    def filled(self, column: str, unused: Bools, default: float) -> Self:
        """With `default` for what is no number, in the rows where nothing rests on it."""
        gaps = unused & ~np.isfinite(self[column])
        self.note(gaps, f"{column} is not a number, and is taken as {default:g}.")
        return replace(self, columns=self.columns | {column: np.where(gaps, default, self[column])})

    def require_order(self, low: str, high: str) -> None:
        ordered = (self[low] <= self[high]) & (self[low] < np.inf) & (self[high] > -np.inf)
        self.refuse(~ordered, f"{low} must be a number no greater than {high}.", low, high)
