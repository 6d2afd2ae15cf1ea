"""The day-ahead market's loads, which their users would rather not move."""

from dataclasses import dataclass

import numpy as np

from gridnest_data.arrays import Floats, Ints
from gridnest_data.horizon import Horizon
from hierarchy.devices.market.aggregators import KW_PER_MW, Aggregators
from hierarchy.devices.market.loads import Loads, Terms

POWER_MARGIN, ENERGY_MARGIN = 0.3, 0.05
OUTSIDE_PER_KWH = 0.5
TYPICAL_KW = (2.0, 15.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class FlexibleLoads(Aggregators):
    """Loads x in kW with a desired profile d inside a window, half of each type.

    both:    0.7·d ≤ x ≤ 1.3·d in the window,  0.95·Σd ≤ Σx ≤ 1.05·Σd
    type 1:  x = 0 outside,  discomfort ω·(Δt·Σ(x - d))²
    type 2:  x ≥ 0 outside,  discomfort Δt·Σ ω_t·(x - d)² inside, and 0.5 per kWh outside

    Without `load_kw` the desired profiles add up to `flexible_mw` in every step. Each load then
    stands for several of 2 to 15 kW, or for part of one, and its ω is divided by their number.
    """

    count: Ints
    flexible_mw: Floats  # (aggregator, step); with `load_kw`, only its shape matters
    load_kw: tuple[float, float] | None  # the range of a load's mean over the horizon
    discomfort: Floats  # the mean of ω; its standard deviation is a third of that

    def _desired_kw(self, row: int, rng: np.random.Generator) -> tuple[Floats, float]:
        """(load, step), and how many typical loads each stands for."""
        count, wanted_kw = self.count[row], self.flexible_mw[row] * KW_PER_MW
        steps = len(wanted_kw)
        length = np.maximum(np.rint(rng.uniform(1 / 6, 1 / 2, count) * steps), 1)[:, None]
        odds = wanted_kw / wanted_kw.sum() if wanted_kw.any() else None
        start = rng.choice(steps, count, p=odds)[:, None] - length // 2
        desired = ((np.arange(steps) - start) % steps < length) * rng.uniform(
            0.5, 1.5, (count, steps)
        )
        desired *= (rng.uniform(*(self.load_kw or TYPICAL_KW), count) / desired.mean(axis=1))[
            :, None
        ]
        if self.load_kw:
            return desired, 1.0
        drawn = desired.sum(axis=0)
        fit = np.divide(wanted_kw, drawn, out=np.zeros(steps), where=drawn > 0)
        return desired * fit, float(wanted_kw.sum() / drawn.sum()) or 1.0

    def _firm_kw(self, row: int, desired_kw: Floats) -> Floats:
        """The base load, and the flexible load of a step that no window happens to cover."""
        uncovered = ~desired_kw.any(axis=0) & (self.load_kw is None)
        return (self.base_mw[row] + self.flexible_mw[row] * uncovered) * KW_PER_MW

    def draw(self, row: int, horizon: Horizon) -> Loads:
        rng = np.random.default_rng(self.seed[row])
        desired, number = self._desired_kw(row, rng)
        firm_kw = self._firm_kw(row, desired)
        if not self.responsive:
            return Loads.fixed(firm_kw + desired.sum(axis=0), np.zeros(horizon.steps))
        factor = rng.normal(1, 1 / 3, desired.shape)
        while (negative := factor < 0).any():
            factor[negative] = rng.normal(1, 1 / 3, negative.sum())
        weight = factor * self.discomfort[row] / number
        is_first = np.arange(len(desired)) % 2 == 0
        inside, energy = desired > 0, desired.sum(axis=1)
        outside = ~inside & ~is_first[:, None]
        none = np.zeros(1)
        least, most = (1 - ENERGY_MARGIN) * energy, (1 + ENERGY_MARGIN) * energy
        slots = Terms(
            low=(1 - POWER_MARGIN) * desired,
            high=(1 + POWER_MARGIN) * desired + outside * most[:, None],
            quadratic=weight * (inside & ~is_first[:, None]),
            wish=desired,
            linear=OUTSIDE_PER_KWH * outside,
            worth=none,
        )
        totals = Terms(
            least, most, weight[:, 0] * is_first * horizon.step_hours, energy, none, none
        )
        return Loads.of(firm_kw, slots, inside | outside, totals, horizon.step_hours)

    def uncontrolled_mw(self, horizon: Horizon) -> Floats:
        if self.load_kw is None:
            return self.base_mw + self.flexible_mw
        streams = enumerate(map(np.random.default_rng, self.seed))
        desired_kw = [self._desired_kw(row, rng)[0].sum(axis=0) for row, rng in streams]
        return self.base_mw + np.array(desired_kw) / KW_PER_MW

    def size_mw(self) -> Floats:
        if self.load_kw is None:
            return (self.base_mw + self.flexible_mw).max(axis=1)
        return self.base_mw.max(axis=1) + self.count * np.mean(self.load_kw) / KW_PER_MW
