"""Where the header and the data are, among title rows, units, comments and totals."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from stochastic.arrays import Bools, Ints
from stochastic.errors import InputError
from stochastic.readers.cells import MISSING, Cells, key, quoted, stem
from stochastic.readers.dates import is_date, is_time
from stochastic.readers.numbers import is_number

_MAX_TITLE_ROWS = 100
_SAMPLE_ROWS = 30
_SAMPLE_COLUMNS = 40
_SPOILT = re.compile(r"\d[.,]\d|^#[A-Z]|^[+-]?[iI]nf")
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|average|avg|mean|min(imum)?|max(imum)?"
    r"|source|notes?)\b",
    flags=re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Layout:
    names: list[str]  # one per column; empty where the header gives none
    rows: Ints  # of the data
    notes: list[str]
    heading_line: int | None  # the last line of the header, with its units


def is_value(text: str) -> bool:
    return is_number(text) or is_date(text) or is_time(text)


def _is_word(text: str) -> bool:
    return text.lower() not in MISSING and not is_value(text)


def find_layout(cells: Cells, expect: Collection[str]) -> Layout:
    """`expect` holds names that the header is likely to have."""
    text = cells.text
    start = int(np.argmax((text != "").any(axis=0))) if len(text) else 0
    front = text[:, start : start + _SAMPLE_COLUMNS]
    comments = _comments(cells, start)
    rows = np.flatnonzero(~comments)
    if not len(rows):
        raise InputError(f"{cells.source} is empty. It needs a header and rows of data.")

    # The lower half of the sample shows which columns hold values.
    top = [front[row].tolist() for row in rows[: 2 * _MAX_TITLE_ROWS]]
    sample = top[len(top) // 2 :][-_SAMPLE_ROWS:]
    valued = [
        c
        for c in range(front.shape[1])
        if sum(is_value(row[c]) for row in sample)
        >= max(1, sum(_is_word(row[c]) for row in sample))
    ]
    header = _find_header(top[:_MAX_TITLE_ROWS], valued, {key(name) for name in expect})
    if header is None:
        names = _commented_header(cells, int(rows[0]), start)
        skipped: list[int] = []
    else:
        names = text[rows[header]].tolist()
        below = header + 1
        while valued and below < min(len(top) - 1, header + 3) and _is_caption(top[below], valued):
            below += 1
        # Above a single column, a title cannot be told from a header over a bad value.
        skipped = rows[: header if front.shape[1] == 1 else 0].tolist()
        skipped += rows[header + 1 : below].tolist()
        repeated = (text[rows[below:]] == text[rows[header]]).all(axis=1)
        skipped += rows[below:][repeated].tolist()
        rows = rows[below:][~repeated]
    end = len(rows)
    while end > max(1, len(rows) - _MAX_TITLE_ROWS) and _is_footer(
        front[rows[end - 1]].tolist(), valued
    ):
        end -= 1
    skipped += rows[end:].tolist()
    if end:  # a comment among the data may be a row that was switched off
        skipped += (np.flatnonzero(comments[rows[0] :]) + rows[0]).tolist()
    heading_line = None if header is None or not end else int(cells.lines[rows[0] - 1])
    return Layout(names, rows[:end], _skip_notes(cells, sorted(skipped)), heading_line)


def _comments(cells: Cells, start: int) -> Bools:
    """Rows that begin with `#`, but for Excel's error values and a header's `#` column."""
    first = cells.text[:, start]
    comments = np.strings.startswith(first, "#")
    for row in np.flatnonzero(comments):
        alone = first[row] == "#" and (cells.text[row] != "").sum() > 1
        comments[row] = not (alone or re.fullmatch(r"#[A-Z/0]+[!?]|#N/A|##+|#\d+", first[row]))
    return comments


def _find_header(top: list[list[str]], valued: list[int], expected: set[str]) -> int | None:
    def is_data(row: list[str]) -> bool:
        values = sum(is_value(row[c]) for c in valued)
        return 2 * values > len(valued) and not any(_is_word(row[c]) for c in valued)

    def score(index: int) -> tuple[int, int, bool]:
        row = top[index]
        known = {key(cell) for cell in row} | {stem(cell) for cell in row}
        return len(known & expected), sum(map(bool, row)), not any(map(is_value, row))

    if not valued:
        return max(range(len(top)), key=score)
    data = [is_data(row) for row in top]
    # A pandas index has no name, and the names beside it may be numbers.
    unnamed = not top[0][0] and len(top) > 1 and all(row[0] for row in top[1:4])
    if unnamed and all(data[1:2]) and not any(map(_is_word, top[0])):
        return 0
    # One row of figures among the titles does not yet start the data.
    first = next((i for i in range(len(top)) if all(data[i : i + 2])), len(top))
    candidates = [i for i in range(first) if not data[i] and any(map(_is_word, top[i]))]
    if data[0] and not any(score(i)[0] for i in candidates):
        return None
    # Of equal rows the last is the header, unless it gives units or is a spoilt row of data.
    named = [i for i in candidates if not _is_units(top[i]) and not _SPOILT.search(top[i][-1])]
    named = [
        i for i in candidates if score(i)[:2] > max(map(score, named), default=(0, 0))[:2]
    ] or named
    best = max(reversed(named), key=score, default=None)
    return None if best is None else top.index(top[best])


def _is_units(row: list[str]) -> bool:
    unit = r"[(\[].*[)\]]|[kmg]?(w|wh|va|var)|p\.?u\.?|%|-|\S{1,3}/[km]wh"
    filled = [cell for cell in row if cell]
    return 2 * sum(bool(re.fullmatch(unit, cell.lower())) for cell in filled) >= len(filled)


def _is_caption(row: list[str], valued: list[int]) -> bool:
    """A second header row, such as units or a rule. In one column a word may be a bad value."""
    if any(map(is_value, row)) or (row[0] and all(cell.lower() in MISSING for cell in row)):
        return False
    return len(valued) > 1 or _is_units(row)


def _is_footer(row: list[str], valued: list[int]) -> bool:
    filled = [cell for cell in row if cell]
    if not filled or _SUMMARY.match(filled[0]):
        return bool(filled)
    return len(valued) > 1 and len(filled) <= 2 and not any(is_value(cell) for cell in filled)


def _commented_header(cells: Cells, first_row: int, start: int) -> list[str]:
    """NumPy writes the header as a comment."""
    names = cells.text[first_row - 1].tolist()
    names[start] = names[start].lstrip("# ")
    if first_row and list(map(bool, names)) == list(map(bool, cells.text[first_row])):
        return list(names)
    return [""] * len(names)


def _skip_notes(cells: Cells, rows: list[int]) -> list[str]:
    if not rows:
        return []
    content = quoted(" ".join(cell for cell in cells.text[rows[0]] if cell))
    more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
    return [f"{cells.source}: left out as no data: line {cells.lines[rows[0]]} ({content}){more}."]
