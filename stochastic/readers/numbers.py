"""Numbers as people write them: with a decimal point or comma, grouped, or with a sign of unit."""

import math
import re
from collections.abc import Iterable

import numpy as np

from stochastic.arrays import Bools, Floats, Texts
from stochastic.readers.cells import MISSING

_GROUPING = " '’\u00a0\u202f\u2009"


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?:[{group}{_GROUPING}]\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return re.compile(rf"([+-]?)({thousands}|{lakhs}|\d*)(?:{mark}(\d*))?([eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
_TYPOGRAPHY = str.maketrans("−－＋．，％", "--+.,%")
_CURRENCY = re.compile(r"^([+-]?)[$€£¥]\s*|\s?[$€£¥]$")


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
    return number(text, ".") is not None or number(text, ",") is not None


def has_mark(cells: Texts) -> Bools:
    return (np.strings.find(cells, ".") >= 0) | (np.strings.find(cells, ",") >= 0)


def shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read only one way. `1,234` shows nothing."""
    for text in cells:
        marks = [mark for mark in _PATTERNS if number(text, mark) is not None]
        if len(marks) == 1:
            return marks[0]
    return None


def parse_numbers(cells: Texts, mark: str) -> tuple[Floats, Bools]:
    """The values, NaN where there is none, and which cells hold something other than a number."""
    values = _parse_plain(cells, mark)
    if values is not None:
        return values, np.zeros(len(cells), dtype=bool)
    texts = cells.tolist()
    known = {text: np.nan if text.lower() in MISSING else number(text, mark) for text in set(texts)}
    found = [known[text] for text in texts]
    return np.array(found, dtype=float), np.array([value is None for value in found], dtype=bool)


def _parse_plain(cells: Texts, mark: str) -> Floats | None:
    """NumPy's conversion, for a column in which it cannot differ from `number`."""
    if (np.strings.find(cells, "_") >= 0).any():
        return None
    if mark == ",":
        if (np.strings.find(cells, ".") >= 0).any():
            return None
        cells = np.strings.replace(cells, ",", ".")
    filled = cells != ""
    values = np.full(len(cells), np.nan)
    try:
        with np.errstate(over="ignore"):
            values[filled] = cells[filled].astype(float)
    except ValueError:
        return None
    return values if np.isfinite(values[filled]).all() else None
