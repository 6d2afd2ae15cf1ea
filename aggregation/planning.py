"""From weighted scenarios to the one demand that a microgrid plans for."""

import numpy as np

from gridnest_data.arrays import Floats


def planned_demand(
    load_mw: Floats, solar_mw: Floats, weights: Floats, quantile: float | None = None
) -> tuple[Floats, Floats]:
    """Load and solar, (microgrid, step), from scenarios shaped (microgrid, scenario, step).

    They are the means, or else such that both the load and the load net of solar are at their
    `quantile` in every step. `weights` is (scenario,) or (microgrid, scenario).
    """
    load_mw, solar_mw = np.broadcast_arrays(load_mw, solar_mw)
    weights = _probabilities(weights, load_mw.shape[:2])
    if quantile is None:
        load, solar = (np.einsum("ns,nst->nt", weights, mw) for mw in (load_mw, solar_mw))
        return load, solar
    load = _quantile(load_mw, weights[..., None], quantile)
    return load, load - _quantile(load_mw - solar_mw, weights[..., None], quantile)


def planned_weights(energy: Floats, weights: Floats, quantile: float | None = None) -> Floats:
    """Scenario weights under which the mean of `energy`, (microgrid, scenario), is its quantile.

    Quantiles of a fleet's bounds, taken one by one, can contradict each other. Moving weight to
    the scenarios beyond the quantile gives a mixture of real fleets, which is always feasible.
    """
    weights = _probabilities(weights, energy.shape)
    if quantile is None:
        return weights
    wanted = _quantile(energy, weights, quantile)[:, None]
    mean = (weights * energy).sum(axis=1, keepdims=True)
    tail = weights * np.where(wanted >= mean, energy >= wanted, energy <= wanted)
    tail /= tail.sum(axis=1, keepdims=True)
    span = (tail * energy).sum(axis=1, keepdims=True) - mean
    share = np.divide(wanted - mean, span, out=np.zeros_like(span), where=span != 0).clip(0, 1)
    return (1 - share) * weights + share * tail


def _probabilities(weights: Floats, shape: tuple[int, ...]) -> Floats:
    weights = np.broadcast_to(weights, shape)
    return weights / weights.sum(axis=1, keepdims=True)


def _quantile(values: Floats, weights: Floats, quantile: float) -> Floats:
    weights = np.broadcast_to(weights, values.shape)
    return np.quantile(values, quantile, axis=1, weights=weights, method="inverted_cdf")
