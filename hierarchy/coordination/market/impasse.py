"""Recognising a market without a schedule from its participants' answers alone."""

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.coordination.market.bidders import Bidders
from hierarchy.errors import InfeasibleError
from hierarchy.operators.participant import SubproblemError

_OVERWHELMING = 1e9  # times the typical price: beside it, no participant's cost counts


def no_schedule(name: str, horizon: Horizon, step: int, shortfall: str) -> InfeasibleError:
    return InfeasibleError(
        f"Market of {name}, step {horizon.time(step):%Y-%m-%d %H:%M}: no schedule meets every "
        f"limit; {shortfall}. Lower the demand, add generation or widen that limit."
    )


def proven_shortfall(
    bidders: Bidders, drift: Floats, x: Floats, price_scale: float, tolerance: float
) -> tuple[int, str] | None:
    """The step and the limit that x misses most, if no schedule at all meets the limits.

    Without a schedule the multipliers drift for ever. Prices far along that drift make everyone
    do their utmost for the limits behind it; if these are still missed, that is a proof (Farkas).
    """
    coupling = bidders.coupling
    drift = coupling.projected(drift)
    price = coupling.price(drift)
    if not price.any():
        return None
    try:
        bids = bidders.quote(price * (_OVERWHELMING * price_scale / np.abs(price).max()))
    except SubproblemError:
        return None
    utmost = coupling.join([bid.schedule for bid in bids])
    if np.vdot(drift, coupling.excess(utmost)) <= tolerance * np.abs(drift).sum():
        return None
    excess = coupling.excess(x)
    row, step = np.unravel_index((drift * excess).argmax(), excess.shape)
    missed = coupling.lines.describe(coupling.monitored[row], abs(excess[row, step]))
    return int(step), f"in the last round {missed}"
