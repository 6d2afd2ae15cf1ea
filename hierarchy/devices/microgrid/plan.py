"""What a microgrid's operator expects over one window: its scenarios, weighted."""

from collections.abc import Iterator

import numpy as np

from aggregation.planning import planned_demand, planned_weights
from aggregation.vehicles import Vehicles
from gridnest_data.arrays import Bools, Floats, Ints
from gridnest_data.horizon import Horizon
from hierarchy.devices.microgrid.households import Households
from hierarchy.devices.microgrid.stores import Stores
from stochastic import profiles
from stochastic.fleets import Stays, ranks

BLOCK = 1 << 20  # entries of a (microgrid, scenario, step) array held at a time


class Plan:
    """Planned load and solar, (microgrid, step), and the vehicles of every scenario."""

    def __init__(self, recipe: Households, horizon: Horizon) -> None:
        self.recipe, self.horizon = recipe, horizon
        model, keys, first = recipe.uncertainty, recipe.key, recipe.first_step
        settings = model.settings
        self.weights = np.broadcast_to(1 / settings.scenarios, (len(recipe), settings.scenarios))
        if recipe.policy == "foresight":
            self.load_mw = profiles.demand_outcome(model, keys, recipe.load_mw, first)
            sunshine = profiles.solar_outcome(model, keys, recipe.sunshine, first)
            self.solar_mw = recipe.solar_mw[:, None] * sunshine
        elif settings.quantile or settings.keep or model.solar_days is not None:
            cost = np.full(len(recipe), settings.scenarios * horizon.steps)
            parts = [_weigh(block, horizon) for _, block in recipe.blocks(cost, BLOCK)]
            self.load_mw, self.solar_mw, self.weights = map(
                np.concatenate, zip(*parts, strict=True)
            )
        else:  # the errors cancel exactly, so their mean needs no sampling
            self.load_mw = profiles.demand_forecast(model, keys, recipe.load_mw, first)
            self.solar_mw = recipe.solar_mw[:, None] * recipe.sunshine

        steps = horizon.steps if recipe.policy == "foresight" else 1
        self.certain = recipe.fleets().outcome(first, steps)
        plugged = self.certain.arrival <= first
        self.slot = np.full(len(plugged), -1)
        self.slot[plugged] = 1 + ranks(self.certain.microgrid[plugged])
        self.gained_mwh = np.zeros(len(plugged))
        if recipe.gained_mwh is not None:
            place = self.certain.microgrid[plugged], self.slot[plugged]
            self.gained_mwh[plugged] = recipe.gained_mwh[place]

    def is_two_way(self, stays: Stays) -> Bools:
        if self.recipe.policy == "uncontrolled":
            return np.zeros(len(stays.vehicle), bool)
        return stays.vehicle < self.recipe.two_way_vehicles[stays.microgrid]

    def one_way(self) -> Iterator[Vehicles]:
        """The charge-only vehicles, in chunks. The first holds those of `certain`."""
        rows = ~self.is_two_way(self.certain)
        stays = self.certain.take(rows)
        drawn = self.gained_mwh[rows] / self.recipe.ev_efficiency[stays.microgrid]
        # What a vehicle can no longer get is lost already. It is counted when the vehicle leaves.
        hours = self.horizon.step_hours * (
            stays.departure - np.maximum(stays.arrival, self.recipe.first_step)
        )
        needed = np.clip(stays.energy_mwh - drawn, 0, stays.power_mw * hours)
        yield self._vehicles(stays._replace(energy_mwh=needed), np.ones(len(needed)))
        for stays, weight in self._possible(two_way=False):
            yield self._vehicles(stays, weight)

    def stores(self) -> Stores | None:
        recipe = self.recipe
        if not (recipe.battery_mw.any() or recipe.two_way_vehicles.any()):
            return None
        rows = self.is_two_way(self.certain)
        parts = [
            self._home_batteries(),
            self._two_way(self.certain.take(rows), self.slot[rows], self.gained_mwh[rows]),
        ]
        expected = None
        for stays, weight in self._possible(two_way=True):
            units = self._two_way(stays, np.full(len(weight), -1), np.zeros(len(weight)))
            units = units._replace(**{key: getattr(units, key) * weight for key in _AMOUNTS})
            expected = self._merged(_joined([expected, units]) if expected else units)
        stores = _joined([*parts, expected] if expected else parts)
        order = np.argsort(stores.microgrid, kind="stable")
        return Stores(*(column[order] for column in stores)) if len(order) else None

    def _possible(self, *, two_way: bool) -> Iterator[tuple[Stays, Floats]]:
        recipe = self.recipe
        if recipe.policy == "foresight":
            return
        for stays in recipe.fleets().scenarios(recipe.first_step, self.horizon.steps):
            weight = self.weights[stays.microgrid, stays.scenario]
            wanted = (self.is_two_way(stays) == two_way) & (weight > 0)
            yield (stays, weight) if wanted.all() else (stays.take(wanted), weight[wanted])

    def _vehicles(self, stays: Stays, weight: Floats) -> Vehicles:
        first = self.recipe.first_step
        return Vehicles(
            microgrid=stays.microgrid,
            arrival=np.maximum(stays.arrival - first, 0),
            departure=stays.departure - first,
            power_mw=stays.power_mw,
            energy_mwh=stays.energy_mwh,
            weight=weight,
        )

    def _home_batteries(self) -> Stores:
        recipe = self.recipe
        rows = np.flatnonzero(recipe.battery_mw)
        half, zeros = recipe.battery_mwh[rows] / 2, np.zeros(len(rows))
        gained = zeros if recipe.gained_mwh is None else recipe.gained_mwh[rows, 0]
        return Stores(
            microgrid=rows,
            is_vehicle=zeros > 0,
            slot=np.zeros(len(rows), np.int64),
            arrival=zeros,
            departure=zeros + self.horizon.steps,
            power_mw=recipe.battery_mw[rows],
            capacity_mwh=2 * half,
            floor_mwh=zeros,
            initial_mwh=half + gained,
            final_mwh=half,
            efficiency=recipe.battery_efficiency[rows],
        )

    def _two_way(self, stays: Stays, slot: Ints, gained_mwh: Floats) -> Stores:
        recipe, horizon, rows = self.recipe, self.horizon, stays.microgrid
        efficiency = recipe.ev_efficiency[rows]
        capacity = np.maximum(recipe.ev_battery_mwh[rows], efficiency * stays.energy_mwh)
        initial = capacity - efficiency * stays.energy_mwh + gained_mwh
        arrival = np.maximum(stays.arrival - recipe.first_step, 0)
        departure = stays.departure - recipe.first_step
        per_step = efficiency * stays.power_mw * horizon.step_hours
        inside = np.minimum(departure, horizon.steps)
        # One that stays on must still be able to fill up, and may not be left emptier than now.
        due = np.maximum(capacity - per_step * (departure - inside), np.minimum(initial, capacity))
        return Stores(
            microgrid=rows,
            is_vehicle=np.ones(len(rows), bool),
            slot=slot,
            arrival=arrival,
            departure=inside,
            power_mw=stays.power_mw,
            capacity_mwh=np.maximum(capacity, initial),
            floor_mwh=np.minimum(recipe.v2g_reserve[rows] * capacity, initial),
            initial_mwh=initial,
            final_mwh=np.minimum(due, initial + per_step * (inside - arrival)),
            efficiency=efficiency,
        )

    def _merged(self, units: Stores) -> Stores:
        """Expected vehicles, as one unit where window and whole steps of charging agree."""
        per_step = units.efficiency * units.power_mw * self.horizon.step_hours
        levels = np.array([units.capacity_mwh, units.final_mwh])
        need = np.floor((levels - units.initial_mwh) / per_step + 1e-9).T
        classes = np.column_stack([units.microgrid, units.arrival, units.departure, need])
        _, first, group = np.unique(classes, axis=0, return_index=True, return_inverse=True)
        sums = {key: np.bincount(group.ravel(), getattr(units, key)) for key in _AMOUNTS}
        return Stores(*(column[first] for column in units))._replace(**sums)  # type: ignore[arg-type]


