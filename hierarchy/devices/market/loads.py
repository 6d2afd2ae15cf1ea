"""The one model behind flexible loads and appliances: slots of power, and a total per load."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridnest_data.arrays import Bools, Floats, Ints
from hierarchy.grid.expressions import scatter


class Terms(NamedTuple):
    """Quantities x in [low, high] with the hourly cost below. Only totals are stretched.

    quadratic·(x - wish)² + linear·x - worth·ln(1 + stretch·(x - low))
    """

    low: Floats
    high: Floats
    quadratic: Floats
    wish: Floats
    linear: Floats
    worth: Floats

    def cost(self, x: Floats, stretch: float = 1.0) -> Floats:
        utility = self.worth * np.log1p(stretch * np.maximum(x - self.low, 0))
        return self.quadratic * (x - self.wish) ** 2 + self.linear * x - utility

    def weighted(self, weight: Floats) -> "Terms":
        return self._replace(
            quadratic=weight * self.quadratic,
            linear=weight * self.linear,
            worth=weight * self.worth,
        )


@dataclass(frozen=True, eq=False)
class Loads:
    """The controllable loads of some aggregators, in kW.

    A load has a slot for each step in which it may run. Its total is the sum of its first
    `counted` slots, so `stretch`, the hours of a step, turns it into kWh.
    """

    firm_kw: Floats  # (aggregator, step)
    firm_cost: Floats
    first_load: Ints  # per aggregator, and one past the last
    first_slot: Ints  # per load, likewise
    counted: Ints
    totals: Terms
    step: Ints  # per slot
    slots: Terms
    stretch: float

    @classmethod
    def of(
        cls, firm_kw: Floats, slots: Terms, counts: Bools, totals: Terms, stretch: float
    ) -> "Loads":
        """One aggregator's loads. `slots` broadcast to `counts`, which is (load, step)."""
        slots = Terms(*(np.broadcast_to(term, counts.shape) for term in slots))
        load, step = np.nonzero(slots.high > 0)
        order = np.argsort(2 * load + ~counts[load, step], kind="stable")
        load, step = load[order], step[order]
        counts = counts & (slots.high > 0)
        totals = Terms(*(np.zeros(len(counts)) + term for term in totals))
        return cls(
            firm_kw=firm_kw[None],
            firm_cost=np.zeros((1, len(firm_kw))),
            first_load=np.array([0, len(counts)]),
            first_slot=np.searchsorted(load, np.arange(len(counts) + 1)),
            counted=counts.sum(axis=1),
            totals=totals,
            step=step,
            slots=Terms(*(term[load, step].astype(float) for term in slots)),
            stretch=stretch,
        )

    @classmethod
    def fixed(cls, firm_kw: Floats, firm_cost: Floats) -> "Loads":
        """One aggregator with nothing to control."""
        none, counts = Terms(*np.zeros((6, 1))), np.zeros((0, len(firm_kw)), bool)
        return replace(cls.of(firm_kw, none, counts, none, 1.0), firm_cost=firm_cost[None])

    @classmethod
    def join(cls, parts: Sequence["Loads"]) -> "Loads":
        def starts(firsts: list[Ints]) -> Ints:
            return np.cumsum(np.concatenate([[0], *map(np.diff, firsts)]))

        return cls(
            firm_kw=np.concatenate([part.firm_kw for part in parts]),
            firm_cost=np.concatenate([part.firm_cost for part in parts]),
            first_load=starts([part.first_load for part in parts]),
            first_slot=starts([part.first_slot for part in parts]),
            counted=np.concatenate([part.counted for part in parts]),
            totals=Terms(*map(np.concatenate, zip(*(p.totals for p in parts), strict=True))),
            step=np.concatenate([part.step for part in parts]),
            slots=Terms(*map(np.concatenate, zip(*(p.slots for p in parts), strict=True))),
            stretch=parts[0].stretch,
        )

    @cached_property
    def owner(self) -> Ints:
        """Each load's aggregator."""
        return np.repeat(np.arange(len(self.firm_kw)), np.diff(self.first_load))

    @cached_property
    def load(self) -> Ints:
        """Each slot's load."""
        return np.repeat(np.arange(len(self.counted)), np.diff(self.first_slot))

    @cached_property
    def counts(self) -> Bools:
        """Whether each slot counts towards its load's total."""
        return np.arange(len(self.step)) < (self.first_slot[:-1] + self.counted)[self.load]

    @cached_property
    def cell(self) -> Ints:
        """Each slot's place in a flat (aggregator, step) array."""
        return self.owner[self.load] * self.firm_kw.shape[1] + self.step

    def by_step(self, per_slot: Floats) -> Floats:
        return np.bincount(self.cell, per_slot, self.firm_kw.size).reshape(self.firm_kw.shape)

    @cached_property
    def summing(self) -> sparse.csr_array:
        """From the slots to each load's total."""
        return scatter(self.load, len(self.counted), self.counts)

    def total(self, plan: Floats) -> Floats:
        return np.bincount(self.load, plan * self.counts, len(self.counted))

    def cost(self, plan: Floats) -> Floats:
        """Of each aggregator."""
        of_totals = self.totals.cost(self.total(plan), self.stretch)
        of_steps = self.firm_cost + self.by_step(self.slots.cost(plan))
        return of_steps.sum(axis=1) + np.bincount(self.owner, of_totals, len(self.firm_kw))

    def first_step(self) -> "Loads":
        """With the costs of the first step alone. That of a total falls in its last step."""
        return replace(
            self,
            firm_cost=self.firm_cost * (np.arange(self.firm_cost.shape[1]) == 0),
            slots=self.slots.weighted(self.step == 0),
            totals=self.totals.weighted(self.counted == 1),
        )
