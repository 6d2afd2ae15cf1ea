"""MATPOWER's cost tables as convex costs."""

from dataclasses import dataclass

import numpy as np

from gridnest_data.arrays import Bools, Floats, Texts
from hierarchy.grid.network import Costs
from hierarchy.grid.readers.findings import Findings

# A curve may lie this share of its largest cost below its convex form, as rounded points do.
ROUNDING = 1e-4


def no_costs(names: Texts) -> Costs:
    zeros = np.zeros((len(names), 1))
    return Costs(name=names, quadratic=zeros[:, 0], slope=zeros, offset=zeros)


@dataclass
class CostTable:
    """Rows of `model, start-up, shut-down, n, values`, one for each name.

    A row that cannot be used is `faulty`, and costs nothing. That stops only a study that needs it.
    """

    values: Floats
    names: Texts
    kind: str  # what a message calls a row
    findings: Findings
    remedy: str = ""
    of_units: bool = True  # or else of DC lines, which every dispatch prices

    def __post_init__(self) -> None:
        self.faulty = np.zeros(len(self.names), dtype=bool)

    def read(self) -> Costs:
        names = self.names
        model, count, values = self.values[:, 0], self.values[:, 3], self.values[:, 4:]
        is_curve = model == 1
        known = is_curve | (model == 2)
        self._refuse(~known, "the model must be 1 (piecewise linear) or 2 (polynomial).", model)
        needed = np.where(is_curve, 2 * count, count)
        fits = (count == np.floor(count)) & (count >= 2 * is_curve) & (needed <= values.shape[1])
        self._refuse(
            known & ~fits,
            f"NCOST does not fit the row's {values.shape[1]} values. A polynomial takes NCOST of "
            "them; a curve takes two for each point, and has at least two points.",
            count,
        )
        values = np.where(np.arange(values.shape[1]) < needed[:, None], values, 0)
        self._refuse(np.asarray(~np.isfinite(values).all(axis=1)), "a cost is not a finite number.")
        count = np.where(self.faulty, 0, count).astype(int)
        values[self.faulty] = 0

        is_curve &= ~self.faulty
        quadratic, slope, offset = self._polynomials(values * ~is_curve[:, None], count)
        if is_curve.any():
            lines = self._curves(values, count, is_curve)
            slope, offset = np.where(is_curve[:, None], lines, (slope, offset))
        quadratic[self.faulty] = slope[self.faulty] = offset[self.faulty] = 0
        return Costs(name=names, quadratic=quadratic, slope=slope, offset=offset)

    def _refuse(self, bad: Bools, problem: str, shown: Floats | None = None) -> None:
        self.faulty |= bad
        problem = f"{problem} {self.remedy}".strip()
        self.findings.defer(self.kind, self.names, bad, problem, shown, of_units=self.of_units)

    def _polynomials(self, values: Floats, count: Floats) -> tuple[Floats, Floats, Floats]:
        power = count[:, None] - 1 - np.arange(values.shape[1])
        constant, linear, quadratic = ((values * (power == n)).sum(axis=1) for n in range(3))
        self._refuse(
            np.asarray(((power > 2) & (values != 0)).any(axis=1)),
            "the cost is of degree 3 or more. Give a quadratic or a convex piecewise-linear cost.",
        )
        self._refuse(
            quadratic < 0,
            "the quadratic coefficient is negative, so the cost is not convex. Give a convex cost.",
            quadratic,
        )
        return quadratic, linear[:, None], constant[:, None]

    def _curves(self, values: Floats, count: Floats, is_curve: Bools) -> tuple[Floats, Floats]:
        """The line through each segment. As in MATPOWER, the cost is the highest of the lines."""
        points = np.where(is_curve, count, 2)
        first = 2 * np.minimum(np.arange(points.max() - 1), points[:, None] - 2)
        x0, y0, x1, y1 = (np.take_along_axis(values, first + n, axis=1) for n in range(4))
        rising = is_curve & (x1 > x0).all(axis=1)
        self._refuse(is_curve & ~rising, "the outputs of the curve's points must increase.")
        slope = (y1 - y0) / np.where(x1 > x0, x1 - x0, 1)
        # How far any line can rise above the curve: each fall in slope, over its whole width.
        fall = (np.maximum.accumulate(slope, axis=1) - slope).max(axis=1)
        excess = rising * fall * (x1[:, -1] - x0[:, 0])
        largest = np.maximum(abs(y0), abs(y1)).max(axis=1)
        self._refuse(
            excess > ROUNDING * largest,
            "the marginal cost falls by this much along the curve, so the cost is not convex. "
            "Give points whose slopes never fall.",
            fall,
        )
        self.findings.note(
            self.kind,
            self.names,
            ~self.faulty & (excess > 1e-9 * largest),
            "rounded points make the curve very slightly non-convex; its highest segment counts, "
            "as in MATPOWER.",
        )
        return slope, y0 - slope * x0
