"""One operator's problem in cvxpy. The central problem is the same statement for one operator."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from gridnest_data.arrays import Floats
from gridnest_data.horizon import Horizon
from hierarchy.grid.expressions import gather, scatter
from hierarchy.grid.flow.branch_flow import branch_flow_model
from hierarchy.grid.flow.circuit import Circuit
from hierarchy.grid.flow.dc import dc_model
from hierarchy.grid.flow.dc_lines import DcLineModel
from hierarchy.grid.flow.model import FlowModel
from hierarchy.operators.opening import FLAT, Opening
from hierarchy.operators.scope import BOUNDARY, Scope, Terminals, connected, stacked
from hierarchy.operators.sizes import sized
from hierarchy.solvers.program import Port, Program
from hierarchy.solvers.standard_form import Typical

FLOW_MODELS: dict[str, Callable[[Circuit, int], FlowModel]] = {
    "dc": dc_model,
    "linear": branch_flow_model,
    "socp": branch_flow_model,
    "ac": branch_flow_model,
}


class Statement:
    """Minimise the devices' cost, with P and Q in balance at every bus and step:

    load + devices + children + feeds to lower grids + flow out - feeds from above = 0

    The ports are the single and the pair terminals, then the boundary; any of them may be None.
    A lower grid's boundary is its import (P, Q). An area's is, junction after junction, the P
    that the guest area takes and the angle, and under `ac` also Q and the squared voltage.
    """

    def __init__(self, scope: Scope, terminals: Terminals, horizon: Horizon) -> None:
        self.scope, self._steps = scope, horizon.steps
        each, bus = connected(scope, terminals, horizon)
        system_mva = terminals.system_mva or float(each.firm_mva.sum())
        self.circuits, feed_mva = sized(scope, each.summed(bus, len(scope.item)), system_mva)
        self.flows = [FLOW_MODELS[c.model](c, horizon.steps) for c in self.circuits]
        self.typical = {key: own for flow in self.flows for key, own in flow.typical.items()}
        self.junction_size = _junction_size(self.circuits[0])
        self.devices = [
            (batch, batch.device.model(horizon))
            for batch in stacked(batch.prepared(horizon) for batch in scope.devices)
        ]
        self.dc_lines = [
            DcLineModel(c.dc_lines, len(c.buses), horizon.steps) if c.dc_lines else None
            for c in scope.circuits
        ]
        self.equations = [equation for flow in self.flows for equation in flow.equations]
        self.cost: cp.Expression = cp.Constant(0.0)
        # What draws power, as (bus, weight, P or Q).
        self._draws: tuple[list, list] = ([], [])
        for batch, model in self.devices:
            self.cost += cp.sum(model.cost)
            self._draw(batch.device.bus, 1.0, model.p, model.q)
        self.ports = [*self._terminals(terminals), self._junctions()]
        self.feeds = self._feeds(feed_mva, each.summed(scope.item[bus], scope.items))
        self.net_demand = self._net_demand()
        self.balances: list[list[cp.Constraint]] = []

    def _draw(self, bus: np.ndarray, weight: np.ndarray | float, *power: cp.Expression) -> None:
        for draws, part in zip(self._draws, power, strict=False):
            draws.append((scatter(bus, len(self.scope.owns_bus), weight), part))

    def _terminals(self, terminals: Terminals) -> tuple[Port | None, Port | None]:
        singles = pairs = None
        if count := len(terminals.single_bus):
            singles = Port(count, self._steps, 1)
            self._expect(singles, terminals.singles)
            (p,) = singles.parts
            self._draw(terminals.single_bus, 1.0, p, gather(p, np.arange(count), terminals.tan_phi))
        if count := len(terminals.pair_bus):
            pairs = Port(count, self._steps, 2)
            self._expect(pairs, terminals.pairs)
            self._draw(terminals.pair_bus, 1.0, *pairs.parts)
        return singles, pairs

    def _expect(self, port: Port, opening: Opening) -> None:
        size = np.repeat(opening.size_mva[:, None], port.shape[2], axis=1)
        self.typical |= port.typical(opening.schedule, size)

    def _junctions(self) -> Port | None:
        _, bus, role = self.scope.junctions.T
        if not len(bus):
            return None
        flow = self.flows[0]
        width = len(self.junction_size)
        port = Port(1, self._steps, width * len(bus))
        flat = np.broadcast_to(np.tile(FLAT[:width], len(bus)), port.shape)
        self.typical |= port.typical(flat, np.tile(self.junction_size, (1, len(bus))))
        p, angle, *reactive = (cp.vstack(port.parts[i::width]) for i in range(width))
        self._draw(bus, role, p, *reactive[:1])
        self.equations.append(angle == gather(flow.angle_rad, bus))
        if reactive:
            self.equations.append(reactive[1] == gather(flow.voltage_squared, bus))
        return port

    def _feeds(self, size_mva: Floats, opening: Opening) -> list[cp.Variable]:
        source, fed = self.scope.feeds.T
        if not len(fed):
            return []
        feeds = [cp.Variable((len(fed), self._steps)) for _ in range(2)]
        self.typical |= dict.fromkeys(feeds, Typical(0.0, size_mva[:, None], size_mva[:, None]))
        inside = source != BOUNDARY
        self._draw(fed, -1.0, *feeds)
        self._draw(source * inside, inside, *feeds)
        if not inside.all():
            self.ports[2] = port = Port(self.scope.items, self._steps, 2)
            self._expect(port, opening)
            imports = scatter(self.scope.item[fed], self.scope.items, 1.0 * ~inside)
            for total, feed in zip(port.parts, feeds, strict=True):
                self.equations.append(total == imports @ feed)
        return feeds

    def _net_demand(self) -> list[list[cp.Expression]]:
        """For each circuit, the left side of the balance of P and, if it has one, of Q."""
        sides, start = [], 0
        for flow, links in zip(self.flows, self.dc_lines, strict=True):
            rows = slice(start, start := start + flow.p_out.shape[0])
            outs = [self.scope.load_mw[rows] + flow.p_out + (links.p_out if links else 0)]
            if flow.q_out is not None:
                outs.append(self.scope.load_mvar[rows] + flow.q_out + (links.q_out if links else 0))
            for i, draws in enumerate(self._draws[: len(outs)]):
                outs[i] += sum(where[rows] @ power for where, power in draws if where[rows].nnz)
            sides.append(outs)
            if links:
                self.cost += links.cost
                self.equations += links.constraints
        return sides

    def program(self) -> Program:
        self.balances = [[side == 0 for side in sides] for sides in self.net_demand]
        limits = [limit.constraint(0.0) for flow in self.flows for limit in flow.limits]
        limits += [limit for _, model in self.devices for limit in model.constraints.values()]
        return self.compile(self.cost, [*limits, *(b for pair in self.balances for b in pair)])

    def compile(self, cost: cp.Expression, constraints: list[cp.Constraint]) -> Program:
        """A program of the physical equations and the given cost, limits and balances."""
        return Program(
            cost,
            [*self.equations, *constraints],
            [port for port in self.ports if port],
            [relation for flow in self.flows for relation in flow.relations],
            self.typical,
        )


def _junction_size(circuit: Circuit) -> Floats:
    """A typical flow of the area, and the angle and the drop in voltage that go with it."""
    if not len(circuit.branches):
        flow, angle = float(circuit.bus_mva.max()), 0.1
    else:
        flow = float(np.median(circuit.size_mva))
        angle = float(np.clip(flow * np.median(np.abs(circuit.branches.x_pu)), 1e-3, 0.3))
    return np.array([flow, angle, flow, 2 * angle])[: 2 if circuit.model == "dc" else 4]
