"""Numbers as people write them: with a decimal point or comma, grouped, or with a sign of unit."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from gridnest_data.arrays import Bools, Floats, Ints
from gridnest_data.readers.cells import MISSING
from gridnest_data.readers.spans import LONGEST, Spans, as_bytes, groups, shapes

_GROUPING = " '’\u00a0\u202f\u2009"


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?:[{group}{_GROUPING}]\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return re.compile(rf"([+-]?)({thousands}|{lakhs}|\d*)(?:{mark}(\d*))?([eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
_TYPOGRAPHY = str.maketrans("−－＋．，％", "--+.,%")
_CURRENCY = re.compile(r"^([+-]?)[$€£¥]\s*|\s?[$€£¥]$")
_PLAIN = re.compile(r"-?[0-9]{1,30}(?:[.,][0-9]*)?")
_FOREIGN = re.compile(r"[a-df-zA-DF-Z:/]|\d-\d")
_UNGROUPED = re.compile(r"[+-]?(?:[01]+(?:[.,][01]*)?|[.,][01]+)(?:[eE][+-]?[01]{1,2})?")
_EXACT_DIGITS = 15  # a float holds them all, so one division rounds correctly
_CHUNK_CELLS = 2**15  # small enough for the processor's cache
MARKS = tuple(_PATTERNS)
# What stands in place of a divisor for a shape that is no number, or must be read cell by cell.
_BAD, _SINGLY = 0.0, np.inf


def number(text: str, mark: str) -> float | None:
    """The finite value of `text` if its decimal mark is `mark`, or else None."""
    if len(text) > 400:
        return None
    text, sign, divisor = text.translate(_TYPOGRAPHY), 1, 1
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text, sign = text[1:-1], -1
    elif text.endswith("-") and text[0].isdigit():
        text, sign = text[:-1], -1
    if text.endswith("%"):
        text, divisor = text[:-1].rstrip(), 100
    match = _PATTERNS[mark].fullmatch(_CURRENCY.sub(r"\1", text))
    if not match or not (match[2] or match[3]):
        return None
    whole = re.sub(r"\D", "", match[2])
    value = float(f"{match[1]}{whole}.{match[3] or 0}{match[4] or ''}")
    return sign * value / divisor if math.isfinite(value) else None


def is_number(text: str) -> bool:
    if _PLAIN.fullmatch(text):
        return True
    return not _FOREIGN.search(text) and any(number(text, mark) is not None for mark in MARKS)


def shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read only one way. `1,234` shows nothing."""
    for text in cells:
        marks = [mark for mark in MARKS if number(text, mark) is not None]
        if len(marks) == 1:
            return marks[0]
    return None


def _is_long(shape: str) -> bool:
    return sum(map(str.isdigit, shape)) > _EXACT_DIGITS or "e" in shape.lower()


@lru_cache(maxsize=8192)
def _divisors(shape: str) -> tuple[float, ...]:
    """For each decimal mark, what turns the digits of a cell of this shape into its value."""
    if shape.lower() in MISSING:
        return np.nan, np.nan
    if _is_long(shape) and _UNGROUPED.fullmatch(shape):
        return tuple(_SINGLY if other in shape else 1.0 for other in MARKS[::-1])
    digits = re.findall(r"\d", shape)
    if _is_long(shape) or "%" in shape or not shape.isascii() or shape[:2].strip("01") == shape[:2]:
        return _SINGLY, _SINGLY
    ones = shape.replace("0", "1")
    ratios = (
        int("1" * len(digits)) / (number(ones, mark) or 1) if number(shape, mark) is not None else 0
        for mark in MARKS
    )
    return tuple(
        ratio and math.copysign(10 ** round(math.log10(abs(ratio))), ratio) for ratio in ratios
    )


