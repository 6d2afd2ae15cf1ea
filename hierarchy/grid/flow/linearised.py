"""The markets' networks as matrices: DC, or AC linearised at a flat voltage, and their limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridnest_data.arrays import Floats, Ints
from hierarchy.errors import InputError
from hierarchy.grid.expressions import scatter
from hierarchy.grid.network import Network

POLYGON_SIDES = 24
VOLTAGE_SCALE_PU = 0.1


@dataclass(frozen=True, eq=False)
class RowBlock:
    """Limits `matrix·y ≤ bound` of one kind, each on a bus or a branch."""

    name: str
    on_bus: bool
    element: Ints
    unit: str
    matrix: Any
    bound: Floats
    scale: Floats  # a breach is relative to this


class LinearGrid:
    """Each step's state y follows from the withdrawals w by `equations·y + inlet·w = constant`.

    w stacks three blocks of buses: MW, Mvar, and the worst shortage in MW. With flows p, q:

    dc:      x·tap·p = θ_from - θ_to - shift
    linear:  x·p - r·q = θ_from - θ_to - shift,  r·p + x·q = v_from/tap - v_to,  no losses
             p·cos(mα) + q·sin(mα) ≤ rating,  v_min ≤ v ≤ v_max;  a shunt draws as 2v - 1
    secure:  v - R·shortage ≥ v_min, where R is the voltage drop per MW

    A reference bus holds its angle and voltage, and supplies any reactive power. Its active balance
    is a row of the limits, `rows·y + direct·w ≤ bound`: the first `balances` rows are equalities.
    All rows are divided by their scale.
    """

    def __init__(self, network: Network, *, is_ac: bool, secure: bool, demand_mw: float) -> None:
        self.network, self.is_ac, self.secure = network, is_ac, secure
        buses, lines = network.buses, network.branches
        n, m, held = len(buses), len(lines), buses.is_reference
        r, x = lines.r_pu / network.base_mva, lines.x_pu / network.base_mva
        reach = np.hypot(r, x) if is_ac else np.abs(x * lines.tap)
        # Angles and voltages are in MW across a typical branch, which keeps the matrices balanced.
        unit = float(np.median(reach[reach > 0])) if reach.any() else 1.0
        sizes = [n, m, n, m] if is_ac else [n, m]
        copy = sum(sizes)
        pick = sparse.eye_array(copy, format="csr")
        parts = [pick[end - size : end] for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
        angle, p = unit * parts[0], parts[1]
        leaves, arrives = scatter(lines.from_bus, n), scatter(lines.to_bus, n)
        incidence, across = leaves - arrives, (leaves - arrives).T @ angle
        free, fixed = _diagonal(~held), _diagonal(held / unit)
        per_reach = _diagonal(1 / np.maximum(reach, unit))
        p_out, drop = incidence @ p, _diagonal(x * lines.tap) @ p
        if is_ac:
            rise, q = unit * parts[2], parts[3]  # v - 1
            charging = lines.b_pu * network.base_mva / 2
            supplied = buses.shunt_mvar + leaves @ (charging / lines.tap**2) + arrives @ charging
            p_out = p_out + _diagonal(2 * buses.shunt_mw) @ rise
            q_out = incidence @ q - _diagonal(2 * supplied) @ rise
            drop = _diagonal(x) @ p - _diagonal(r) @ q
        equations = [free @ p_out + fixed @ angle, per_reach @ (across - drop)]
        constant = [
            np.where(held, np.radians(buses.angle_deg) / unit, -buses.shunt_mw),
            per_reach @ np.radians(lines.shift_deg),
        ]
        if is_ac:
            sag = (_diagonal(1 / lines.tap) @ leaves.T - arrives.T) @ rise
            equations += [free @ q_out + fixed @ rise]
            equations += [per_reach @ (sag - _diagonal(r) @ p - _diagonal(x) @ q)]
            constant += [np.where(held, (buses.v_set_pu - 1) / unit, supplied)]
            constant += [per_reach @ (1 - 1 / lines.tap)]

        # A second copy of the state holds its change under the worst shortage.
        copies = 1 + secure
        now = sparse.eye_array(copy, copies * copy, format="csr")
        change = sparse.eye_array(copy, copies * copy, k=copy * secure, format="csr") * secure
        self.equations = sparse.block_diag([sparse.vstack(equations)] * copies, format="csc")
        self.constant = np.concatenate([*constant, np.zeros(copy * secure)])
        active, reactive = parts[0].T @ free, parts[2 * is_ac].T @ free * is_ac
        inlets = [now.T @ active, now.T @ reactive, change.T @ active]
        self.inlet = sparse.hstack(inlets, format="csr")
        self._angle, self._flow = angle @ now, p @ now

        roots, others = np.flatnonzero(held), np.flatnonzero(~held)
        every, degrees = np.arange(m), np.degrees(1.0) * across @ now
        self.balances, ones = len(roots), np.ones(m)
        balance = (p_out @ now)[roots], -buses.shunt_mw[roots], np.full(len(roots), demand_mw)
        blocks = [RowBlock("power balance", True, roots, "MW", *balance)]
        for turn in np.linspace(0, 2 * np.pi, POLYGON_SIDES if is_ac else 2, endpoint=False):
            side = (np.cos(turn) * p + (np.sin(turn) * q if is_ac else 0 * p)) @ now
            rating = lines.rating_mva
            blocks.append(RowBlock("rating", False, every, "MVA", side, rating, rating))
        for sign, bound in ((1, lines.angle_max_deg), (-1, -lines.angle_min_deg)):
            blocks.append(
                RowBlock("angle limit", False, every, "°", sign * degrees, bound, 10 * ones)
            )
        if is_ac:
            self._rise, self._worst_rise = rise @ now, rise @ (now + change)
            self._q_out, self._supplied = q_out @ now, supplied
            sides = [("highest voltage", self._rise, buses.v_max_pu - 1)]
            sides += [("lowest voltage", -self._rise, 1 - buses.v_min_pu)]
            if secure:
                name = "lowest voltage in the worst shortage"
                sides += [(name, -self._worst_rise, 1 - buses.v_min_pu)]
            scale = np.full(len(others), VOLTAGE_SCALE_PU)
            for name, matrix, bound in sides:
                blocks.append(
                    RowBlock(name, True, others, "pu", matrix[others], bound[others], scale)
                )
        self._set_rows(blocks)
        try:
            self._factors = splu(self.equations)
        except RuntimeError:
            raise InputError(
                f"{network.source}: its injections do not determine its flows. Look for a loop "
                "of branches without impedance, or an island without a reference bus."
            ) from None

    def _set_rows(self, blocks: list[RowBlock]) -> None:
        kept = [np.flatnonzero(np.isfinite(block.bound)) for block in blocks]
        pairs = list(zip(blocks, kept, strict=True))
        self._blocks = blocks
        self._block = np.repeat(np.arange(len(blocks)), [len(rows) for rows in kept])
        self._element = np.concatenate([block.element[rows] for block, rows in pairs])
        self.scale = np.concatenate([block.scale[rows] for block, rows in pairs])
        self.bound = np.concatenate([block.bound[rows] for block, rows in pairs]) / self.scale
        matrix = sparse.vstack([sparse.csr_array(block.matrix)[rows] for block, rows in pairs])
        self.rows = sparse.csr_array(_diagonal(1 / self.scale) @ matrix)
        first = np.arange(self.balances)
        self.direct = sparse.csr_array(
            (1 / self.scale[first], (first, self._element[first])),
            shape=(len(self.scale), self.inlet.shape[1]),
        )

    def state(self, withdrawal: Floats) -> Floats:
        return self._factors.solve(self.constant[:, None] - self.inlet @ withdrawal)

    def excess(self, withdrawal: Floats) -> Floats:
        """How far each row is over its bound, (row, step)."""
        return self.rows @ self.state(withdrawal) + self.direct @ withdrawal - self.bound[:, None]

    def sensitivity(self, rows: Ints) -> Floats:
        """The change of the given rows with each withdrawal, (row, withdrawal)."""
        return self._through_state(self.rows[rows].toarray()) + self.direct[rows].toarray()

    def _through_state(self, weights: Floats) -> Floats:
        return -(self.inlet.T @ self._factors.solve(weights.T, trans="T")).T

    def total_drop_pu(self) -> Floats:
        """The voltage drop, summed over all buses, from one more MW at each bus."""
        return -self._through_state(self._rise.sum(axis=0)[None])[0, : len(self.network.buses)]

    def angle_rad(self, state: Floats) -> Floats:
        return self._angle @ state

    def flow_mw(self, state: Floats) -> Floats:
        return self._flow @ state

    def voltage_pu(self, state: Floats, *, worst: bool = False) -> Floats:
        if not self.is_ac:
            return np.full((len(self.network.buses), state.shape[1]), np.nan)
        return 1 + (self._worst_rise if worst else self._rise) @ state

    def outflow_mvar(self, state: Floats) -> Floats:
        """What leaves each bus through branches and shunts."""
        return self._q_out @ state - self._supplied[:, None]

    def describe(self, row: int, excess: float) -> str:
        block, element = self._blocks[self._block[row]], self._element[row]
        names, lines = self.network.buses.name, self.network.branches
        if block.on_bus:
            place = f"bus {names[element]}"
        else:
            ends = f"{names[lines.from_bus[element]]}-{names[lines.to_bus[element]]}"
            place = f"branch {lines.name[element]} ({ends})"
        return (
            f"the {block.name} at {place} is missed by {excess * self.scale[row]:.4g} {block.unit}"
        )


def _diagonal(values: Floats) -> sparse.csr_array:
    return scatter(np.arange(len(values)), len(values), values)
