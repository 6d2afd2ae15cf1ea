"""The rule for any houses: those of a group keep the same place in their own tubes.

A group is as slow as its slowest house, so the loss of flexibility is of first order in their
differences. A group of one house is exact.
"""

import numpy as np
from scipy import sparse

from gridnest_data.arrays import Floats, Ints
from hierarchy.devices.heat_pump.houses import NOISE_K, Houses
from hierarchy.devices.heat_pump.lattice import coordinates
from hierarchy.devices.heat_pump.rule import Rule, two_steps


def in_groups(houses: Houses, most: int | None = None) -> Rule:
    """A group for each house, or `most` groups for one street. y is the place in the tube.

    A pump's limits cut two corners off the unit square of (y(t-1), y(t)), and never its diagonal.
    A group's cut is the chord between the farthest points at which any house's meets the edges.
    """
    coolest, warmest = houses.tube()
    width = np.where(warmest - coolest > NOISE_K, warmest - coolest, 0)
    edges, rows = _edges(houses, coolest, width), np.arange(len(houses))
    group = rows
    if most is not None and len(houses) > most:
        group = _grouped(houses, edges, (width / houses.k_per_mw).mean(axis=1), most)
    count = group.max() + 1
    order = np.argsort(group, kind="stable")
    starts = np.searchsorted(group[order], np.arange(count))
    rise, early, fall, late = np.minimum.reduceat(edges[order], starts).transpose(1, 0, 2)
    early, late = np.where(rise < 1, early, 1), np.where(fall < 1, late, 1)
    limits = [
        two_steps(np.arange(count), 1 - early, rise - 1, count),
        two_steps(np.arange(count), late - 1, 1 - fall, count),
    ]
    return Rule(
        base_c=coolest,
        scale_k=width,
        weights=sparse.csr_array((np.ones(len(houses)), (rows, group))),
        street=houses.street[order[starts]],
        low=np.zeros(rise.shape),
        high=1.0 * (np.maximum.reduceat(width[order], starts) > 0),
        limits=sparse.vstack(limits, format="csr"),
        bounds=np.concatenate([((1 - early) * rise).ravel(), ((1 - fall) * late).ravel()]),
    )


def _edges(houses: Houses, coolest: Floats, width: Floats) -> Floats:
    """(house, 4, step), as shares of the tube that are at most 1.

    In one step: how far it can rise from the bottom, from how far below it can reach the top,
    how far it can fall from the top, and from how far above it can reach the bottom.
    """
    kept = houses.kept(width, np.zeros(len(houses)))
    less = np.maximum(houses.warming_k(coolest), 0)
    more = houses.most_k - less
    part = np.maximum(np.stack([more, kept + more - width, width + less - kept, less], axis=1), 0)
    whole = np.stack([width, kept, width, kept], axis=1)
    binds = (part < whole) & (width > 0)[:, None]
    return np.divide(part, whole, out=np.ones(part.shape), where=binds)


def _grouped(houses: Houses, edges: Floats, size: Floats, most: int) -> Ints:
    """Cut in two the group that gains the most room by it, until there are enough."""
    room, keys = np.sqrt(edges.reshape(len(edges), -1)), coordinates(houses)

    def best_cut(rows: Ints) -> tuple[float, Ints, Ints]:
        best = 0.0, rows, rows[:0]
        for key in keys if len(rows) > 1 else ():
            order = rows[np.argsort(key[rows], kind="stable")]
            mass = np.cumsum(size[order])
            left = np.minimum.accumulate(room[order]).sum(axis=1)
            right = np.minimum.accumulate(room[order[::-1]]).sum(axis=1)[::-1]
            gain = (left - left[-1])[:-1] * mass[:-1]
            gain += (right - left[-1])[1:] * (mass[-1] - mass[:-1])
            if gain[cut := gain.argmax()] > best[0]:
                best = gain[cut], order[: cut + 1], order[cut + 1 :]
        return best

    cuts = [best_cut(np.arange(len(houses)))]
    while len(cuts) < most and max(gains := [cut[0] for cut in cuts]) > 0:
        cuts += map(best_cut, cuts.pop(int(np.argmax(gains)))[1:])
    group = np.zeros(len(houses), np.int64)
    for number, (_, left, right) in enumerate(cuts):
        group[left] = group[right] = number
    return group
