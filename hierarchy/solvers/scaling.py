"""How large each variable and row of a program is, and how much power hangs on it.

A statement says so for its ports and its network. The devices' own variables inherit it through
the rows that join them to those, so that a device's model need not say anything.
"""

import numpy as np
from scipy import sparse

from gridnest_data.arrays import Floats
from hierarchy.solvers.derivatives import derivatives
from hierarchy.solvers.standard_form import Elements


def of_rows(matrix: sparse.csr_array, size: Floats, power_mw: Floats) -> tuple[Floats, Floats]:
    """The size of each row's largest term, and the power of that term's variable. 0 if unknown."""
    terms = np.abs(matrix.data) * size[matrix.indices]
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    largest, power = np.zeros((2, matrix.shape[0]))
    np.maximum.at(largest, row, terms)
    leads = terms == largest[row]
    np.maximum.at(power, row[leads], power_mw[matrix.indices[leads]])
    return largest, power


def of_relation(
    relation: Elements, x: Floats, size: Floats, power_mw: Floats
) -> tuple[Floats, Floats]:
    """As `of_rows`, for its equations' slopes at x."""
    size, power_mw = of_rows(relation.matrix, size, power_mw)
    terms = np.abs(derivatives(relation, x)[1]).ravel() * size
    leading = np.arange(len(relation)) * relation.width + terms.reshape(len(relation), -1).argmax(1)
    return terms[leading], power_mw[leading]


def of_variables(
    matrix: sparse.csr_array, size: Floats, power_mw: Floats, bound: Floats
) -> tuple[Floats, Floats]:
    """Fill in the zeros of `size` and `power_mw`.

    A variable is as large as its `bound` and the known terms of its rows allow, and has the share
    of such a row's power that its own term makes up.
    """
    size, power_mw, entries = size.copy(), power_mw.copy(), matrix.tocoo()
    row, column, factor = entries.row, entries.col, np.abs(entries.data)
    while not size.all():
        row_size, row_power = of_rows(matrix, size, power_mw)
        joins = np.flatnonzero((size[column] == 0) & (row_size[row] > 0))
        if not len(joins):
            break
        joined, allowed = column[joins], row_size[row[joins]] / factor[joins]
        size[joined] = bound[joined]
        np.minimum.at(size, joined, allowed)
        np.maximum.at(power_mw, joined, row_power[row[joins]] * size[joined] / allowed)
    apart = size == 0  # from everything that is known
    size[apart] = np.where(np.isfinite(bound[apart]), bound[apart], 1.0)
    power_mw[apart] = np.median(power_mw[~apart]) if not apart.all() else 1.0
    return size, power_mw