class Figures:
    """Columns of cells, (row, column), read as far as they can be without their decimal marks.

    `number` is asked once for each shape of cell, and the digits are filled in for all at once.
    """

    def __init__(self, cells: Spans) -> None:
        self._cells, flat = cells, cells.flat()
        digits, shape = np.empty(len(flat)), np.empty(len(flat), np.int32)
        known: dict[str, int] = {}
        for first in range(0, len(flat), _CHUNK_CELLS):
            chunk = slice(first, first + _CHUNK_CELLS)
            found, which, digits[chunk] = _scan(flat[chunk])
            shape[chunk] = np.array([known.setdefault(one, len(known)) for one in found])[which]
        self._digits, self._shape = (
            digits.reshape(cells.size.shape),
            shape.reshape(cells.size.shape),
        )
        self._shapes = list(known)
        self._divisors = np.array([_divisors(one) for one in known], float).reshape(-1, len(MARKS))

    def _where(self, of_shapes: Iterable[object]) -> Bools:
        return np.array(list(of_shapes), dtype=bool).take(self._shape)

    def numeric(self) -> Bools:
        return self._where(map(is_number, self._shapes))

    def marked(self) -> Bools:
        """The numbers that hold a point or a comma."""
        return self._where(any(m in one for m in MARKS) and is_number(one) for one in self._shapes)

    def shown_marks(self, ignored: Bools | None = None) -> list[str | None]:
        """`shown_mark` of each column."""
        marks = [shown_mark([shape]) for shape in self._shapes]
        if not any(marks):
            return [None] * len(self._shape.T)
        telling = self._where(marks) if ignored is None else self._where(marks) & ~ignored
        first = telling.argmax(axis=0), np.arange(len(telling.T))
        found = zip(self._shape[first].tolist(), telling[first].tolist(), strict=True)
        return [marks[shape] if tells else None for shape, tells in found]

    def read(self, comma: Bools) -> tuple[Floats, Bools]:
        """The values, NaN where there is none, and which cells hold something else.

        `comma` says, by column or by cell, where the decimal mark is a comma.
        """
        values = self._divisors.take(2 * self._shape + comma)
        bad, singly = values == _BAD, values == _SINGLY
        values[bad] = np.nan
        np.divide(self._digits, values, out=values)
        for mark, chosen in zip(MARKS, (~comma, comma), strict=True) if singly.any() else ():
            texts, which = self._cells[singly & chosen].distinct()
            found = np.array([number(text, mark) for text in texts], dtype=float)[which]
            values[singly & chosen], bad[singly & chosen] = found, np.isnan(found)
        return values, bad


def _scan(cells: Spans) -> tuple[list[str], Ints, Floats]:
    """The shapes, the shape of each cell, and its digits as a whole number or its whole value."""
    words = cells.words()
    shaped = shapes(words)
    # A leading zero stays, since 0,123 has no thousands.
    shaped[0] ^= (words[0].view(np.uint8) == ord("0")).view("<u8") & np.uint64(0x0101)
    firsts, which = groups(shaped)
    found = [shape.decode(errors="replace") for shape in as_bytes(shaped[:, firsts]).tolist()]
    if (cut := cells.size > LONGEST).any():
        which, found = np.where(cut, len(found), which), [*found, "…"]
    digits = _digits(words, int(cells.size.max()))
    whole = [_is_long(one) and bool(_UNGROUPED.fullmatch(one)) for one in found]
    if not any(whole):
        return found, which, digits.astype(float)
    fits = [
        own and sum(map(str.isdigit, one)) <= 18 and "e" not in one.lower()
        for own, one in zip(whole, found, strict=True)
    ]
    divisors = [
        (-1.0 if one[0] == "-" else 1.0) * 10 ** len(one.replace(",", ".").partition(".")[2])
        if own
        else 1.0
        for own, one in zip(fits, found, strict=True)
    ]
    values = _quotient(np.clip(digits, 0, 10**18), np.array(divisors)[which])
    if (others := (np.array(whole) & ~np.array(fits))[which]).any():
        texts = as_bytes(words[:, others])
        letters = texts.view(np.uint8)
        letters[letters == ord(",")] = ord(".")
        values[others] = texts.astype(float)
    return found, which, values


def _digits(words: Ints, longest: int) -> Ints:
    value = np.zeros(words.shape[1], np.int64)
    for at, word in zip(range(0, longest, 8), words, strict=False):
        letters = np.ascontiguousarray(word.view(np.uint8).reshape(-1, 8).T[: longest - at])
        digits = letters - np.uint8(ord("0"))
        is_digit = (digits < 10).view(np.uint8)
        for factor, digit in zip(is_digit * np.uint8(9) + 1, digits * is_digit, strict=True):
            value *= factor
            value += digit
    return value


def _quotient(whole: Ints, divisor: Floats) -> Floats:
    """Rounded once, although `whole` has more digits than a float: Dekker's exact product."""
    high = whole.astype(float)
    first = high / divisor
    (a, b), (c, d) = _halves(first), _halves(divisor)
    product = first * divisor
    lost = ((a * c - product) + a * d + b * c) + b * d
    return first + ((high - product) - lost + (whole - high.astype(np.int64))) / divisor


def _halves(values: Floats) -> tuple[Floats, Floats]:
    scaled = values * (2.0**27 + 1)
    upper = scaled - (scaled - values)
    return upper, values - upper
