"""Proximal Jacobian ADMM: all participants move at once, each held near its own last schedule.

With limits `A·x ≤ c` and multipliers Λ, a round is

    signal = Aᵀ[Λ + τ(A·x - c)]⁺
    x = argmin cost(x) + signal·x + ½·penalty·(x - x_last)²
    Λ = (1 - ζ)Λ + ζ[Λ + τ(A·x - c)]⁺

The step τ must keep `Aᵀ·τ·A` below the penalties. A scalar that does so is tiny once lines
congest, so τ is the largest matrix that does, `(A·penalty⁻¹·Aᵀ)⁻¹`, and [·]⁺ is in its metric.
"""

from gridnest_data.arrays import Floats
from hierarchy.coordination.market.floor import Floor, Trade
from hierarchy.coordination.market.projection import nearest
from hierarchy.coordination.market.stiffness import Stiffness

DAMPING = 0.95  # ζ


class PjAdmm:
    def __init__(
        self, floor: Floor, start: Floats, price_scale: float, tolerance: float, accelerated: bool
    ) -> None:
        self._floor, self._x = floor, start
        self._allowed, self._accelerated = tolerance / 10, accelerated
        self._stiffness = Stiffness(floor.coupling.size, start.shape[1], price_scale)

    def _stepped(self) -> Floats:
        coupling, penalty = self._floor.coupling, self._stiffness.penalty
        return nearest(coupling, self._x + coupling.price() / penalty, penalty, self._allowed)

    def round(self) -> Trade:
        coupling, stiffness, last = self._floor.coupling, self._stiffness, self._x
        signal = coupling.price(self._stepped())
        self._x, cost = self._floor.respond(signal, last, stiffness.penalty)
        stepped = self._stepped()
        coupling.multiplier = (1 - DAMPING) * coupling.multiplier + DAMPING * stepped
        asked = signal + stiffness.penalty * (self._x - last)
        if self._accelerated:
            stiffness.hear(self._x, asked)
            stiffness.adapt()
        return Trade(self._x, cost, 0.0, stiffness.mispricing(asked, coupling.price()))

    def values(self) -> list[dict[str, Floats]]:
        return self._floor.values()
