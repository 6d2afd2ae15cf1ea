"""The circuit equations of many networks side by side, in per unit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array, diags_array

from gridnest_data.arrays import Floats, Ints
from hierarchy.grid.network import Network

# A closed switch. Its flow is a voltage difference over this, which rounding blurs by 1e-6 pu.
MIN_IMPEDANCE_PU = 1e-10


@dataclass(frozen=True, eq=False)
class Circuit:
    """The series current of a branch is `series·(V_start/ratio - V_end)`. Values are complex."""

    start: Ints
    end: Ints
    series: Floats
    charging: Floats  # at each end of the series element
    ratio: Floats
    shunt: Floats  # per bus

    @classmethod
    def of(cls, networks: Sequence[Network]) -> Self:
        parts, first = [], 0
        for network in networks:
            buses, branches = network.buses, network.branches
            impedance = branches.r_pu + 1j * branches.x_pu
            impedance[abs(impedance) < MIN_IMPEDANCE_PU] = 1j * MIN_IMPEDANCE_PU
            parts.append(
                (
                    branches.from_bus + first,
                    branches.to_bus + first,
                    1 / impedance,
                    0.5j * branches.b_pu,
                    branches.tap * np.exp(1j * np.radians(branches.shift_deg)),
                    (buses.shunt_mw + 1j * buses.shunt_mvar) / network.base_mva,
                )
            )
            first += len(buses)
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def copies(self, chosen: Floats) -> "Circuit":
        """One circuit of the whole islands that `chosen`, (bus, step), marks, in its flat order."""
        position = np.cumsum(chosen).reshape(chosen.shape) - 1
        branch, step = np.nonzero(chosen[self.start])
        return Circuit(
            position[self.start[branch], step],
            position[self.end[branch], step],
            self.series[branch],
            self.charging[branch],
            self.ratio[branch],
            self.shunt[np.nonzero(chosen)[0]],
        )

    def incidence(self, at_start: Floats) -> csr_array:
        """(branch, bus), with `at_start` at each branch's start and -1 at its end."""
        rows = np.arange(len(self.start))
        values = np.concatenate([at_start, -np.ones(len(rows))])
        places = (np.tile(rows, 2), np.concatenate([self.start, self.end]))
        return csr_array((values, places), shape=(len(rows), len(self.shunt)))

    @cached_property
    def _drop(self) -> csr_array:
        return self.incidence(1 / self.ratio)

    @cached_property
    def _gather(self) -> csr_array:
        return csr_array(self._drop.conj().T)

    @cached_property
    def _to_ground(self) -> Floats:
        total = self.shunt.copy()
        np.add.at(total, self.start, self.charging / abs(self.ratio) ** 2)
        np.add.at(total, self.end, self.charging)
        return total

    def admittance(self) -> csr_array:
        return self._gather @ diags_array(self.series) @ self._drop + diags_array(self._to_ground)

    def series_current(self, voltage: Floats) -> Floats:
        return self.series[:, None] * (self._drop @ voltage)

    def current(self, voltage: Floats) -> Floats:
        """Into the network at each bus, (bus, step).

        It is summed branch by branch. Rounding in a switch's current then cancels between its two
        ends, where a product with the admittance matrix would invent power.
        """
        return self._gather @ self.series_current(voltage) + self._to_ground[:, None] * voltage
