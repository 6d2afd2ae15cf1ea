"""When vehicles come and go, and what they need: from distributions or from a charging log.

A vehicle pays one visit a day. Days run from the horizon's start, and times are hours into them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridnest_data.arrays import Floats, Ints
from stochastic.settings import TruncatedNormal, UncertaintySettings
from stochastic.streams import uniform


class Visits(NamedTuple):
    arrival_hours: Floats
    departure_hours: Floats
    energy_mwh: Floats  # from the grid
    power_mw: Floats


def quantile(law: TruncatedNormal, share: Floats) -> Floats:
    """The value that `share` of the distribution lies below."""
    from scipy.special import ndtr, ndtri

    if law.deviation == 0:
        return np.full(share.shape, law.mean)
    low, high = ndtr((np.array([law.low, law.high]) - law.mean) / law.deviation)
    value = law.mean + law.deviation * ndtri(low + (high - low) * share)
    return np.clip(value, law.low, law.high)


def share_below(law: TruncatedNormal, value: Floats) -> Floats:
    from scipy.special import ndtr

    if law.deviation == 0 or law.low == law.high:
        return (value > law.mean).astype(float)
    low, high = ndtr((np.array([law.low, law.high]) - law.mean) / law.deviation)
    return np.clip((ndtr((value - law.mean) / law.deviation) - low) / (high - low), 0, 1)


@dataclass(frozen=True)
class DistributedVisits:
    """Independent truncated normals, and a share of vehicles that is there when the day begins."""

    settings: UncertaintySettings
    first_day = 0
    follows_clock = False  # its hours count from the horizon's start
    keeps_energy = False  # a visit too short for a full charge takes what fits

    @property
    def latest_departure_hours(self) -> float:
        return max(self.settings.departure_hours.high, self.settings.arrival_hours.high)

    def share_before(self, hours: Floats) -> Floats:
        """The share of a day's visits that begin before `hours`."""
        early = self.settings.plugged_in_share
        later = share_below(self.settings.arrival_hours, hours)
        return (hours > 0) * (early + (1 - early) * later)

    def draw(self, keys: Ints, past: float, power_mw: Floats, full_mwh: Floats) -> Visits:
        """A visit for each key, from those after the earliest share `past` of a day's visits."""
        settings, early = self.settings, self.settings.plugged_in_share
        rank = past + (1 - past) * uniform(keys, 0)
        later = quantile(settings.arrival_hours, np.maximum(rank - early, 0) / (1 - early or 1))
        return Visits(
            np.where(rank < early, 0.0, later),
            quantile(settings.departure_hours, uniform(keys, 1)),
            (1 - quantile(settings.arrival_charge, uniform(keys, 2))) * full_mwh,
            power_mw,
        )


@dataclass(frozen=True, eq=False)
class LoggedVisits:
    """Whole sessions of a log, so that arrival, stay, energy and power stay together."""

    sessions: Visits  # sorted by arrival; the power is NaN where the log has none
    follows_clock = True
    keeps_energy = True  # the energy was really delivered, so the charger was fast enough

    @cached_property
    def latest_departure_hours(self) -> float:
        return float(self.sessions.departure_hours.max())

    @property
    def first_day(self) -> int:
        """The earliest day from which a visit can last into the horizon."""
        return -int(self.latest_departure_hours // 24)

    def share_before(self, hours: Floats) -> Floats:
        arrivals = self.sessions.arrival_hours
        return np.searchsorted(arrivals, hours) / len(arrivals)

    def draw(self, keys: Ints, past: float, power_mw: Floats, full_mwh: Floats) -> Visits:
        count = len(self.sessions.arrival_hours)
        rank = past + (1 - past) * uniform(keys, 0)
        rows = np.minimum((rank * count).astype(np.int64), count - 1)
        drawn = Visits(*(column[rows] for column in self.sessions))
        return drawn._replace(power_mw=np.where(np.isnan(drawn.power_mw), power_mw, drawn.power_mw))
