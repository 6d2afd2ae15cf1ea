"""The markets' networks as matrices: DC, or AC linearised at a flat voltage, and their limits."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridnest_data.arrays import Floats, Ints
from hierarchy.grid.expressions import scatter
from hierarchy.grid.flow.circuit import Circuit
from hierarchy.grid.quantities import SHORTAGE

POLYGON_SIDES = 24
VOLTAGE_SCALE_PU = 0.1
ANGLE_SCALE_DEG = 10.0


class Affine(NamedTuple):
    """`matrix·y + constant` of a state y, (entry, step)."""

    matrix: sparse.csr_array
    constant: Floats

    def __call__(self, state: Floats) -> Floats:
        return self.matrix @ state + self.constant[:, None]

    def take(self, rows: Ints) -> "Affine":
        return Affine(self.matrix[rows], self.constant[rows])

    @classmethod
    def stack(cls, parts: list["Affine"]) -> "Affine":
        matrices, constants = zip(*parts, strict=True)
        return cls(sparse.vstack(matrices, format="csr"), np.concatenate(constants))


class LinearLimit(NamedTuple):
    """`excess ≤ 0` on some buses or branches. A violation is relative to `scale`."""

    name: str
    element: str
    rows: Ints
    unit: str
    excess: Affine
    scale: Floats


class LinearGrid:
    """A step's state y has the angles θ and flows p, and if `is_ac` the voltages v and flows q.

    dc:      x·tap·p = θ_from - θ_to - shift
    linear:  x·p - r·q = θ_from - θ_to - shift,  r·p + x·q = v_from/tap - v_to,  no losses
             p·cos(mα) + q·sin(mα) ≤ rating,  v_min ≤ v ≤ v_max;  a shunt draws as 2v - 1
    secure:  v - R·shortage ≥ v_min, where R is the voltage drop per MW

    `equations` are these, with each reference bus at its angle and voltage. `outflows` leave each
    bus: MW, then Mvar if `is_ac`, then MW more in the worst shortage if `secure`.
    """

    def __init__(self, circuit: Circuit) -> None:
        is_ac, secure = circuit.model.has_reactive_power, SHORTAGE in circuit.model.balanced
        self.is_ac, self.secure = is_ac, secure
        buses, lines = circuit.buses, circuit.branches
        n, m, r, x = len(buses), len(lines), lines.r_pu, lines.x_pu
        self.roots, self.others = map(np.flatnonzero, (buses.is_reference, ~buses.is_reference))
        impedance = np.hypot(r, x) if is_ac else np.abs(x * lines.tap)
        # Angles and voltages are in MW across a typical branch, which keeps the matrices balanced.
        unit = float(np.median(impedance[impedance > 0])) if impedance.any() else 1.0
        sizes = [n, m, n, m] if is_ac else [n, m]
        self.typical_mw = np.concatenate(
            [np.full(n, circuit.bus_mva.max()), circuit.size_mva] * (1 + is_ac) * (1 + secure)
        )
        pick = sparse.eye_array(sum(sizes), len(self.typical_mw), format="csr")
        parts = [pick[end - size : end] for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
        angle, p, q = unit * parts[0], parts[1], 0 * parts[1]
        leaves, arrives = scatter(lines.from_bus, n), scatter(lines.to_bus, n)
        incidence, across = leaves - arrives, (leaves - arrives).T @ angle
        admittance = _diagonal(1 / np.maximum(impedance, unit))
        self.angle_rad, self.flow_mw = Affine(angle, np.zeros(n)), Affine(p, np.zeros(m))
        self.outflows = [Affine(incidence @ p, buses.shunt_mw)]
        self.limits: list[LinearLimit] = []
        equations = [Affine(parts[0], -np.radians(buses.angle_deg) / unit).take(self.roots)]
        drop = _diagonal(x * lines.tap) @ p
        if is_ac:
            rise, q = unit * parts[2], parts[3]  # v - 1
            self.voltage_pu = self.worst_voltage_pu = Affine(rise, np.ones(n))
            charging = lines.b_pu / 2
            supplied = buses.shunt_mvar + leaves @ (charging / lines.tap**2) + arrives @ charging
            self.outflows = [
                Affine(incidence @ p + _diagonal(2 * buses.shunt_mw) @ rise, buses.shunt_mw),
                Affine(incidence @ q - _diagonal(2 * supplied) @ rise, -supplied),
            ]
            drop = _diagonal(x) @ p - _diagonal(r) @ q
            sag = (_diagonal(1 / lines.tap) @ leaves.T - arrives.T) @ rise
            ohm = sag - _diagonal(r) @ p - _diagonal(x) @ q
            equations.append(Affine(parts[2], (1 - buses.v_set_pu) / unit).take(self.roots))
            equations.append(Affine(admittance @ ohm, admittance @ (1 / lines.tap - 1)))
        shift = np.radians(lines.shift_deg)
        equations.append(Affine(admittance @ (across - drop), -admittance @ shift))
        if secure:  # the second half of y is the change of the first, at unchanged Mvar
            second = sparse.eye_array(2 * sum(sizes), k=sum(sizes), format="csr")
            active, reactive = self.outflows
            changes = [*equations, reactive.take(self.others)]
            equations += [Affine(part.matrix @ second, 0 * part.constant) for part in changes]
            self.outflows.append(Affine(active.matrix @ second, np.zeros(n)))
            self.worst_voltage_pu = Affine(rise + rise @ second, np.ones(n))
        self.equations = Affine.stack(equations)

        rating = lines.rating_mva
        for turn in np.linspace(0, 2 * np.pi, POLYGON_SIDES if is_ac else 2, endpoint=False):
            side = np.cos(turn) * p + np.sin(turn) * q
            self._limit("rating", "branch", "MVA", side, rating, rating)
        for sign, bound in ((1, lines.angle_max_deg), (-1, -lines.angle_min_deg)):
            degrees = np.degrees(sign) * across
            self._limit("angle limit", "branch", "degrees", degrees, bound, ANGLE_SCALE_DEG)
        if is_ac:
            held = np.where(buses.is_reference, np.inf, 0.0)
            sides = [("maximum voltage", rise, buses.v_max_pu - 1)]
            sides += [("minimum voltage", -rise, 1 - buses.v_min_pu)]
            name, worst = "minimum voltage in the worst shortage", self.worst_voltage_pu.matrix
            sides += [(name, -worst, 1 - buses.v_min_pu)] * secure
            for name, matrix, bound in sides:
                self._limit(name, "bus", "pu", matrix, bound + held, VOLTAGE_SCALE_PU)

    def _limit(
        self,
        name: str,
        element: str,
        unit: str,
        matrix: sparse.sparray,
        bound: Floats,
        scale: Floats | float,
    ) -> None:
        if len(rows := np.flatnonzero(np.isfinite(bound))):
            excess = Affine(sparse.csr_array(matrix), -bound).take(rows)
            scale = np.broadcast_to(scale, bound.shape)[rows]
            self.limits.append(LinearLimit(name, element, rows, unit, excess, scale))


def _diagonal(values: Floats) -> sparse.csr_array:
    return scatter(np.arange(len(values)), len(values), values)
