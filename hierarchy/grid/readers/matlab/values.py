"""MATLAB's arithmetic and indexing, on two-dimensional arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridnest_data.arrays import Floats, Ints
from hierarchy.grid.readers.matlab.scanner import Unreadable

# All the numbers that one file may compute. It bounds both time and memory.
MAX_CELLS = 100_000_000

CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
CONSTANTS |= {"true": True, "false": False}

_OPERATORS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
}


@dataclass(frozen=True)
class Unapplied:
    """The value of a field whose assignment failed. It is a fault only for whoever reads it."""

    reason: str


def scalar(value: float) -> Floats:
    return np.array([[value]])


def matrix(value: Any) -> Floats:
    if isinstance(value, Unapplied):
        raise Unreadable(f"it rests on {value.reason.removesuffix('.')}")
    if not isinstance(value, np.ndarray):
        raise Unreadable("only numbers can be computed with")
    return value


class Calculator:
    """Counts every array before it is made, so that a short file cannot ask for endless work."""

    def __init__(self) -> None:
        self._cells = 0.0

    def spend(self, cells: float) -> None:
        self._cells += cells
        if not self._cells <= MAX_CELLS:
            raise Unreadable(f"the file computes more than the limit of {MAX_CELLS:,} numbers")

    def binary(self, operator: str, left: Any, right: Any) -> Floats:
        left, right = matrix(left), matrix(right)
        scalars = (left.size == 1, right.size == 1)
        if operator == "*" and not any(scalars):
            if left.shape[1] != len(right):
                raise Unreadable(
                    f"matrices of sizes {left.shape} and {right.shape} have no product; .* "
                    "multiplies element by element"
                )
            self.spend(len(left) * (len(right) + 1) * right.shape[1])
            return left.astype(float) @ right.astype(float)
        if not {"/": scalars[1], "^": all(scalars)}.get(operator, True):
            raise Unreadable(f"{operator!r} between matrices is not supported")
        try:
            rows, columns = np.broadcast_shapes(left.shape, right.shape)
        except ValueError:
            raise Unreadable(f"the sizes {left.shape} and {right.shape} do not agree") from None
        self.spend(rows * columns)
        return _OPERATORS[operator.lstrip(".")](left.astype(float), right.astype(float))

    def span(self, parts: list[Any]) -> Floats:
        if len(parts) > 3 or any(matrix(part).size != 1 for part in parts):
            raise Unreadable("a range is first:last or first:step:last")
        first, last = float(parts[0].item()), float(parts[-1].item())
        step = float(parts[1].item()) if len(parts) == 3 else 1.0
        count = max(np.floor((last - first) / step + 1e-10) + 1, 0) if step else 0
        self.spend(count)
        return first + step * np.arange(count)[None, :]

    def join(self, blocks: list[Any], axis: int) -> Floats:
        blocks = [block for block in blocks if matrix(block).size]
        if not blocks:
            return np.zeros((0, 0))
        self.spend(sum(block.size for block in blocks))
        if len({block.shape[1 - axis] for block in blocks}) > 1:
            raise Unreadable("the parts of this matrix differ in size")
        return np.concatenate(blocks, axis=axis)

    def select(self, array: Floats, indices: list[Any]) -> Floats:
        if len(indices) == 1:
            self.spend(array.size)
            index = indices[0]
            picked = self.select(array.reshape(-1, 1, order="F"), [index, None])
            if index is None:
                return picked
            if array.size > 1 and 1 in array.shape and 1 in index.shape:
                return picked.T if len(array) == 1 else picked
            if index.dtype == bool:
                return picked.T if len(index) == 1 else picked
            return picked.reshape(index.shape, order="F")
        rows, columns = self._positions(array, indices)
        if _extent(rows) > array.shape[0] or _extent(columns) > array.shape[1]:
            raise Unreadable(f"an index is outside the matrix, whose size is {array.shape}")
        return array[np.ix_(rows, columns)]

    def assigned(self, array: Floats, indices: list[Any], value: Floats) -> Floats:
        """A copy of `array` after `array(indices) = value`, which may grow it or delete from it."""
        if len(indices) == 1 and 1 in array.shape:  # a vector; a scalar grows into a row
            whole = None if value.shape == (0, 0) else scalar(1)
            indices = [whole, *indices] if len(array) == 1 else [*indices, whole]
        rows, columns = self._positions(array, indices)
        self.spend(array.size)
        if value.shape == (0, 0) and any(index is None for index in indices):
            self.select(array, indices)
            if indices[1] is None:
                return np.delete(array, rows, axis=0)
            return np.delete(array, columns, axis=1)
        target = (len(rows), len(columns))
        if value.size != 1 and value.shape not in (target, target[::-1] if 1 in target else None):
            raise Unreadable(f"a matrix of size {value.shape} does not fit into {target}")
        shape = (max(array.shape[0], _extent(rows)), max(array.shape[1], _extent(columns)))
        self.spend(shape[0] * shape[1] - array.size)
        result = np.zeros(shape, dtype=np.result_type(array, value))
        result[: array.shape[0], : array.shape[1]] = array
        result[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(target)
        return result

    def _positions(self, array: Floats, indices: list[Any]) -> tuple[Ints, Ints]:
        """Rows and columns counted from 0. An index of None is MATLAB's colon."""
        if len(indices) != 2:
            raise Unreadable("give a row and a column index")
        rows, columns = (_axis(*pair) for pair in zip(indices, array.shape, strict=True))
        self.spend((len(rows) + 1) * (len(columns) + 1))
        return rows, columns


def _axis(index: Any, length: int) -> Ints:
    if index is None:
        return np.arange(length)
    flat = matrix(index).ravel(order="F")
    if flat.dtype == bool:
        return np.flatnonzero(flat)
    if not np.all((flat >= 1) & (flat <= MAX_CELLS) & (flat == np.floor(flat))):
        raise Unreadable(f"an index must be a whole number from 1 to {MAX_CELLS:,}")
    return flat.astype(int) - 1


def _extent(positions: Ints) -> int:
    return int(positions.max(initial=-1)) + 1
