"""What really happens in a microgrid during the first step of a cleared window."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.devices.microgrid.base import Policy
from hierarchy.devices.microgrid.known import KnownVehicles
from hierarchy.devices.microgrid.recipe import Microgrids
from stochastic import profiles
from stochastic.fleets import Stays, ranks

AnyMicrogrids = Microgrids | KnownVehicles


class Realised(NamedTuple):
    """One entry per microgrid. Vehicles' energy is counted at the grid."""

    p_mw: Floats
    charging_mw: Floats  # net
    shed_load_mw: Floats
    requested_mwh: Floats  # by the vehicles that arrived
    unmet_mwh: Floats  # of those that left
    owed_mwh: Floats  # to those that stay
    battery_mwh: Floats  # stored in home batteries at the step's end


def initial_state(whole: AnyMicrogrids) -> Floats:
    """The energy that each device has gained so far: nothing."""
    if isinstance(whole, KnownVehicles):
        return np.zeros(len(whole.requests.row))
    return _slots(whole, whole.fleets().outcome(0, 1))


def window(
    whole: AnyMicrogrids, first: int, steps: int, state: Floats, policy: Policy
) -> AnyMicrogrids:
    """The microgrids as their operators see them when step `first` of the study begins."""
    if isinstance(whole, KnownVehicles):
        requests = whole.requests._replace(
            arrival=whole.requests.arrival - first,
            departure=whole.requests.departure - first,
            energy_mwh=np.maximum(whole.requests.energy_mwh - state, 0),
        )
        return replace(whole, requests=requests, policy=policy)
    return replace(
        whole,
        load_mw=whole.load_mw[:, first : first + steps],
        sunshine=whole.sunshine[:, first : first + steps],
        first_step=first,
        gained_mwh=state,
        policy=policy,
    )


def realise(
    now: AnyMicrogrids, cleared: dict[str, Floats], state: Floats, horizon: Horizon, first: int
) -> tuple[Realised, Floats]:
    """Apply the first step of `cleared` to the window `now`. Returns it and the next state."""
    if isinstance(now, KnownVehicles):
        return _known(now, cleared, state, horizon, first)
    hours, fleets = horizon.step_hours, now.fleets()
    stays = fleets.outcome(first, 1)
    place = stays.microgrid, 1 + ranks(stays.microgrid)
    charge, discharge = np.maximum(cleared["first_step_mw"][:, : state.shape[1]], 0).transpose(
        2, 0, 1
    )
    efficiency = np.repeat(now.ev_efficiency[:, None], state.shape[1], axis=1)
    efficiency[:, 0] = now.battery_efficiency
    gained = state + (efficiency * charge - discharge / efficiency) * hours
    # A solver may overstep a bound by its tolerance, which would make the next window infeasible.
    gained[:, 0] = np.clip(gained[:, 0], -now.battery_mwh / 2, now.battery_mwh / 2)
    owed = np.maximum(stays.energy_mwh - (gained / efficiency)[place], 0)
    leaves = stays.departure <= first + 1

    later = fleets.outcome(first + 1, 1)
    stayed = later.arrival <= first
    following = _slots(now, later)
    following[:, 0] = gained[:, 0]
    following[later.microgrid[stayed], 1 + ranks(later.microgrid)[stayed]] = gained[place][~leaves]

    def total(values: Floats) -> Floats:
        return np.bincount(stays.microgrid, values, len(now))

    charging = total((charge - discharge)[place])
    load, shed, solar = _load_and_solar(now, cleared)
    realised = Realised(
        p_mw=load - shed - solar + charging + (charge - discharge)[:, 0],
        charging_mw=charging,
        shed_load_mw=shed,
        requested_mwh=total(stays.energy_mwh * (stays.arrival == first)),
        unmet_mwh=total(owed * leaves),
        owed_mwh=total(owed * ~leaves),
        battery_mwh=now.battery_mwh / 2 + gained[:, 0],
    )
    return realised, following


def real_bands(whole: AnyMicrogrids, horizon: Horizon) -> dict[str, Floats]:
    """What the vehicles that really came could have drawn over `horizon`, by charging alone."""
    if isinstance(whole, Microgrids):
        none = np.zeros(len(whole), np.int64)
        whole = replace(whole, two_way_vehicles=none, battery_mw=none)
    seen = window(whole, 0, horizon.steps, initial_state(whole), "foresight")
    return replace(seen, exact=False).prepared(horizon).vehicle_bands(horizon)


def _slots(recipe: Microgrids, plugged: Stays) -> Floats:
    return np.zeros((len(recipe), 1 + np.bincount(plugged.microgrid, minlength=1).max()))


def _load_and_solar(now: Microgrids, cleared: dict[str, Floats]) -> tuple[Floats, Floats, Floats]:
    """The real load, the part of it that is shed, and the solar power that is used."""
    model, keys, first = now.uncertainty, now.key, now.first_step
    load = profiles.demand_outcome(model, keys, now.load_mw[:, :1], first)[:, 0]
    sun = now.solar_mw * profiles.solar_outcome(model, keys, now.sunshine[:, :1], first)[:, 0]
    # Shedding and curtailment are orders to go without so many MW.
    shed = np.minimum(cleared["shed_load_mw"][:, 0], load)
    return load, shed, np.maximum(sun - cleared["curtailed_solar_mw"][:, 0], 0)


def _known(
    now: KnownVehicles, cleared: dict[str, Floats], state: Floats, horizon: Horizon, first: int
) -> tuple[Realised, Floats]:
    requests = now.requests
    power = now.split(cleared["charging_mw"], horizon).power_mw[:, 0]
    owed = np.maximum(requests.energy_mwh - power * horizon.step_hours, 0)
    here = (requests.arrival < 1) & (requests.departure > 0)
    arrived = here & ((requests.arrival >= 0) | (first == 0))
    leaves = requests.departure <= 1

    def total(values: Floats) -> Floats:
        return np.bincount(requests.microgrid, values, len(now))

    nothing = np.zeros(len(now))
    realised = Realised(
        p_mw=total(power),
        charging_mw=total(power),
        shed_load_mw=nothing,
        requested_mwh=total(requests.energy_mwh * arrived),
        unmet_mwh=total(owed * (here & leaves)),
        owed_mwh=total(owed * (here & ~leaves)),
        battery_mwh=nothing,
    )
    return realised, state + power * horizon.step_hours
