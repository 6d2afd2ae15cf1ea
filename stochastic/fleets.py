"""Sampling the vehicles of many microgrids at once, in bounded memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from gridnest_data.arrays import Bools, Floats, Ints
from gridnest_data.clock import HOUR_S
from stochastic.streams import branch
from stochastic.uncertainty import Uncertainty

CHUNK = 1 << 16  # visits drawn at a time
CERTAIN = -1


class Stays(NamedTuple):
    """A flat table of visits. Times are whole steps from the start of the span."""

    microgrid: Ints
    vehicle: Ints  # its number within the microgrid
    scenario: Ints  # or CERTAIN
    arrival: Floats
    departure: Floats
    energy_mwh: Floats  # from the grid
    power_mw: Floats

    def take(self, rows: Ints | Bools) -> "Stays":
        return Stays(*(column[rows] for column in self))

    @classmethod
    def join(cls, tables: Sequence["Stays"]) -> "Stays":
        empty = cls(*[np.zeros(0, np.int64)] * 3, *[np.zeros(0)] * 4)  # type: ignore[call-arg]
        return cls(*(np.concatenate(columns) for columns in zip(empty, *tables, strict=True)))


def ranks(groups: Ints) -> Ints:
    """Each item's position within its group, where `groups` is sorted."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


@dataclass(frozen=True, eq=False)
class Fleets:
    """The vehicles of some microgrids. Each array has one entry per microgrid."""

    model: Uncertainty
    keys: Ints
    count: Ints
    power_mw: Floats
    full_mwh: Floats  # what an empty battery takes from the grid

    def outcome(self, first: int, steps: int) -> Stays:
        """The visits that really overlap these steps, by microgrid, then day, then vehicle."""
        found = []
        for microgrid, vehicle in self._vehicles(CHUNK):
            for day in self._days(first, steps):
                real = self._real(microgrid, vehicle, day)
                overlaps = (real.arrival < first + steps) & (real.departure > first)
                found.append((day, real.take(overlaps)))
        stays = Stays.join([part for _, part in sorted(found, key=lambda pair: pair[0])])
        return stays.take(np.argsort(stays.microgrid, kind="stable"))

    def scenarios(self, first: int, steps: int) -> Iterator[Stays]:
        """Possible visits of the vehicles that have not arrived by step `first`.

        Of their outcome this uses only that fact: it draws from the later arrivals.
        """
        scenarios, step_hours = self.model.settings.scenarios, self.model.span.step_hours
        for microgrid, vehicle in self._vehicles(max(CHUNK // scenarios, 1)):
            for day in self._days(first, steps):
                cuts = (first + np.array([1, steps]) - self._rounding) * step_hours
                cuts = self._moved(cuts, self.model.span.on_wall_clock) - 24 * day
                past, by_the_end = self.model.visits.share_before(cuts)
                if by_the_end <= past:
                    continue
                away = self._real(microgrid, vehicle, day).arrival > first
                rows, numbers = microgrid[away], vehicle[away]
                keys = branch(self.keys[rows], "plan", numbers, day)
                keys = branch(keys[:, None], np.arange(scenarios)).ravel()
                labels = (
                    np.repeat(rows, scenarios),
                    np.repeat(numbers, scenarios),
                    np.tile(np.arange(scenarios), len(rows)),
                )
                drawn = self._draw(keys, labels, day, past, first + 1)
                inside = drawn.arrival < first + steps
                yield drawn if inside.all() else drawn.take(inside)

    @property
    def _rounding(self) -> float:
        """Arrivals go to the nearest edge. A step of a day or more keeps the visits of its days."""
        return 0.5 if self.model.span.step_hours < 24 else 0.0

    def _moved(self, hours: Floats, move: Callable[[Floats], Floats]) -> Floats:
        """Between elapsed hours and those of the visits' days, which a clock change parts."""
        follows = self.model.span.shifts and self.model.visits.follows_clock
        return move(hours * HOUR_S) / HOUR_S if follows else hours

    def _vehicles(self, size: int) -> Iterator[tuple[Ints, Ints]]:
        ends = np.cumsum(self.count)
        total = int(self.count.sum())
        for start in range(0, total, size):
            index = np.arange(start, min(start + size, total))
            microgrid = np.searchsorted(ends, index, side="right")
            yield microgrid, index - (ends - self.count)[microgrid]

    def _days(self, first: int, steps: int) -> range:
        visits, step_hours = self.model.visits, self.model.span.step_hours
        # Rounding can lengthen a stay by up to a step and a half.
        edges = np.array([first - 1.5, first + steps - self._rounding]) * step_hours
        since, until = self._moved(edges, self.model.span.on_wall_clock)
        slack = 1 if self.model.span.shifts else 0  # an hour comes twice
        earliest = ceil((since - slack - visits.latest_departure_hours) / 24)
        last = floor((until + slack) / 24)
        return range(max(earliest, visits.first_day), last + 1)

    def _real(self, microgrid: Ints, vehicle: Ints, day: int) -> Stays:
        keys = branch(self.keys[microgrid], "outcome", vehicle, day)
        return self._draw(keys, (microgrid, vehicle, np.full(len(keys), CERTAIN)), day, 0.0, 0)

    def _draw(
        self, keys: Ints, labels: tuple[Ints, Ints, Ints], day: int, past: float, earliest: int
    ) -> Stays:
        """Visits rounded to whole steps, at least one long, and able to get their energy."""
        source, step_hours = self.model.visits, self.model.span.step_hours
        visits = source.draw(keys, past, self.power_mw[labels[0]], self.full_mwh[labels[0]])
        arrival, departure = (
            np.floor(self._moved(hours + 24 * day, self.model.span.elapsed) / step_hours + half)
            for hours, half in zip(visits[:2], (self._rounding, 0.5), strict=True)
        )
        if earliest:
            arrival = np.maximum(arrival, earliest)
        departure = np.maximum(departure, arrival + 1)
        energy, power = visits.energy_mwh, visits.power_mw
        hours = (departure - arrival) * step_hours
        if source.keeps_energy:
            power = np.maximum(power, energy / hours)
        else:
            energy = np.minimum(energy, power * hours)
        if day < 0:  # a visit that began before the study has had its energy in proportion
            energy = energy * np.clip(departure / (departure - arrival), 0, 1)
            arrival = np.maximum(arrival, 0)
        return Stays(*labels, arrival, departure, energy, power)
