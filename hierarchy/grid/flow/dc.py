"""The DC approximation, in MATPOWER's convention."""

import cvxpy as cp
import numpy as np

from gridnest_data.arrays import Floats
from hierarchy.grid.expressions import gather, repeated, scaled, scatter
from hierarchy.grid.flow.circuit import Circuit
from hierarchy.grid.flow.model import FlowModel, Limit
from hierarchy.grid.quantities import ANGLE, P
from hierarchy.solvers.standard_form import Typical


def dc_model(circuit: Circuit, steps: int) -> FlowModel:
    """Flow p in MW, (branch, step), and angle θ in radians, (bus, step).

    x·tap·p = θ_from - θ_to - shift,  |p| ≤ rating,  angle_min ≤ θ_from - θ_to ≤ angle_max

    There are no losses and no reactive power. A shunt draws its MW at 1 pu.
    """
    buses, lines, count = circuit.buses, circuit.branches, len(circuit.buses)
    reactance = lines.x_pu * lines.tap
    # Angles are variables in MW across a typical branch, which keeps the matrix balanced.
    unit = float(np.median(np.abs(reactance[reactance != 0]))) if reactance.any() else 1.0
    across_mw, most = cp.Variable((count, steps)), circuit.bus_mva.max()
    angle = unit * across_mw
    held = np.flatnonzero(buses.is_reference)
    held_rad = repeated(np.radians(buses.angle_deg[held]), steps)
    equations = [gather(angle, held, 1 / unit) == held_rad / unit] if len(held) else []
    flat = held_rad[0, 0] / unit if len(held) else 0.0
    typical = {across_mw: Typical(flat, most, most)}
    p_out = cp.Constant(repeated(buses.shunt_mw, steps))
    if not len(lines):
        return FlowModel(
            {P: p_out}, cp.Constant(0), {ANGLE: angle}, None, equations, [], [], typical
        )

    p = cp.Variable((len(lines), steps))
    typical[p] = Typical(0.0, circuit.size_mva[:, None], circuit.size_mva[:, None])
    incidence = scatter(lines.from_bus, count) - scatter(lines.to_bus, count)
    across = incidence.T @ angle
    ohm = across - repeated(np.radians(lines.shift_deg), steps) - scaled(reactance, p)
    equations.append(scaled(1 / np.maximum(np.abs(reactance), unit), ohm) == 0)

    def at_most(name: str, unit: str, value: cp.Expression, bound: Floats) -> list[Limit]:
        rows = np.flatnonzero(np.isfinite(bound))
        if not len(rows):
            return []
        excess = gather(value, rows) - repeated(bound[rows], steps)
        return [Limit(name, "branch", rows, unit, lambda s: excess <= s, np.ones(len(rows)))]

    degrees = np.degrees(1.0) * across
    limits = [
        *at_most("rating", "MW", p, lines.rating_mva),
        *at_most("rating", "MW", -p, lines.rating_mva),
        *at_most("angle limit", "degrees", degrees, lines.angle_max_deg),
        *at_most("angle limit", "degrees", -degrees, -lines.angle_min_deg),
    ]
    return FlowModel(
        {P: p_out + incidence @ p}, p, {ANGLE: angle}, None, equations, limits, [], typical
    )
