"""Evaluates one expression. Values are matrices, text, or None for a cell array."""

from collections import Counter
from typing import Any

import numpy as np

from gridnest_data.arrays import Floats
from hierarchy.grid.readers.matlab.functions import FUNCTIONS, call
from hierarchy.grid.readers.matlab.scanner import Scanner, Unreadable
from hierarchy.grid.readers.matlab.values import CONSTANTS, Calculator, matrix, scalar

MAX_NESTING = 32

_RANKS = {
    operator: rank
    for rank, group in enumerate(["||", "&&", "|", "&", "< <= > >= == ~= !=", ":", "+ -"])
    for operator in group.split()
} | dict.fromkeys(["*", "/", ".*", "./"], 7)
_SIGNS = ("-", "+", "~", "!")


class Expressions:
    """`variables` is flat: a struct's field is stored under its dotted name."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.calculator = Calculator()
        self.variables: dict[str, Any] = {}
        self.structs: set[str] = set()
        self.spoiled: set[str] = set()  # names whose assignment failed
        self._depth = 0
        self._ends: list[int] = []

    def value(self, lowest: int = 0, *, in_row: bool = False) -> Any:
        """Precedence climbing. In a matrix row, `a -b` is two cells while `a - b` is one."""
        scanner = self.scanner
        self._depth += 1
        try:
            if self._depth > MAX_NESTING:
                raise Unreadable(f"it nests deeper than the limit of {MAX_NESTING}")
            left = self._signed(in_row, powers=True)
            while (rank := _RANKS.get(operator := scanner.token.text, -1)) >= lowest:
                if in_row and rank == 6 and scanner.token.spaced and not scanner.space_follows():
                    break
                scanner.take()
                parts = [left, self.value(rank + 1, in_row=in_row)]
                if operator != ":":
                    left = self.calculator.binary(operator, *parts)
                    continue
                while scanner.accept(":"):
                    parts.append(self.value(rank + 1, in_row=in_row))
                left = self.calculator.span(parts)
            return left
        finally:
            self._depth -= 1

    def dotted_name(self) -> str:
        parts: list[str] = []
        while not parts or self.scanner.accept("."):
            if self.scanner.token.kind != "name":
                raise self.scanner.unexpected()
            parts.append(self.scanner.take().text)
        return ".".join(parts)

    def lookup(self, name: str) -> Any:
        if name in self.spoiled:
            raise Unreadable
        if name in self.variables:
            return self.variables[name]
        if name in CONSTANTS:
            return scalar(CONSTANTS[name])
        raise Unreadable(f"{name[:40]} is neither a known variable nor a supported function")

    def arguments(self, array: Floats | None = None) -> list[Any]:
        """The list in parentheses: the indices of `array`, or the arguments of a function."""
        scanner = self.scanner
        found: list[Any] = []
        scanner.expect("(")
        while not found or scanner.accept(","):
            if array is None:
                found.append(self.value())
            elif scanner.accept(":"):
                found.append(None)
            else:
                # `end` is ambiguous in a matrix's first index until a comma follows or not.
                self._ends.append(array.shape[min(len(found), 1)])
                start = scanner.token.start
                try:
                    found.append(matrix(self.value()))
                finally:
                    self._ends.pop()
                alone = len(found) == 1 and scanner.token.text == ")" and array.shape[1] != 1
                if alone and "end" in scanner.text[start : scanner.token.start]:
                    raise Unreadable("give a row and a column index with end")
        scanner.expect(")")
        return found

    def _signed(self, in_row: bool, *, powers: bool) -> Any:
        scanner, signs = self.scanner, []
        while sign := scanner.accept(*_SIGNS):
            signs.append(sign)
        value = self._atom(in_row)
        while powers and (operator := scanner.accept("^", ".^", "'", ".'")):
            if operator.endswith("'"):
                value = matrix(value).T
            else:
                value = self.calculator.binary(operator, value, self._signed(in_row, powers=False))
        for sign in reversed(signs):
            self.calculator.spend(matrix(value).size)
            value = value == 0 if sign in "~!" else value * (-1.0 if sign == "-" else 1.0)
        return value

    def _atom(self, in_row: bool) -> Any:
        scanner = self.scanner
        if scanner.token.kind == "number":
            return scalar(float(scanner.take().text.lower().replace("d", "e")))
        if scanner.token.kind == "string":
            return scanner.take().text[1:-1]
        if self._ends and scanner.accept("end"):
            return scalar(float(self._ends[-1]))
        if scanner.accept("("):
            value = self.value()
            scanner.expect(")")
            return value
        if scanner.accept("["):
            return self._matrix()
        if scanner.accept("{"):
            return self._cells()
        name = self.dotted_name()
        if scanner.token.text != "(" or (in_row and scanner.token.spaced):
            return self.lookup(name)
        if name in FUNCTIONS and name not in self.variables:
            return call(name, self.arguments(), self.calculator)
        array = matrix(self.lookup(name))
        return self.calculator.select(array, self.arguments(array))

    def _matrix(self) -> Floats:
        scanner = self.scanner
        blocks: list[Floats] = []
        widths: list[int] = []
        while not scanner.accept("]"):
            if rows := scanner.plain_rows():
                widths += map(len, rows)
                if len(set(map(len, rows))) == 1:
                    blocks.append(np.array(rows))
                continue
            cells = []
            while scanner.token.text != "]" and not scanner.accept(";", "\n"):
                cells.append(self.value(in_row=True))
                if not (
                    scanner.accept(",") or scanner.token.spaced or scanner.token.text in "];\n"
                ):
                    raise scanner.unexpected()
            if (block := self.calculator.join(cells, axis=1)).size:
                widths += [block.shape[1]] * len(block)
                blocks.append(block)
        if len(counts := Counter(widths)) > 1:
            usual = counts.most_common(1)[0][0]
            row = next(row for row, width in enumerate(widths) if width != usual)
            raise Unreadable(
                f"row {row + 1} of the matrix that ends here has {widths[row]} values and others "
                f"have {usual}; look for a missing value or a decimal comma"
            )
        return self.calculator.join(blocks, axis=0)

    def _cells(self) -> None:
        """Passes over a cell array. Cases use them only for labels."""
        depth = 1
        while depth:
            if self.scanner.token.kind == "eof":
                raise self.scanner.unexpected(" where '}' should be")
            depth += {"{": 1, "}": -1}.get(self.scanner.take().text, 0)
