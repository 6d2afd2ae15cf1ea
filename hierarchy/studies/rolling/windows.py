"""Cut one window out of a system that spans the whole study."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridnest_data.arrays import Floats
from hierarchy.devices.base import Device
from hierarchy.devices.generators import Generators
from hierarchy.devices.microgrid import outcome
from hierarchy.devices.microgrid.base import Policy
from hierarchy.devices.renewables import Renewables
from hierarchy.devices.storage import Storage
from hierarchy.devices.supply import Supply
from hierarchy.errors import InputError
from hierarchy.grid.network import Network
from hierarchy.topology.tree import Grid

# All that devices carry from one window to the next: an array for each batch, in `batches` order.
Carried = list[Floats]

# Wide enough never to bind, and narrow enough to keep a power flow on its upper branch.
_ANY_VOLTAGE_PU = (0.5, 1.5)


def initial(whole: Grid) -> Carried:
    return [_initial(grid, batch) for grid in whole.walk() for batch in grid.batches]


def window(whole: Grid, first: int, steps: int, carried: Carried, policy: Policy) -> Grid:
    """Steps `first` onwards. Uncontrolled charging is cleared blind to distribution limits."""
    return _window(whole, slice(first, first + steps), iter(carried), policy, is_top=True)


def _initial(grid: Grid, batch: Device) -> Floats:
    if isinstance(batch, Generators | Supply) and batch.previous_mw is not None:
        return batch.previous_mw
    if isinstance(batch, Storage):
        return batch.initial_mwh
    if isinstance(batch, outcome.AnyMicrogrids):
        return outcome.initial_state(batch)
    if isinstance(batch, Renewables | Supply):
        return np.zeros(0)
    raise InputError(
        f"study=rolling cannot move the {batch.kind.replace('_', ' ')} devices of {grid.name} "
        "from one window to the next. Remove them, or use study=dispatch or "
        "study=real_time_market."
    )


def _window(
    grid: Grid, steps: slice, carried: Iterator[Floats], policy: Policy, *, is_top: bool
) -> Grid:
    devices, microgrids, independents = (
        tuple(_device(batch, steps, next(carried), policy) for batch in group)
        for group in (grid.devices, grid.microgrids, grid.independents)
    )
    blind = policy == "uncontrolled" and not is_top
    return replace(
        grid,
        network=_unlimited(grid.network) if blind else grid.network,
        load_mw=grid.load_mw[:, steps],
        load_mvar=grid.load_mvar[:, steps],
        devices=devices,
        microgrids=microgrids,
        independents=independents,
        children=tuple(_window(c, steps, carried, policy, is_top=False) for c in grid.children),
    )


def _device(batch: Device, steps: slice, state: Floats, policy: Policy) -> Device:
    if isinstance(batch, Generators):
        return replace(batch, previous_mw=state)
    if isinstance(batch, Storage):
        return replace(batch, initial_mwh=state)
    if isinstance(batch, Renewables):
        available, cost = batch.available_mw[:, steps], batch.cost_per_mwh[:, steps]
        return replace(batch, available_mw=available, cost_per_mwh=cost)
    if isinstance(batch, Supply):
        previous_mw = state if len(state) else batch.previous_mw
        return replace(batch, price=batch.price[:, steps], previous_mw=previous_mw)
    assert isinstance(batch, outcome.AnyMicrogrids)
    if policy == "uncontrolled":
        batch = replace(batch, connection_mw=np.full(len(batch), np.inf))
    return outcome.window(batch, steps.start, steps.stop - steps.start, state, policy)


def _unlimited(network: Network) -> Network:
    low, high = (np.full(len(network.buses), limit) for limit in _ANY_VOLTAGE_PU)
    free = np.full(len(network.branches), np.inf)
    return replace(
        network,
        buses=replace(network.buses, v_min_pu=low, v_max_pu=high),
        branches=replace(
            network.branches, rating_mva=free, angle_min_deg=-free, angle_max_deg=free
        ),
    )
