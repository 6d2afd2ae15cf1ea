"""The MATLAB functions that a case file may call."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridnest_data.arrays import Floats
from hierarchy.grid.readers.matlab.scanner import Unreadable
from hierarchy.grid.readers.matlab.values import Calculator, matrix, scalar

_NUMPYS = "sqrt abs exp log log10 sin cos tan asin acos atan floor ceil sign isinf isnan isfinite"
_ELEMENTWISE: dict[str, Callable[..., Any]] = {name: getattr(np, name) for name in _NUMPYS.split()}
_ELEMENTWISE["round"] = lambda x: np.trunc(x + np.copysign(0.5, x))  # NumPy rounds halves to even
_MEASURES: dict[str, Callable[[Floats], Any]] = {
    "size": lambda x: np.array([x.shape], dtype=float),
    "numel": lambda x: scalar(float(x.size)),
    "length": lambda x: scalar(float(max(x.shape) if x.size else 0)),
    "isempty": lambda x: scalar(not x.size),
}
# MATLAB's max and min pass over NaN.
_PAIRWISE = {"max": np.fmax, "min": np.fmin}
_REDUCTIONS: dict[str, Callable[..., Any]] = {"sum": np.sum, "mean": np.mean, "all": np.all}
_REDUCTIONS |= {name: function.reduce for name, function in _PAIRWISE.items()}
_REDUCTIONS["any"] = lambda x, **axis: np.any(np.nan_to_num(x), **axis)
_FILLS = {"zeros": 0.0, "ones": 1.0, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
FUNCTIONS = {*_ELEMENTWISE, *_MEASURES, *_REDUCTIONS, *_FILLS, "find", "repmat", "eye"}


def call(name: str, arguments: list[Any], calculator: Calculator) -> Floats:
    values = [matrix(argument) for argument in arguments]
    calculator.spend(sum(value.size for value in values))
    first, rest = values[0].astype(float), values[1:]
    if name in _ELEMENTWISE and not rest:
        return _ELEMENTWISE[name](first)
    if name in _MEASURES and not rest:
        return _MEASURES[name](first)
    if name == "find" and not rest:
        found = np.flatnonzero(first.T) + 1.0
        return found[None, :] if len(first) == 1 else found[:, None]
    if name in _PAIRWISE and len(rest) == 1:
        calculator.binary("+", first, rest[0])  # which checks and counts their sizes
        return _PAIRWISE[name](first, rest[0].astype(float))
    if name in _PAIRWISE and rest and not rest[0].size:  # max(x, [], dimension)
        rest = rest[1:]
    is_dimension = [value.size for value in rest] == [1] and rest[0].item() in (1, 2)
    axis = int(rest[0].item()) - 1 if is_dimension else None
    if name == "size" and axis is not None:
        return scalar(float(first.shape[axis]))
    if name in _REDUCTIONS and (axis is not None or not rest):
        if axis is None:
            first = first.reshape(0, 1) if first.shape == (0, 0) else first
            axis = int(len(first) == 1)
        if name in _PAIRWISE and not first.shape[axis]:
            return np.zeros((0, 0))
        return _REDUCTIONS[name](first, axis=axis, keepdims=True)
    if name == "repmat" and (copies := _sizes(rest)):
        calculator.spend((len(first) * copies[0] + 1) * (first.shape[1] * copies[1] + 1))
        return np.tile(values[0], copies)
    if name in (*_FILLS, "eye") and (shape := _sizes(values)):
        calculator.spend((shape[0] + 1) * (shape[1] + 1))
        return np.eye(*shape) if name == "eye" else np.full(shape, _FILLS[name])
    raise Unreadable(f"this use of {name} is not supported")


def _sizes(values: list[Floats]) -> tuple[int, int] | None:
    """Rows and columns, given as `n`, `m, n` or `[m n]`."""
    if [value.size for value in values] not in ([1], [1, 1], [2]):
        return None
    sizes = np.concatenate([value.ravel() for value in values]).clip(0, 2**53)
    return (int(sizes[0]), int(sizes[-1])) if (sizes % 1 == 0).all() else None
