"""Proximal Jacobian ADMM: all participants move at once, each held near its last schedule.

With limits `A·x ≤ c`, multipliers Λ and steps τ, a round is

    signal = Aᵀ[Λ + τ(A·x - c)]⁺
    x = argmin cost(x) + signal·x + ½·penalty·(x - x_last)²
    Λ = [Λ + ζ·τ(A·x - c)]⁺

It converges if `Aᵀ·τ·A` is below the penalties. Each limit gets the longest step that keeps it so.
"""

import numpy as np

from hierarchy.coordination.market.floor import Floor, Trade
from hierarchy.coordination.market.stiffness import Stiffness
from stochastic.arrays import Floats

DAMPING = 0.95  # ζ


class PjAdmm:
    def __init__(
        self, floor: Floor, start: Floats, price_scale: float, tolerance: float, accelerated: bool
    ) -> None:
        self._floor, self._x = floor, start
        self._allowed, self._accelerated = tolerance / 10, accelerated
        self._stiffness = Stiffness(floor.coupling.size, start.shape[1], price_scale)

    def _steps(self) -> tuple[Floats, Floats]:
        """A change of rows, (step, row, row), and the step τ of each new row, (row, step).

        Adding a multiple of the balance to a limit changes no solution. Made orthogonal to the
        balance in that way, the limits overlap less, so Gershgorin's bound allows longer steps.
        """
        coupling = self._floor.coupling
        first, give = slice(coupling.lines.balances), 1 / self._stiffness.penalty.T[:, None]
        rows = coupling.matrix * coupling.active.T[..., None] * np.sqrt(give)
        gram = rows @ rows.transpose(0, 2, 1)
        turn = np.broadcast_to(np.eye(rows.shape[1]), gram.shape).copy()
        inverse = np.linalg.pinv(gram[:, first, first])
        turn[:, first.stop :, first] = -gram[:, first.stop :, first] @ inverse
        gram = turn @ gram @ turn.transpose(0, 2, 1)
        length = np.sqrt(np.maximum(np.einsum("tii->ti", gram), 0))
        length = np.where(length > 1e-7 * length.max(), length, np.inf)
        overlap = np.abs(gram / length[:, None] / length[..., None]).sum(axis=2)
        return turn, (1 / (length**2 * np.maximum(overlap, 1))).T

    def _stepped(self, x: Floats, turn: Floats, weight: Floats) -> Floats:
        coupling = self._floor.coupling
        step = weight * np.einsum("tij,jt->it", turn, coupling.excess(x))
        step = coupling.projected(coupling.multiplier + step) - coupling.multiplier
        return coupling.multiplier + np.einsum("tji,jt->it", turn, step)

    def round(self) -> Trade:
        coupling, stiffness, last = self._floor.coupling, self._stiffness, self._x
        coupling.watch(last, self._allowed)
        turn, weight = self._steps()
        signal = coupling.price(self._stepped(last, turn, weight))
        self._x, cost = self._floor.respond(signal, last, stiffness.penalty)
        coupling.multiplier = self._stepped(self._x, turn, DAMPING * weight)
        asked = signal + stiffness.penalty * (self._x - last)
        if self._accelerated:
            stiffness.hear(self._x, asked)
            stiffness.adapt()
        return Trade(self._x, cost, 0.0, stiffness.mispricing(asked, coupling.price()))

    def finish(self) -> None:
        pass