_AMOUNTS = ("power_mw", "capacity_mwh", "floor_mwh", "initial_mwh", "final_mwh")


def _joined(parts: list[Stores]) -> Stores:
    return Stores(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def _weigh(recipe: Households, horizon: Horizon) -> tuple[Floats, Floats, Floats]:
    """Planned load and solar, and the weight of each scenario's vehicles."""
    model, keys, first = recipe.uncertainty, recipe.key, recipe.first_step
    settings = model.settings
    load = profiles.demand_scenarios(model, keys, recipe.load_mw, first)
    sunshine = profiles.solar_scenarios(model, keys, recipe.sunshine, first)
    solar = recipe.solar_mw[:, None, None] * sunshine
    weights = np.full(load.shape[:2], 1 / settings.scenarios)
    charging = _even_charging_mw(recipe, horizon)
    if settings.keep:
        from stochastic.reduction import reduce_scenarios

        for row, samples in zip(weights, load - solar + charging, strict=True):
            kept, probability = reduce_scenarios(samples, settings.keep)
            row[:] = 0
            row[kept] = probability
    load_mw, solar_mw = planned_demand(load, solar, weights, settings.quantile)
    if settings.quantile is None:  # its mean is known, so reduction need not disturb it
        load_mw = profiles.demand_forecast(model, keys, recipe.load_mw, first)
    return load_mw, solar_mw, planned_weights(charging.sum(axis=2), weights, settings.quantile)


def _even_charging_mw(recipe: Households, horizon: Horizon) -> Floats:
    """(microgrid, scenario, step): the vehicles still to come, each spread over its stay."""
    scenarios, steps = recipe.uncertainty.settings.scenarios, horizon.steps
    change = np.zeros((len(recipe), scenarios, steps + 1))
    for stays in recipe.fleets().scenarios(recipe.first_step, steps):
        power = stays.energy_mwh / (stays.departure - stays.arrival) / horizon.step_hours
        for time, sign in ((stays.arrival, 1), (stays.departure, -1)):
            step = np.minimum(time - recipe.first_step, steps).astype(np.int64)
            np.add.at(change, (stays.microgrid, stays.scenario, step), sign * power)
    return np.cumsum(change, axis=2)[:, :, :-1]
