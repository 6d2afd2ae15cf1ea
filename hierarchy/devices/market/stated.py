"""Any device as a trader, solved from its cvxpy model."""

import cvxpy as cp
import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.devices.base import Device
from hierarchy.devices.market.trader import Trader
from hierarchy.solvers.program import Program, Shared
from hierarchy.solvers.standard_form import Point


class StatedTrader(Trader):
    """The plan is the compiled program's whole vector. `reach_mw` bounds the boundary."""

    def __init__(self, device: Device, horizon: Horizon, width: int, reach_mw: float) -> None:
        self._model = model = device.model(horizon)
        port = Shared(len(device), horizon.steps, width)
        limits = list(model.constraints.values())
        for part, own in zip(port.parts, (model.p, model.q), strict=False):
            limits += [part == own, part <= reach_mw, part >= -reach_mw]
        self._program = Program(cp.sum(model.cost), limits, [port])

    def _point(self, plan: Floats) -> Point:
        return Point(plan, self._program.point.dual, 0.0)

    def best_plan(self, price: Floats) -> Floats:
        return self.near_plan(price, 0 * price, np.zeros((*price.shape, price.shape[2])))

    def near_plan(self, price: Floats, target: Floats, penalty: Floats) -> Floats:
        return self._program.find([(price, target, penalty)]).x

    def boundary(self, plan: Floats) -> Floats:
        return self._program.values(self._point(plan))[0]

    def costs(self, plan: Floats) -> Floats:
        return np.array([[self._program.form.cost(plan)]])

    def outputs(self, plan: Floats) -> dict[str, Floats]:
        self._program.point = self._point(plan)
        self._program.unpack()
        named = {"q": self._model.q, "cost": self._model.cost, **self._model.outputs}
        return {key: np.array(expression.value, float) for key, expression in named.items()}
