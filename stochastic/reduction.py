"""Scenario reduction: a few weighted scenarios that stand for many."""

import numpy as np

from gridnest_data.arrays import Floats, Ints
from gridnest_data.errors import InputError

MAX_SCENARIOS = 10_000  # their distances take 800 MB
_BLOCK_ENTRIES = 1_000_000


def reduce_scenarios(
    samples: Floats, keep: int, weights: Floats | None = None
) -> tuple[Ints, Floats]:
    """The indices of at most `keep` of the samples (scenario, ...), and their probabilities.

    This is fast forward selection. It adds, one at a time, the scenario u that most lowers the
    transport distance Σᵢ pᵢ min_{j kept} ‖xᵢ − xⱼ‖, and then gives each dropped scenario's
    probability to the nearest kept one. Fewer are kept if they already match every scenario.
    Features should share a unit.
    """
    from scipy.spatial.distance import cdist

    count = len(samples)
    if keep < 1:
        raise InputError(f"Scenario reduction must keep at least one scenario, not {keep}.")
    weights = np.full(count, 1 / count) if weights is None else weights / np.sum(weights)
    if keep >= count:
        return np.arange(count), weights
    if count > MAX_SCENARIOS:
        raise InputError(
            f"Scenario reduction takes at most {MAX_SCENARIOS:,} scenarios, not {count:,}. "
            "Draw fewer."
        )
    points = np.reshape(samples, (count, -1))
    distance = cdist(points, points)
    cost = weights @ distance  # of adding each candidate
    nearest = np.full(count, np.inf)
    kept: list[int] = []
    block = max(1, _BLOCK_ENTRIES // count)
    while len(kept) < keep and (nearest[weights > 0] > 0).any():
        kept.append(int(np.argmin(np.where(nearest > 0, cost, np.inf))))
        # Only scenarios that have come closer to the kept ones change a candidate's cost.
        closer = np.flatnonzero(distance[kept[-1]] < nearest)
        for rows in np.split(closer, range(block, len(closer), block)):
            before = np.minimum(distance[rows], nearest[rows, None])
            nearest[rows] = distance[kept[-1], rows]
            cost -= weights[rows] @ (before - np.minimum(before, nearest[rows, None]))
    indices = np.sort(kept)
    return indices, np.bincount(distance[indices].argmin(axis=0), weights, len(indices))
