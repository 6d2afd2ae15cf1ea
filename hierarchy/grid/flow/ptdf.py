"""A linear network's state and limits as functions of its withdrawals: its PTDFs."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridnest_data.arrays import Floats, Ints
from hierarchy.errors import InputError
from hierarchy.grid.flow.circuit import Circuit
from hierarchy.grid.flow.formulation import Formulation
from hierarchy.grid.flow.linearised import Affine, LinearGrid
from hierarchy.grid.network import Network


class Ptdf(LinearGrid):
    """A withdrawal w, (entry, step), stacks a block of buses for each of the `outflows`.

    Reference buses take up whatever the others leave. The first `balances` rows of the limits say
    that their active power balances too, and are equalities. All rows are divided by `scale`.
    """

    def __init__(self, network: Network, model: Formulation, demand_mw: float = 1.0) -> None:
        super().__init__(Circuit.of(network, model, is_top=True))
        self.buses, self.balances = len(network.buses), len(self.roots)
        outflow = Affine.stack(self.outflows)
        free = (self.others + self.buses * np.arange(len(self.outflows))[:, None]).ravel()
        self._free, self._system = free, Affine.stack([outflow.take(free), self.equations])
        scales = [np.full(self.balances, demand_mw), *(limit.scale for limit in self.limits)]
        self.scale = np.concatenate(scales)
        rows = Affine.stack([outflow.take(self.roots), *(limit.excess for limit in self.limits)])
        matrix = sparse.csr_array(sparse.diags_array(1 / self.scale) @ rows.matrix)
        self._rows = Affine(matrix, rows.constant / self.scale)
        self._direct = sparse.csr_array(
            (1 / scales[0], (np.arange(self.balances), self.roots)),
            shape=(len(self.scale), len(outflow.constant)),
        )
        try:
            self._factors = splu(self._system.matrix.tocsc())
        except RuntimeError:
            raise InputError(
                f"{network.source}: its injections do not determine its flows. Look for a loop "
                "of branches without impedance, or an island without a reference bus."
            ) from None

    def state(self, withdrawal: Floats) -> Floats:
        side = np.repeat(self._system.constant[:, None], withdrawal.shape[1], axis=1)
        side[: len(self._free)] += withdrawal[self._free]
        return self._factors.solve(-side)

    def excess(self, withdrawal: Floats) -> Floats:
        """How far each row is over its bound, (row, step)."""
        return self._rows(self.state(withdrawal)) + self._direct @ withdrawal

    def of_rows(self, rows: Ints) -> Floats:
        """The change of the given rows with each withdrawal, (row, entry)."""
        return self._of(self._rows.matrix[rows].toarray()) + self._direct[rows].toarray()

    def total_drop_pu(self) -> Floats:
        """The voltage drop, summed over all buses, from one more MW at each bus."""
        return -self._of(self.voltage_pu.matrix.sum(axis=0)[None])[0, : self.buses]

    def _of(self, weights: Floats) -> Floats:
        factors = np.zeros((len(weights), self._direct.shape[1]))
        factors[:, self._free] = -self._factors.solve(weights.T, trans="T")[: len(self._free)].T
        return factors
