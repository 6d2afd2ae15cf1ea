"""The thermal model of each house: one resistance and one capacitance."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from gridnest_data.arrays import Bools, Floats, Ints

NOISE_K = 1e-7  # temperatures this close are the same
_ROUNDING_K = 1e-13  # keeps a division by a small retention from turning rounding into a bound
_RATED_AT_C = 7.0  # outdoors, as on data sheets
_LEAST_LIFT_K = 15.0  # below it a real pump gains no more


def cop_at(outdoor_c: Floats, rated: Floats, supply_c: Floats) -> Floats:
    """A fixed share of Carnot's coefficient of performance, and never less than a heater's 1."""
    lift_k = np.maximum(supply_c - outdoor_c, _LEAST_LIFT_K)
    return np.maximum(rated * (supply_c - _RATED_AT_C) / lift_k, 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Houses:
    """θ(t) = a·θ(t-1) + (1 - a)·(unheated(t) + COP(t)·p(t) / loss),   0 ≤ p ≤ rating

    θ is the temperature in °C at the end of a step and p the pump's power in MW, each
    (house, step). With a = exp(-Δt / time constant) this is exact for a step of any length.
    The houses of a street share their band and their weather.
    """

    street: Ints  # the row of its microgrid, ascending
    retention: Floats  # a
    loss_mw_per_k: Floats
    rating_mw: Floats
    initial_c: Floats
    set_point_c: Floats  # of its thermostat, where nothing is coordinated
    low_c: Floats  # the comfort band
    high_c: Floats
    unheated_c: Floats  # (house, step): where it would settle with the pump off
    cop: Floats  # (house, step)

    def __len__(self) -> int:
        return len(self.street)

    @property
    def steps(self) -> int:
        return self.cop.shape[1]

    def take(self, rows: Ints | Bools) -> "Houses":
        return Houses(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    @cached_property
    def k_per_mw(self) -> Floats:
        """How much a step's power warms the house."""
        return ((1 - self.retention) / self.loss_mw_per_k)[:, None] * self.cop

    @cached_property
    def most_k(self) -> Floats:
        """How much a step at full power warms it."""
        return self.k_per_mw * self.rating_mw[:, None]

    @cached_property
    def _drift_k(self) -> Floats:
        return (1 - self.retention)[:, None] * self.unheated_c

    def kept(self, values: Floats, initial: Floats) -> Floats:
        """a·values(t-1)."""
        return self.retention[:, None] * np.column_stack([initial, values[:, :-1]])

    def warming_k(self, temperature_c: Floats) -> Floats:
        """What the pump must add in each step for the house to follow these temperatures."""
        return temperature_c - self.kept(temperature_c, self.initial_c) - self._drift_k

    def power_mw(self, temperature_c: Floats) -> Floats:
        return self.warming_k(temperature_c) / self.k_per_mw

    def temperature_c(self, power_mw: Floats) -> Floats:
        gained = self._drift_k + self.k_per_mw * power_mw
        now, path = self.initial_c, np.empty(gained.shape)
        for t in range(self.steps):
            now = path[:, t] = self.retention * now + gained[:, t]
        return path

    def following(self, wanted_c: Floats) -> Floats:
        """The temperatures under a thermostat that comes as near to `wanted_c` as it can."""
        wanted_c = np.broadcast_to(wanted_c, self.cop.shape)
        now, path = self.initial_c, np.empty(self.cop.shape)
        for t in range(self.steps):
            off = self.retention * now + self._drift_k[:, t]
            now = path[:, t] = np.clip(wanted_c[:, t], off, off + self.most_k[:, t])
        return path

    def tube(self) -> tuple[Floats, Floats]:
        """The coolest and the warmest temperatures that it may follow. It can follow both.

        They keep to the band, and end no colder than they begin. Where warm weather or a small
        pump rules that out, they miss it by the least that they can.
        """
        low, a, last = self.low_c[:, None], self.retention, self.steps - 1
        # Divisions by a, which a very long step takes to zero, give an infinite bound.
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            ceiling = np.maximum(self.high_c[:, None], self.following(low))
            for t in range(last, 0, -1):
                before = (ceiling[:, t] - self._drift_k[:, t] + _ROUNDING_K) / a
                ceiling[:, t - 1] = np.fmin(ceiling[:, t - 1], before)
            warmest = self.following(ceiling)
            floor = np.minimum(low, warmest)
            final = np.clip(self.initial_c, self.low_c, self.high_c)
            floor[:, last] = np.minimum(final, warmest[:, last])
            for t in range(last, 0, -1):
                before = (floor[:, t] - self._drift_k[:, t] - self.most_k[:, t] - _ROUNDING_K) / a
                floor[:, t - 1] = np.fmax(floor[:, t - 1], before)
        return self.following(np.minimum(floor, warmest)), warmest

    def power_range_mw(self) -> tuple[Floats, Floats]:
        """The least and the most that it can draw in each step, within its tube."""
        coolest, warmest = self.tube()
        more = self.kept(warmest - coolest, np.zeros(len(self))) / self.k_per_mw
        least, most = self.power_mw(coolest) - more, self.power_mw(warmest) + more
        rating = self.rating_mw[:, None]
        return np.clip(least, 0, rating), np.clip(most, 0, rating)

    def lost_mw(self, temperature_c: Floats) -> Floats:
        """The further power that would have kept it from falling below its band."""
        lack = np.maximum(self.low_c[:, None] - temperature_c, 0)
        new = lack - self.kept(lack, np.maximum(self.low_c - self.initial_c, 0))
        return np.where(new > NOISE_K, new, 0) / self.k_per_mw
