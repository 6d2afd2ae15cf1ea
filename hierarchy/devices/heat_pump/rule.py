"""A decision rule: every house's temperature as an affine function of a few variables.

Its limits are such that each house can follow whatever the variables do within them. So the
aggregate is an inner approximation, and its split is the rule itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridnest_data.arrays import Floats, Ints
from stochastic.fleets import ranks


@dataclass(frozen=True, eq=False, kw_only=True)
class Rule:
    """θ = base + scale·(weights @ y),   low ≤ y ≤ high,   limits @ vec(y) ≤ bounds

    θ, base and scale are (house, step). y is (node, step), from 0 to 1; vec lays it out by rows.
    """

    base_c: Floats
    scale_k: Floats
    weights: sparse.csr_array  # (house, node)
    street: Ints  # of each node
    low: Floats
    high: Floats
    limits: sparse.csr_array
    bounds: Floats

    @property
    def place(self) -> Ints:
        """Each node's number within its street."""
        order = np.argsort(self.street, kind="stable")
        return ranks(self.street[order])[np.argsort(order)]

    def temperature_c(self, y: Floats) -> Floats:
        return self.base_c + self.scale_k * (self.weights @ y)

    @classmethod
    def joined(cls, rules: Sequence["Rule"], houses: Sequence[Ints]) -> "Rule":
        """One rule of several, each of which governs the given rows of the houses."""

        def joined(key: str) -> Floats:
            return np.concatenate([getattr(rule, key) for rule in rules])

        order = np.argsort(np.concatenate(houses))
        return cls(
            **{key: joined(key)[order] for key in ("base_c", "scale_k")},
            **{key: joined(key) for key in ("street", "low", "high", "bounds")},
            weights=sparse.block_diag([rule.weights for rule in rules], format="csr")[order],
            limits=sparse.block_diag([rule.limits for rule in rules], format="csr"),
        )


def two_steps(node: Ints, now: Floats, before: Floats, nodes: int) -> sparse.csr_array:
    """The rows of now·y(node, t) + before·y(node, t-1), one for each entry of `now`."""
    steps = now.shape[1]
    row = np.arange(now.size).reshape(now.shape)
    column = node[:, None] * steps + np.arange(steps)
    values, rows, columns = (
        np.concatenate([own.ravel(), earlier[:, 1:].ravel()])
        for own, earlier in ((now, before), (row, row), (column, column - 1))
    )
    return sparse.csr_array((values, (rows, columns)), shape=(now.size, nodes * steps))
