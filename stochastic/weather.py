"""Errors in the forecast of the outdoor temperature. All microgrids share one weather."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from gridnest_data.arrays import Floats
from stochastic.streams import stream_keys, uniform
from stochastic.uncertainty import Uncertainty

MEMORY_HOURS = 24.0  # a spell of weather lasts about a day


@dataclass(frozen=True, eq=False)
class TemperatureErrors:
    """The outcome less the given temperature, in K: a first-order autoregression from e(-1) = 0.

    e(t) = ρ·e(t-1) + σ·√(1 - ρ²)·z(t),   ρ = exp(-Δt / MEMORY_HOURS),   z standard normal
    """

    outcome_k: Floats  # for each step of the study
    memory: float  # ρ
    caution_k: float  # σ times the normal quantile that plans are made for

    @classmethod
    def of(cls, model: Uncertainty) -> "TemperatureErrors":
        settings, normal = model.settings, NormalDist()
        memory = float(np.exp(-model.span.step_hours / MEMORY_HOURS))
        size_k = settings.temperature_error_k * np.sqrt(1 - memory**2)
        draws = uniform(stream_keys(settings.seed, [""]), "weather", np.arange(model.span.steps))
        errors = [0.0]
        for draw in draws:
            errors.append(memory * errors[-1] + size_k * normal.inv_cdf(draw))
        caution_k = settings.temperature_error_k * normal.inv_cdf(settings.quantile or 0.5)
        return cls(np.array(errors[1:]), memory, caution_k)

    def planned_k(self, first: int, steps: int) -> Floats:
        """The error that was last seen, fading. A quantile takes the later steps to be colder."""
        fading = self.memory ** np.arange(steps)
        seen = self.outcome_k[first - 1] if first else 0.0
        return seen * self.memory * fading - self.caution_k * np.sqrt(1 - fading**2)
