"""What a reader has to tell the user: faults, reported together, and notes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridnest_data.arrays import Bools, Floats, Texts
from hierarchy.errors import InputError
from hierarchy.grid.network import DispatchFault, Network


def listed(items: Sequence[Any] | Texts, most: int = 5) -> str:
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


class Findings:
    def __init__(self, source: str) -> None:
        self.source = source
        self.faults: list[str] = []
        self.deferred: list[DispatchFault] = []
        self.notes: list[str] = []

    def refuse(
        self, kind: str, names: Texts, bad: Bools, problem: str, values: Floats | None = None
    ) -> None:
        """A fault of the items where `bad` holds, each shown with its value."""
        if bad.any():
            self.faults.append(_about(kind, names, bad, problem, values))

    def defer(
        self,
        kind: str,
        names: Texts,
        bad: Bools,
        problem: str,
        values: Floats | None = None,
        *,
        of_units: bool,
    ) -> None:
        """As `refuse`, for data that only a dispatch reads: that of these units, or else any."""
        if bad.any():
            units = tuple(names[bad].tolist()) if of_units else ()
            self.deferred.append(DispatchFault(_about(kind, names, bad, problem, values), units))

    def note(
        self, kind: str, names: Texts, which: Bools, text: str, values: Floats | None = None
    ) -> None:
        if which.any():
            self.notes.append(_about(kind, names, which, text, values))

    def attached_to(self, network: Network) -> Network:
        """Raises the faults, or gives the network with all else that was found."""
        self.raise_faults()
        places = dict.fromkeys(fault.message.partition(":")[0] for fault in self.deferred)
        unused = [f"{place}: faulty, which stops only a study that uses it." for place in places]
        return replace(
            network,
            notes=(*network.notes, *self.notes, *unused),
            dispatch_faults=(*network.dispatch_faults, *self.deferred),
        )

    def raise_faults(self) -> None:
        if len(self.faults) == 1:
            raise InputError(f"{self.source}: {self.faults[0]}")
        if self.faults:
            lines = "".join(f"\n  - {fault}" for fault in self.faults)
            raise InputError(f"{self.source}: {len(self.faults)} faults:{lines}")


def _about(kind: str, names: Texts, which: Bools, text: str, values: Floats | None) -> str:
    items = list(names[which])
    if values is not None:
        for place, row in enumerate(np.flatnonzero(which)[:5]):
            shown = ", ".join(f"{value:.10g}" for value in np.atleast_1d(values[row]))
            items[place] = f"{items[place]} ({shown})"
    return f"{kind} {listed(items)}: {text}"
