"""Values, gradients and Hessians of many like scalar equations."""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import casadi
import numpy as np

from gridnest_data.arrays import Floats, Ints
from hierarchy.solvers.standard_form import Elements

_casadi = threading.Lock()  # its symbols count their references without one


@lru_cache(maxsize=64)
def _differentiated(
    function: Callable[..., Any], width: int, count: int
) -> tuple[casadi.Function, Ints]:
    u = casadi.SX.sym("u", width)
    value = function(*casadi.vertsplit(u))
    hessian, gradient = casadi.hessian(value, u)
    curved = np.unique(np.array(hessian.sparsity().row(), int))
    pairs = curved[np.array(np.triu_indices(len(curved)))]
    all_three = casadi.vertcat(value, gradient, *(hessian[i, j] for i, j in pairs.T.tolist()))
    each = casadi.Function("derivatives", [u], [casadi.densify(all_three)])
    return each.map(count), pairs


def hessian_pairs(elements: Elements) -> Ints:
    """The arguments, (2, entry), of each entry in the upper triangle of the Hessian."""
    with _casadi:
        return _differentiated(elements.function, elements.width, len(elements))[1]


def derivatives(elements: Elements, x: Floats) -> tuple[Floats, Floats, Floats]:
    """Values (item,), gradients (item, argument), and Hessians (item, entry)."""
    arguments = elements.matrix @ x + elements.offset
    buffer: Any  # it spares two copies into CasADi's own matrices
    with _casadi:
        function, pairs = _differentiated(elements.function, elements.width, len(elements))
        found = np.empty((len(elements), 1 + elements.width + pairs.shape[1]))
        buffer, evaluate = function.buffer()
        buffer.set_arg(0, arguments.data)
        buffer.set_res(0, found.data)
        evaluate()
        del function, buffer, evaluate
    return found[:, 0], found[:, 1 : 1 + elements.width], found[:, 1 + elements.width :]


def downward_part(hessians: Floats) -> Floats:
    """What the negative eigenvalues contribute to each Hessian, (item, entry)."""
    width = int((2 * hessians.shape[1]) ** 0.5)
    i, j = np.triu_indices(width)
    square = np.zeros((len(hessians), width, width))
    square[:, j, i] = hessians
    values, vectors = np.linalg.eigh(square)
    return np.einsum("nek,nk,nek->ne", vectors[:, i], np.minimum(values, 0), vectors[:, j])
