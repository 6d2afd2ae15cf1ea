"""Where the header and the data are, among title rows, units, comments and totals."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gridnest_data.arrays import Bools, Ints
from gridnest_data.errors import InputError
from gridnest_data.names import key, quoted, stem
from gridnest_data.readers.cells import MISSING, Cells
from gridnest_data.readers.dates import is_date, is_time, lacks_year
from gridnest_data.readers.numbers import is_number
from gridnest_data.units import is_unit

_MAX_TITLE_ROWS = 100
_SAMPLE_ROWS = 30
_SAMPLE_COLUMNS = 40
_SPOILT = re.compile(r"\d[.,]\d|^#[A-Z]|^[+-]?[iI]nf")
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|average|avg|mean|min(imum)?|max(imum)?"
    r"|source|notes?|ftr)\b",
    flags=re.IGNORECASE,
)
_ELEXON_NAMES = ("Record", "Settlement Date", "Settlement Period")


@dataclass(frozen=True, eq=False)
class Layout:
    names: list[str]  # one per column; empty where the header gives none
    rows: Ints  # of the data
    notes: list[str]
    heading_line: int | None  # the last line of the header, with its units
    width: int  # how many cells the header has
    captions: list[list[str]]  # further rows of the header, such as units
    remarks: list[str]  # titles, comments and legends


@lru_cache(maxsize=4096)
def is_value(text: str) -> bool:
    if not re.search(r"\d", text):
        return False
    return is_number(text) or is_date(text) or is_time(text) or lacks_year(text)


def _is_word(text: str) -> bool:
    return not is_value(text) and text.lower() not in MISSING


def find_layout(cells: Cells, expect: Collection[str]) -> Layout:
    """`expect` holds names that the header is likely to have."""
    text, expected = cells.text, {key(name) for name in expect}
    start = next((c for c in range(text.size.shape[1]) if text.size[:, c].any()), 0)
    front = text[:, start : start + _SAMPLE_COLUMNS]
    comments = _comments(cells, start)
    rows = np.flatnonzero(~comments)
    if not len(rows):
        raise InputError(f"{cells.source} is empty. It needs a header and rows of data.")

    listed, width = front[rows[: 2 * _MAX_TITLE_ROWS]].tolist(), front.size.shape[1]
    top = [listed[at : at + width] for at in range(0, len(listed), width)]
    titles, last = _body(top, expected)
    top, rows = top[titles:last], rows[titles:]
    # The lower half of the sample shows which columns hold values.
    sample = top[len(top) // 2 :][-_SAMPLE_ROWS:]
    valued = [
        c
        for c in range(len(top[0]))
        if sum(is_value(row[c]) for row in sample)
        >= max(1, sum(_is_word(row[c]) for row in sample))
    ]
    header = (
        0 if top[0][0].upper() == "HDR" else _find_header(top[:_MAX_TITLE_ROWS], valued, expected)
    )
    skipped: list[int] = []
    captions: list[list[str]] = []
    if header is None:
        names = _commented_header(cells, int(rows[0]), start)
        width = int(cells.counts[rows[0] - 1])
    else:
        names, width = cells.row(rows[header]), int(cells.counts[rows[header]])
        if top[0][0].upper() == "HDR":  # Elexon's earlier files name the report, not the columns
            names, width = [*_ELEXON_NAMES, *[""] * len(names)][: len(names)], len(names)
        below = header + 1
        while valued and below < min(len(top) - 1, header + 3) and _is_caption(top[below], valued):
            below += 1
        captions = [cells.row(row) for row in rows[header + 1 : below]]
        if header and not top[header - 1][0] and is_units(top[header - 1]):
            captions.append(cells.row(rows[header - 1]))
        # Above a single column, a title cannot be told from a header over a bad value.
        skipped = rows[: header if len(top[0]) == 1 else 0].tolist()
        skipped += [row for row in rows[header + 1 : below] if not is_units(cells.row(row))]
        repeated = _repeats(cells, rows[header], rows[below:])
        skipped += rows[below:][repeated].tolist()
        rows = rows[below:][~repeated]
    end = len(rows)
    while end > max(1, len(rows) - _MAX_TITLE_ROWS) and _is_footer(
        front[rows[end - 1]].tolist(), valued
    ):
        end -= 1
    skipped += rows[end:].tolist()
    around: list[int] = []
    if end:  # a comment among the data may be a row that was switched off
        skipped += (np.flatnonzero(comments[rows[0] :]) + rows[0]).tolist()
        around = [*range(rows[0]), *range(rows[end - 1] + 1, len(comments))]
    heading_line = None if header is None or not end else int(cells.lines[rows[0] - 1])
    others = (cells.row(row) for row in around[: 3 * _MAX_TITLE_ROWS])
    remarks = [", ".join(filter(None, row)) for row in others if row not in (names, *captions)]
    notes = _skip_notes(cells, sorted(skipped))
    return Layout(names, rows[:end], notes, heading_line, width, captions, remarks)


def _body(top: list[list[str]], expected: set[str]) -> tuple[int, int]:
    """The rows from a clear header to the last of data, without narrower ones around them.

    Settings and legends can outnumber the rows of a short file, and hold small tables.
    """
    extents = [max((c + 1 for c, cell in enumerate(row) if cell), default=0) for row in top]
    last = len(top)
    while last and extents[last - 1] <= 2 and not any(map(is_value, top[last - 1])):
        last -= 1
    if not last or sum(map(is_value, top[last - 1])) < 2:
        return 0, len(top)
    for index, row in enumerate(top[: min(last - 1, _MAX_TITLE_ROWS)]):
        if extents[index] >= extents[last - 1]:
            if any(map(is_value, row)):
                break
            if any(stem(cell) in expected for cell in row):
                narrow = [i + 1 for i in range(index) if any(map(is_value, top[i]))]
                return max(narrow, default=0), last
    return 0, last


def _repeats(cells: Cells, header: int, rows: Ints) -> Bools:
    """Which of these rows are the header again."""
    text, alike = cells.text, np.arange(len(rows))
    for column in np.flatnonzero(text.size[header])[:3]:
        alike = alike[text.size[:, column][rows[alike]] == text.size[header, column]]
        words = text[np.append(header, rows[alike]), column].part(0, 8).words()[0]
        alike = alike[words[1:] == words[0]]
    repeated, names = np.zeros(len(rows), dtype=bool), cells.row(header)
    repeated[alike] = [cells.row(row) == names for row in rows[alike]]
    return repeated


def _comments(cells: Cells, start: int) -> Bools:
    """Rows that begin with `#`, but for Excel's error values and a header's `#` column."""
    first = cells.text[:, start]
    comments = first.filled & (np.frombuffer(first.data, np.uint8)[first.start] == ord("#"))
    rows = np.flatnonzero(comments)
    for row, text in zip(rows, first[rows].tolist(), strict=True):
        alone = text == "#" and cells.text[row].filled.sum() > 1
        comments[row] = not (alone or re.fullmatch(r"#[A-Z/0]+[!?]|#N/A|##+|#\d+", text))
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
    data: list[bool] = []
    for row in top:
        data.append(is_data(row))
        if data[-2:] == [True, True]:
            break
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
    named = [i for i in candidates if not is_units(top[i]) and not _SPOILT.search(top[i][-1])]
    named = [
        i for i in candidates if score(i)[:2] > max(map(score, named), default=(0, 0))[:2]
    ] or named
    best = max(reversed(named), key=score, default=None)
    return None if best is None else top.index(top[best])


def is_units(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    found = (re.fullmatch(r"(?i)[(\[].*[)\]]|-|units?:?", cell) or is_unit(cell) for cell in filled)
    # A bare letter is a name, unless it is all that a row of temperatures' units has.
    is_scale = not row[0] and len(set(filled)) == 1 and filled[0] in ("F", "K")
    return is_scale or 2 * sum(map(bool, found)) >= len(filled)


def _is_caption(row: list[str], valued: list[int]) -> bool:
    """A second header row, such as units or a rule. In one column a word may be a bad value."""
    if any(map(is_value, row)) or (row[0] and all(cell.lower() in MISSING for cell in row)):
        return False
    return len(valued) > 1 or is_units(row)


def _is_footer(row: list[str], valued: list[int]) -> bool:
    filled = [cell for cell in row if cell]
    if not filled or _SUMMARY.match(filled[0]) or any(row[c].lower() == "totals" for c in valued):
        return bool(filled)
    return len(valued) > 1 and len(filled) <= 2 and not any(is_value(cell) for cell in filled)


def _commented_header(cells: Cells, first_row: int, start: int) -> list[str]:
    """NumPy writes the header as a comment."""
    names = cells.row(first_row - 1)
    names[start] = names[start].lstrip("# ")
    if first_row and list(map(bool, names)) == cells.text[first_row].filled.tolist():
        return list(names)
    return [""] * len(names)


def _skip_notes(cells: Cells, rows: list[int]) -> list[str]:
    if not rows:
        return []
    content = quoted(" ".join(cell for cell in cells.row(rows[0]) if cell))
    more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
    return [f"{cells.source}: left out as no data: line {cells.lines[rows[0]]} ({content}){more}."]
