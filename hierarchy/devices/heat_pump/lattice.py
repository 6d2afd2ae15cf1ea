"""The rule for houses that can hold their first temperature: interpolation on a lattice.

Each node is a made-up house, and a real one follows the multilinear interpolation of the eight
around it. Its limits are multilinear in the lattice's coordinates too, so the loss of flexibility
is of second order in the size of a cell.
"""

import numpy as np
from scipy import sparse

from gridnest_data.arrays import Bools, Floats
from hierarchy.devices.heat_pump.houses import NOISE_K, Houses
from hierarchy.devices.heat_pump.rule import Rule, two_steps

# Nodes along the retention, the spare power and the first temperature. The powers put them closer
# where houses are slow or pumps are weak, which lowered the cost on random streets.
_KNOTS = [np.linspace(0, 1, 5) ** power for power in (0.8, 1.4, 1)]
NODES = 5**3
_FULL = 0.999  # of the band: a last temperature with less room than this is fixed


def coordinates(houses: Houses) -> tuple[Floats, Floats, Floats]:
    """The spare power is what holding the first temperature leaves, over the heat loss."""
    needed = _holding(houses.initial_c, houses.unheated_c, houses.cop)
    return houses.retention, houses.rating_mw / houses.loss_mw_per_k - needed, houses.initial_c


def is_steady(houses: Houses) -> Bools:
    """Whether the house can hold its first temperature, in its band. Then so can every node."""
    _, spare, initial_c = coordinates(houses)
    inside = (houses.low_c - NOISE_K < initial_c) & (initial_c < houses.high_c + NOISE_K)
    has_band = houses.high_c - houses.low_c > 1e3 * NOISE_K
    return inside & has_band & (spare > 0) & (initial_c > houses.unheated_c.max(axis=1))


def _holding(indoor_c: Floats, unheated_c: Floats, cop: Floats) -> Floats:
    """Power over heat loss in the coldest step, which has the lowest COP too."""
    return (indoor_c - unheated_c.min(axis=-1)) / cop.min(axis=-1)


def on_lattice(houses: Houses) -> Rule:
    """For the steady houses of one street. y is a node's place in the comfort band.

    Between two nodes of retention a and a', a house's heat y(t) - a·y(t-1) is quadratic in its
    weight. It keeps its limits if the three Bernstein coefficients do: each node's own heat, and
    half of y(t) + y'(t) - a'·y(t-1) - a·y'(t-1).
    """
    axes, weights = _interpolation(houses)
    used = np.unique(weights.indices)
    a, spare, initial_c = (grid.ravel()[used] for grid in np.meshgrid(*axes, indexing="ij"))
    low_c, band_k = houses.low_c[0], houses.high_c[0] - houses.low_c[0]
    unheated_c, cop = houses.unheated_c[0], houses.cop[0]
    rating, initial = spare + _holding(initial_c, unheated_c, cop), (initial_c - low_c) / band_k

    # Each node with itself, and with its neighbour along the retention.
    nodes, slower = np.arange(len(used)), used + len(axes[1]) * len(axes[2])
    linked = np.isin(slower, used)
    one = np.concatenate([nodes, nodes[linked]])
    other = np.concatenate([nodes, np.searchsorted(used, slower[linked])])
    half = np.full((len(one), houses.steps), 0.5)
    heat = two_steps(one, half, -half * a[other, None], len(used))
    heat += two_steps(other, half, -half * a[one, None], len(used))
    mean_a = (a[one] + a[other])[:, None] / 2
    off = (1 - mean_a) * (unheated_c - low_c) / band_k
    off[:, 0] += mean_a[:, 0] * initial[one]
    full = off + (1 - mean_a) * rating[one, None] * cop / band_k

    low, high = np.zeros((len(used), houses.steps)), np.ones((len(used), houses.steps))
    low[:, -1], high[:, -1] = initial, np.where(initial > _FULL, initial, 1)
    return Rule(
        base_c=np.full(houses.cop.shape, low_c),
        scale_k=np.full(houses.cop.shape, band_k),
        weights=weights[:, used],
        street=np.full(len(used), houses.street[0]),
        low=low,
        high=high,
        limits=sparse.vstack([heat, -heat], format="csr"),
        bounds=np.concatenate([full.ravel(), -off.ravel()]),
    )


def _interpolation(houses: Houses) -> tuple[list[Floats], sparse.csr_array]:
    """The lattice's axes, and each house's weights on its nodes."""
    count, axes = len(houses), []
    node, weight = np.zeros((count, 1), np.int64), np.ones((count, 1))
    for values, knots in zip(coordinates(houses), _KNOTS, strict=True):
        axes.append(axis := np.unique(values.min() + np.ptp(values) * knots))
        place = np.interp(values, axis, np.arange(len(axis)))
        pair = np.column_stack([np.floor(place), np.ceil(place)]).astype(np.int64)
        shares = np.column_stack([1 - place % 1, place % 1])
        node = (node[:, :, None] * len(axis) + pair[:, None]).reshape(count, -1)
        weight = (weight[:, :, None] * shares[:, None]).reshape(count, -1)
    house = np.repeat(np.arange(count), node.shape[1])
    return axes, sparse.csr_array((weight.ravel(), (house, node.ravel())))
