"""Scenarios and outcomes of inflexible demand and small solar.

`keys` name the microgrids' streams, and `first` is the window's first step within the span.
Scenarios are (microgrid, scenario, step), and all agree on the first step. The outcome has a
stream of its own, and planning reads it only where it has already been seen.
"""

import numpy as np

from gridnest_data.arrays import Floats, Ints
from gridnest_data.horizon import Horizon
from stochastic.daily import means_of_day
from stochastic.streams import branch, correlated, stream_keys, uniform
from stochastic.uncertainty import Uncertainty


def clear_sky(horizon: Horizon) -> Floats:
    """Each step's mean of a half sine from 06:00 to 18:00 that peaks at 1."""

    def area(hour: Floats) -> Floats:
        return (1 - np.cos(np.pi * np.clip(hour - 6, 0, 12) / 12)) * 12 / np.pi

    return np.maximum(means_of_day(area, horizon), 0)


def demand_forecast(model: Uncertainty, keys: Ints, load_mw: Floats, first: int) -> Floats:
    """The expected load. With history, the deviation that was last seen is taken to last."""
    if model.demand_days is None or first == 0:
        return load_mw
    return demand_outcome(model, keys, np.ones((len(keys), 1)), first - 1) * load_mw


def demand_scenarios(model: Uncertainty, keys: Ints, load_mw: Floats, first: int) -> Floats:
    """Scenarios whose mean is exactly `demand_forecast`."""
    steps = load_mw.shape[1]
    if model.demand_days is None:
        factor = 1 + _errors(model, keys, "demand", model.settings.demand_error_per_hour, steps)
    else:
        days = _other_days(model, keys, "demand", model.demand_days[:, first : first + steps])
        factor = days / days[:, :, :1]
        factor /= factor.mean(axis=1, keepdims=True)
    return factor * demand_forecast(model, keys, load_mw, first)[:, None]


def demand_outcome(model: Uncertainty, keys: Ints, load_mw: Floats, first: int) -> Floats:
    """The load as it turns out, (microgrid, step)."""
    steps = first + np.arange(load_mw.shape[1])
    if model.demand_days is None:
        rate = model.settings.demand_error_per_hour
        return load_mw * (1 + _surprises(model, keys, "demand", rate, steps))
    day = _real_day(model, keys, "demand", len(model.demand_days))[:, None]
    return load_mw * model.demand_days[day, steps] / model.demand_days[day, 0]


def solar_scenarios(model: Uncertainty, keys: Ints, forecast: Floats, first: int) -> Floats:
    """Output as a share of the rating, like `forecast`."""
    steps = forecast.shape[1]
    if model.solar_days is None:
        errors = _errors(model, keys, "solar", model.settings.solar_error_per_hour, steps)
        return forecast[:, None] + errors * _headroom(forecast)[:, None]
    days = _other_days(model, keys, "solar", model.solar_days[:, first : first + steps])
    days[:, :, 0] = solar_outcome(model, keys, forecast[:, :1], first)
    return days


def solar_outcome(model: Uncertainty, keys: Ints, forecast: Floats, first: int) -> Floats:
    steps = first + np.arange(forecast.shape[1])
    if model.solar_days is None:
        errors = _surprises(model, keys, "solar", model.settings.solar_error_per_hour, steps)
        return forecast + errors * _headroom(forecast)
    return model.solar_days[_real_day(model, keys, "solar", len(model.solar_days))[:, None], steps]


def _headroom(share: Floats) -> Floats:
    """How far a share can move both ways. Errors scaled by it need no clipping, so add no bias."""
    return np.minimum(share, 1 - share)


def _streams(model: Uncertainty, keys: Ints, *path: str | Ints) -> Ints:
    common = branch(stream_keys(model.settings.seed, [""]), *path)
    return correlated(branch(keys, *path), common, model.settings.correlation)


def _errors(model: Uncertainty, keys: Ints, what: str, rate: float, steps: int) -> Floats:
    """Uniform errors in opposite pairs. An odd scenario out has none."""
    pairs, odd = divmod(model.settings.scenarios, 2)
    streams = _streams(model, keys[:, None], what, "plan", np.arange(pairs))
    ahead = np.arange(steps)
    width = np.minimum(rate * model.span.step_hours * ahead, 1)
    errors = width * (2 * uniform(streams[:, :, None], ahead) - 1)
    return np.concatenate([errors, -errors, np.zeros((len(keys), odd, steps))], axis=1)


def _surprises(model: Uncertainty, keys: Ints, what: str, rate: float, steps: Ints) -> Floats:
    """The error that builds up within a step, after the market has cleared for it."""
    streams = _streams(model, keys[:, None], what, "outcome", steps)
    return min(rate * model.span.step_hours, 1) * (2 * uniform(streams, 0) - 1)


def _real_day(model: Uncertainty, keys: Ints, what: str, days: int) -> Ints:
    return (uniform(_streams(model, keys, what, "outcome"), 0) * days).astype(np.int64)


def _other_days(model: Uncertainty, keys: Ints, what: str, days: Floats) -> Floats:
    """Whole days, drawn with replacement. The day that really comes is held out."""
    streams = _streams(model, keys[:, None], what, "plan", np.arange(model.settings.scenarios))
    drawn = (uniform(streams, 0) * (len(days) - 1)).astype(np.int64)
    drawn += drawn >= _real_day(model, keys, what, len(days))[:, None]
    return days[drawn % len(days)]
