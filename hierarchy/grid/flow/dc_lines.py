"""Point-to-point DC links, under any flow model."""

import cvxpy as cp
import numpy as np

from hierarchy.grid.expressions import cost_of, repeated, scaled, scatter, within
from hierarchy.grid.network import DcLines


class DcLineModel:
    """P in MW taken at the from bus, and Mvar supplied at each end; each (line, step).

    The to bus receives P - loss_mw - loss_share·P, as in MATPOWER.
    """

    def __init__(self, lines: DcLines, bus_count: int, steps: int) -> None:
        self.sent = cp.Variable((len(lines), steps))
        delivered = scaled(1 - lines.loss_share, self.sent) - repeated(lines.loss_mw, steps)
        # As consumption at all from ends, then at all to ends.
        self.p, self.q = cp.vstack([self.sent, -delivered]), cp.Variable((2 * len(lines), steps))
        self.end_cost = cp.hstack([cost_of(lines.cost, self.sent), np.zeros(len(lines))])
        ends = scatter(np.concatenate([lines.from_bus, lines.to_bus]), bus_count)
        self.p_out, self.q_out, self.cost = ends @ self.p, ends @ self.q, cp.sum(self.end_cost)
        q_min, q_max = lines.q_min_mvar.T.ravel(), lines.q_max_mvar.T.ravel()
        self.constraints = [
            *within("transfer", self.sent, lines.p_min_mw, lines.p_max_mw).values(),
            *within("reactive power", -self.q, q_min, q_max).values(),
        ]
