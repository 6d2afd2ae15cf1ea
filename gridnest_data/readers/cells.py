"""A sheet of text cells, before anything is known about its header or its columns."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridnest_data.arrays import Bools, Ints
from gridnest_data.errors import InputError
from gridnest_data.readers.spans import Spans
from gridnest_data.readers.text import MAX_BYTES, too_large

MAX_CELLS = 50_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 100_000
# How people and programs write "no value", in lower case.
MISSING = frozenset(
    {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "n/e", "#n/a", "<na>", "nan", "nat"}
    | {"null", "none"}
)
_CHUNK_CELLS = 200_000  # Python strings take several times the memory of an array's


@dataclass(frozen=True, eq=False)
class Cells:
    """The rows that hold anything, padded to one width. Cells have no outer white space."""

    source: str  # the file, and the sheet if it has several
    text: Spans  # (row, column)
    lines: Ints  # of each row in the file, from 1
    counts: Ints  # of each row's cells before padding
    separator: str = ""  # empty for a spreadsheet
    typed: Bools | None = None  # (row, column): a spreadsheet's true numbers

    def row(self, row: int) -> list[str]:
        return self.text[row].tolist()


class Rows(NamedTuple):
    """Some rows of a file, with their cells one after the other."""

    cells: Spans
    lines: Ints
    counts: Ints


def packed(rows: Iterable[tuple[int, Sequence[str]]]) -> Iterator[Rows]:
    """From pairs of a line number and its cells."""
    cells: list[str] = []
    found: list[tuple[int, int]] = []
    for line, row in rows:
        if row:
            cells += map(str.strip, row)
            found.append((line, len(row)))
        if len(cells) >= _CHUNK_CELLS:
            yield Rows(Spans.of(cells), *np.array(found).T)
            cells, found = [], []
    if found:
        yield Rows(Spans.of(cells), *np.array(found).T)


def collect(parts: Iterable[Rows], source: str, separator: str = "") -> Cells:
    """The rows that are not empty, as one sheet."""
    kept, height, width, length = [], 0, 1, 0
    for cells, lines, counts in parts:
        filled = np.logical_or.reduceat(cells.filled, np.cumsum(counts) - counts)
        if not filled.all():
            cells, lines, counts = cells[filled.repeat(counts)], lines[filled], counts[filled]
        height, width = height + len(lines), max(width, int(counts.max(initial=0)))
        check_size(height, width, source)
        if (length := length + len(cells.data)) > 4 * MAX_BYTES:  # a workbook can repeat a text
            raise too_large(source, MAX_BYTES, " once unpacked")
        kept.append(Rows(cells, lines, counts))
    start, size = np.zeros((2, height, width), np.int32)
    row = offset = 0
    for cells, lines, counts in kept:
        block, used = slice(row, row + len(lines)), counts.max(initial=0)
        if (counts == used).all():
            start[block, :used] = cells.start.reshape(len(lines), used) + offset
            size[block, :used] = cells.size.reshape(len(lines), used)
        else:
            inside = np.arange(width) < counts[:, None]
            start[block][inside], size[block][inside] = cells.start + offset, cells.size
        row, offset = block.stop, offset + len(cells.data)
    none = np.zeros(0, int)
    return Cells(
        source,
        Spans(b"".join(part.cells.data for part in kept) or Spans.of([]).data, start, size),
        np.concatenate([none, *(part.lines for part in kept)]),
        np.concatenate([none, *(part.counts for part in kept)]),
        separator,
    )


def check_size(rows: int, columns: int, source: str) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise too_many(source)


def too_many(source: str) -> InputError:
    return InputError(
        f"{source} is past the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or "
        f"{MAX_CELLS:,} cells. Keep only the rows and columns that the study needs."
    )
