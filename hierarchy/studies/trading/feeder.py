"""What the trades do to the feeder. The market itself knows no network."""

from dataclasses import replace

import numpy as np

from hierarchy.coordination.solution import DeviceResult, GridResult
from hierarchy.grid.powerflow import at_set_points, power_flow
from hierarchy.studies.trading.market import Trades
from hierarchy.studies.trading.terms import users_of
from hierarchy.topology.plants import labels
from hierarchy.topology.tree import Grid


def after_trading(grid: Grid, trades: Trades) -> tuple[Grid, GridResult]:
    """The grid with its real-time load, at unchanged power factors, and its AC power flow.

    Generators stay at their set-points, and the reference bus supplies the rest.
    """
    users, network, units = users_of(grid), grid.network, grid.network.units
    factor, scheduled_mw = np.ones_like(grid.load_mw), grid.load_mw[users]
    factor[users] -= trades.flexibility_mw / np.where(scheduled_mw > 0, scheduled_mw, 1.0)
    grid = replace(
        grid,
        load_mw=factor * grid.load_mw,
        load_mvar=factor * grid.load_mvar,
        devices=(),
        independents=(),
    )

    problem, buses = at_set_points(network), network.buses
    generated = problem.injection_mva + (buses.load_mw + 1j * buses.load_mvar)[:, None]
    injection = generated - grid.load_mw - 1j * grid.load_mvar
    voltage = np.broadcast_to(problem.voltage_pu, injection.shape)
    flow = power_flow(replace(problem, injection_mva=injection, voltage_pu=voltage))

    sharing = np.bincount(units.bus)[units.bus, None]
    extra = (flow.injection_mva - injection)[units.bus] / sharing
    output = (units.p_set_mw + 1j * units.q_set_mvar)[:, None] + extra
    at_reference = buses.is_reference[units.bus]
    devices = tuple(
        DeviceResult(
            kind,
            labels(grid.name, units.name[rows]),
            units.bus[rows],
            {"p": -output[rows].real, "q": -output[rows].imag, "cost": np.zeros(rows.sum())},
        )
        for kind, rows in (("supply", at_reference), ("generator", ~at_reference))
    )
    zeros = np.zeros(injection.shape)
    return grid, GridResult(
        model="traded",
        price=zeros + trades.market.market_price,
        reactive_price=zeros + np.nan,
        voltage_pu=np.abs(flow.voltage_pu),
        angle_deg=np.angle(flow.voltage_pu, deg=True),
        flow_mw=flow.from_mva.real,
        import_mw=zeros,
        import_mvar=zeros,
        devices=devices,
    )
