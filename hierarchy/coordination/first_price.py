"""The prices from which a negotiation starts: a merit order with no network."""

import numpy as np

from hierarchy.topology.tree import Grid
from stochastic.arrays import Floats
from stochastic.horizon import Horizon

_LEAST_SHARE = 0.1  # of the usual asking price


def first_price(top: Grid, horizon: Horizon) -> tuple[Floats, float]:
    """The price at which offers meet forecast demand in each step, and a positive price scale."""
    demand, offers = np.zeros(horizon.steps), [np.zeros((2, 0))]
    for grid in top.walk():
        demand += grid.load_mw.sum(axis=0)
        for device in grid.batches:
            if (asked := device.typical_price()) is None:
                demand += device.forecast(horizon).sum(axis=0)
            else:
                offers.append(np.stack([asked, device.size_mw() + 1e-9]))
    asked, size = np.concatenate(offers, axis=1)
    if not asked.any():
        return np.zeros(horizon.steps), 1.0
    order = np.argsort(asked)
    marginal = np.searchsorted(np.cumsum(size[order]), demand)
    price = asked[order][np.minimum(marginal, len(order) - 1)]
    paid = asked != 0
    usual = np.quantile(np.abs(asked[paid]), 0.5, weights=size[paid], method="inverted_cdf")
    return price, float(max(np.abs(price).max(), _LEAST_SHARE * usual))
