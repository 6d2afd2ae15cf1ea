"""MATPOWER's cost tables as convex costs."""

import numpy as np

from hierarchy.grid.network import Costs
from hierarchy.grid.readers.findings import Findings
from stochastic.arrays import Floats, Texts

# A curve may lie this share of its largest cost below its convex form, as rounded points do.
ROUNDING = 1e-4


def no_costs(names: Texts) -> Costs:
    zeros = np.zeros((len(names), 1))
    return Costs(name=names, quadratic=zeros[:, 0], slope=zeros, offset=zeros)


def read_costs(table: Floats, names: Texts, kind: str, findings: Findings) -> Costs:
    """Rows are `model, start-up, shut-down, n, values`. Units are committed, so only run costs."""
    model, count, values = table[:, 0], table[:, 3], table[:, 4:]
    is_curve = model == 1
    known = is_curve | (model == 2)
    findings.refuse(
        kind, names, ~known, "the model must be 1 (piecewise linear) or 2 (polynomial).", model
    )
    needed = np.where(is_curve, 2 * count, count)
    fits = (count == np.floor(count)) & (count >= 2 * is_curve) & (needed <= values.shape[1])
    findings.refuse(
        kind,
        names,
        known & ~fits,
        f"NCOST does not fit the row's {values.shape[1]} values. A polynomial takes NCOST of "
        "them; a curve takes two for each point, and has at least two points.",
        count,
    )
    values = np.where(np.arange(values.shape[1]) < needed[:, None], values, 0)
    finite = np.asarray(np.isfinite(values).all(axis=1))
    findings.refuse(kind, names, ~finite, "a cost is not a finite number.")
    valid = known & fits & finite
    count = np.where(valid, count, 0).astype(int)

    segments = max(count[is_curve].max(initial=0) - 1, 1)
    slope, offset = np.zeros((2, len(names), segments))
    quadratic = np.zeros(len(names))
    rows = np.flatnonzero(valid & ~is_curve)
    quadratic[rows], slope[rows], offset[rows] = _polynomials(
        values[rows], count[rows], names[rows], kind, findings
    )
    if len(rows := np.flatnonzero(valid & is_curve)):
        slope[rows], offset[rows] = _curves(values[rows], count[rows], names[rows], kind, findings)
    return Costs(name=names, quadratic=quadratic, slope=slope, offset=offset)


def _polynomials(
    values: Floats, count: Floats, names: Texts, kind: str, findings: Findings
) -> tuple[Floats, Floats, Floats]:
    power = count[:, None] - 1 - np.arange(values.shape[1])
    constant, linear, quadratic = ((values * (power == n)).sum(axis=1) for n in range(3))
    findings.refuse(
        kind,
        names,
        ((power > 2) & (values != 0)).any(axis=1),
        "the cost is of degree 3 or more. Give a quadratic or a convex piecewise-linear cost.",
    )
    findings.refuse(
        kind,
        names,
        quadratic < 0,
        "the quadratic coefficient is negative, so the cost is not convex. Give a convex cost.",
        quadratic,
    )
    return quadratic, linear[:, None], constant[:, None]


def _curves(
    values: Floats, count: Floats, names: Texts, kind: str, findings: Findings
) -> tuple[Floats, Floats]:
    """The line through each segment. As in MATPOWER, the cost is the highest of the lines."""
    first = 2 * np.minimum(np.arange(count.max() - 1), count[:, None] - 2)
    x0, y0, x1, y1 = (np.take_along_axis(values, first + n, axis=1) for n in range(4))
    rising = np.asarray((x1 > x0).all(axis=1))
    findings.refuse(kind, names, ~rising, "the outputs of the curve's points must increase.")
    slope = (y1 - y0) / np.where(x1 > x0, x1 - x0, 1)
    # How far any line can rise above the curve: each fall in slope, over the curve's whole width.
    fall = (np.maximum.accumulate(slope, axis=1) - slope).max(axis=1)
    excess = fall * (x1[:, -1] - x0[:, 0])
    largest = np.maximum(abs(y0), abs(y1)).max(axis=1)
    findings.refuse(
        kind,
        names,
        rising & (excess > ROUNDING * largest),
        "the marginal cost falls by this much along the curve, so the cost is not convex. "
        "Give points whose slopes never fall.",
        fall,
    )
    findings.note(
        kind,
        names,
        excess > 1e-9 * largest,
        "rounded points make the curve very slightly non-convex; its highest segment counts, "
        "as in MATPOWER.",
    )
    return slope, y0 - slope * x0
