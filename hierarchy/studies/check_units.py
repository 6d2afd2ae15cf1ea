"""Recognises a file that has kW for MW, or ohms for per unit, as published feeders often do."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from hierarchy.grid.network import Network
from hierarchy.grid.powerflow import at_set_points, power_flow

_FEEDER_KV = 72.5  # up to which a grid may be in such units
_MOST_KA = 20.0  # through one substation; busbars are built for a few
_SANE_PU = 0.75  # a feeder's lowest voltage


def doubtful_units(network: Network, lowest_pu: float) -> Iterator[str]:
    """`lowest_pu` is the power flow's lowest voltage, or NaN if it has no solution."""
    kv, load_mw = network.highest_kv, network.buses.load_mw.sum()
    if kv > _FEEDER_KV:
        return
    kv = 0.0 if kv == 1 else kv  # a placeholder
    substations = max(network.buses.is_reference.sum(), 1)
    current_ka = load_mw / (np.sqrt(3) * kv * substations) if kv else 0.0
    in_kw, is_sane = current_ka > _MOST_KA, lowest_pu > _SANE_PU
    if not kv and not is_sane:
        in_kw = load_mw > 100 and np.isnan(lowest_pu) and _is_sane(network, 1e-3, 1.0)
    base_ohm, scale = kv**2 / network.base_mva, 1e-3 if in_kw else 1.0
    in_ohms = (
        base_ohm > 1
        and PurePath(network.source).suffix.lower() in (".m", ".mat", ".raw")
        and not (_is_sane(network, scale, 1.0) if in_kw else is_sane)
        and _is_sane(network, scale, base_ohm)
    )
    if in_kw:
        sign = f"would take {current_ka:,.0f} kA at {kv:g} kV" if kv else "has no power flow"
        yield (
            f"{network.source} looks as if its loads were in kW: their sum of {load_mw:,.6g} MW "
            f"{sign}. If so, divide its powers by 1000."
        )
    if in_ohms:
        yield (
            f"{network.source} looks as if its impedances were in ohms: read that way, its power "
            f"flow has usual voltages. If so, divide them by {base_ohm:.6g} to get per unit on "
            f"{kv:g} kV and {network.base_mva:g} MVA."
        )


def _is_sane(network: Network, scale: float, base_ohm: float) -> bool:
    """Whether the power flow has usual voltages with scaled powers and impedances in ohms."""
    lines = network.branches
    lines = replace(lines, r_pu=lines.r_pu / base_ohm, x_pu=lines.x_pu / base_ohm)
    problem = at_set_points(replace(network, branches=lines))
    flow = power_flow(replace(problem, injection_mva=scale * problem.injection_mva))
    return bool(abs(flow.voltage_pu).min() > _SANE_PU)
