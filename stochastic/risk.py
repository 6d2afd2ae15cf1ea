"""Risk measures of a producer's shortage, from equally likely samples on the last axis."""

import numpy as np

from gridnest_data.arrays import Floats


def tail_weights(count: int, confidence: Floats | float) -> Floats:
    """The weight in the CVaR of the worst, second worst, ... of `count` samples. They add to 1."""
    tail = count * (1 - np.asarray(confidence, float))[..., None]
    return np.clip(tail - np.arange(count), 0, 1) / tail


def cvar(losses: Floats, confidence: Floats | float) -> Floats:
    """The mean of the worst `1 - confidence` of the losses. A sample on the edge counts in part."""
    worst_first = -np.sort(-losses, axis=-1)
    return (tail_weights(losses.shape[-1], confidence) * worst_first).sum(axis=-1)


def shortage(offer: Floats, samples: Floats) -> Floats:
    """What each sample of the output lacks of the offer."""
    return np.maximum(offer[..., None] - samples, 0)


def matching_penalty(
    price: Floats, risk_price: Floats, confidence: Floats, operator_confidence: Floats
) -> Floats:
    """The penalty θ at which a producer, left to itself, offers what the operator wants.

    At price λ the operator minimises `ϑ·CVaR_βo - λ·p`, so it wants the output's quantile
    `λ(1 - βo)/ϑ`. The producer minimises `θ·CVaR_β - λ·p` and offers the quantile `λ(1 - β)/θ`.
    They agree at `θ = ϑ(1 - β)/(1 - βo)`, as long as neither ϑ nor θ is below λ. Below λ, a
    party offers everything; at λ, it is indifferent above its own tail.
    """
    matched = risk_price * (1 - confidence) / (1 - operator_confidence)
    return np.where(
        price <= risk_price, np.maximum(matched, price), np.minimum(matched, risk_price)
    )
