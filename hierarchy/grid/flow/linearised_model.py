"""The real-time market's feeder as a flow model."""

import cvxpy as cp
import numpy as np

from hierarchy.grid.expressions import repeated, scatter
from hierarchy.grid.flow.circuit import Circuit
from hierarchy.grid.flow.linearised import Affine, LinearGrid, LinearLimit
from hierarchy.grid.flow.model import FlowModel, Limit
from hierarchy.grid.quantities import ANGLE, SHORTAGE, SQUARED_VOLTAGE
from hierarchy.solvers.standard_form import Typical


def linearised_model(circuit: Circuit, steps: int) -> FlowModel:
    """The equations of `LinearGrid`. A reference bus makes up for any shortage."""
    grid = LinearGrid(circuit)
    state, size = cp.Variable((len(grid.typical_mw), steps)), grid.typical_mw[:, None]
    typical = {state: Typical(0.0, size, size)}

    def stated(affine: Affine) -> cp.Expression:
        return affine.matrix @ state + repeated(affine.constant, steps)

    def limit(linear: LinearLimit) -> Limit:
        name, element, rows, unit, excess, _ = linear
        return Limit(name, element, rows, unit, lambda s: stated(excess) <= s, np.ones(len(rows)))

    outflow = dict(zip(circuit.model.balanced, map(stated, grid.outflows), strict=True))
    if grid.secure:
        cover = cp.Variable((len(grid.roots), steps))
        typical[cover] = Typical(0.0, size.max(), size.max())
        outflow[SHORTAGE] -= scatter(grid.roots, len(circuit.buses)) @ cover
    potentials = {ANGLE: stated(grid.angle_rad), SQUARED_VOLTAGE: stated(grid.voltage_pu) ** 2}
    flow_mw = stated(grid.flow_mw) if len(circuit.branches) else cp.Constant(0)
    equations, limits = [stated(grid.equations) == 0], list(map(limit, grid.limits))
    return FlowModel(outflow, flow_mw, potentials, None, equations, limits, typical=typical)
