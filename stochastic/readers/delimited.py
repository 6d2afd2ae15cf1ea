"""Text with separated values, split into cells. The separator is found from the content."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from stochastic.errors import InputError
from stochastic.readers.cells import MAX_CELLS, Cells, check_size, collect, too_many
from stochastic.readers.layout import is_value

_NONE = "\x00"  # a separator that no text holds, for a single column
_SEPARATORS = ("\t", ";", "|", ",", _NONE, " ")  # the first wins a tie
_SAMPLE_LINES = 120
_SAMPLE_CHARACTERS = 20_000


def split_text(text: str, source: str, decimal: str | None) -> Cells:
    check_size(text.count("\n"), 1, source)  # at once, before any line is split
    declared = re.match(r'"?sep=([^\w\n"])"?\S*\n', text, flags=re.IGNORECASE)  # Excel's hint
    if declared:
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = _find_separator(text, decimal)
    if text.count(separator) > MAX_CELLS:
        raise too_many(source)
    cells, lines = collect(_rows(text, separator, source), source)
    return Cells(source, cells, lines, separator)


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _rows(text: str, separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line on which it starts."""
    read, ended = 0, False

    def counted() -> Iterator[str]:
        nonlocal read, ended
        for line in _lines(text):
            read += 1
            yield line
        ended = True

    first = 1
    try:
        for row in _reader(counted(), separator):
            if ended:  # the reader ran off the end in search of a closing quote
                raise csv.Error
            yield first, row
            first = read + 1
    except csv.Error:
        raise InputError(
            f"{source}, line {first}: a quotation mark is never closed, or a cell is longer than "
            f"{csv.field_size_limit():,} characters. Check that this is a table."
        ) from None


def _find_separator(text: str, decimal: str | None) -> str:
    """The separator that leaves the least text outside numbers, dates and times."""
    filled = (line for line in _lines(text) if line.strip() and not line.startswith("#"))
    sample = [line.rstrip("\n")[:_SAMPLE_CHARACTERS] for line in islice(filled, _SAMPLE_LINES)]
    while len(sample) > 10 and sum(map(len, sample)) > _SAMPLE_CHARACTERS:
        sample.pop()
    present = [s for s in _SEPARATORS if s == _NONE or any(s in line for line in sample)]
    values = [line for line in sample if is_value(line.strip())]
    if "," in present and values and values == sample[-len(values) :]:
        # Whole lines such as `0,95` are one column, unless a header names two.
        header = sample[: -len(values)][-1:]
        uneven = len({"," in line for line in values}) > 1
        if (header and "," not in header[0]) or (not header and (uneven or decimal == ",")):
            return _NONE
    # A mark that only titles or a few texts hold separates nothing.
    tail = sample[-5:]
    usual = [s for s in present if s == _NONE or 2 * sum(s in line for line in tail) >= len(tail)]
    return min(usual, key=lambda separator: _unread(sample, separator))


def _unread(sample: list[str], separator: str) -> int:
    rows = (next(_reader([line], separator), []) for line in sample)
    cells = (cell.strip() for row in rows for cell in row)
    unread = sum(len(cell) + 1 for cell in cells if cell and not is_value(cell))
    # Spaces also split titles and names, so they must win by far.
    return 2 * unread if separator == " " else unread
