"""Text with separated values, split into cells. The separator is found from the content."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from gridnest_data.errors import InputError
from gridnest_data.readers.cells import (
    MAX_CELLS,
    MAX_ROWS,
    Cells,
    Rows,
    check_size,
    collect,
    packed,
    too_many,
)
from gridnest_data.readers.layout import is_value
from gridnest_data.readers.spans import LONGEST, PADDING, Spans

_NONE = "\x00"  # a separator that no text holds, for a single column
_SEPARATORS = ("\t", ";", "|", ",", _NONE, " ")  # the first wins a tie
_SAMPLE_LINES = 120
_SAMPLE_CHARACTERS = 20_000
_FIRST_BLOCK, _BLOCK = 2**12, 2**18  # characters; titles are the likeliest to be irregular
_ONE_DIGIT = str.maketrans("023456789", "1" * 9)
_QUOTE, _SPACE, _NEWLINE = b'" \n'


def split_text(text: str, source: str, decimal: str | None) -> Cells:
    is_long = len(text) > MAX_ROWS
    if is_long:  # at once, before any line is split
        check_size(text.count("\n"), 1, source)
    declared = re.match(r'"?sep=([^\w\n"])"?\S*\n', text, flags=re.IGNORECASE)  # Excel's hint
    if declared:
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = _find_separator(text, decimal)
    if is_long and text.count(separator) > MAX_CELLS:
        raise too_many(source)
    return collect(_Splitter(text, separator, source).parts(), source, separator)


def _lines(text: str, start: int = 0) -> Iterator[str]:
    return (match[0] for match in re.compile(r"[^\n]*\n|[^\n]+").finditer(text, start))


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


class _Splitter:
    """Splits block by block: all at once where a block is regular, and else with `csv`."""

    def __init__(self, text: str, separator: str, source: str) -> None:
        self.text, self.separator, self.source = text, separator, source
        self.position, self.line = 0, 1

    def parts(self) -> Iterator[Rows]:
        while self.position < len(self.text):
            size = _BLOCK if self.position else _FIRST_BLOCK
            end = self.text.find("\n", self.position + size) + 1 or len(self.text)
            rows = _split_at_once(self.text[self.position : end], self.separator, self.line)
            if rows is None:
                yield from packed(self.rows(end))
            else:
                self.position, self.line = end, self.line + len(rows.lines)
                yield rows

    def rows(self, end: int) -> Iterator[tuple[int, list[str]]]:
        """Each row that starts before `end`, with the line on which it starts."""
        first, ended = self.line, False

        def counted() -> Iterator[str]:
            nonlocal ended
            for line in _lines(self.text, self.position):
                self.position, self.line = self.position + len(line), self.line + 1
                yield line
            ended = True

        try:
            for row in _reader(counted(), self.separator):
                if ended:  # the reader ran off the end in search of a closing quote
                    raise csv.Error
                yield first, row
                first = self.line
                if self.position >= end:
                    break
        except csv.Error:
            raise InputError(
                f"{self.source}, line {first}: a quotation mark is never closed, or a cell is "
                f"longer than {csv.field_size_limit():,} characters. Check that this is a table."
            ) from None


def _split_at_once(block: str, separator: str, line: int) -> Rows | None:
    """None unless every row is one line, and quotation marks only enclose whole cells."""
    if not separator.isascii() or (separator == " " and '"' in block):
        return None
    data = block.encode(errors="replace") + b"\n" * (not block.endswith("\n")) + PADDING
    letters = np.frombuffer(data, np.uint8)[: -len(PADDING)]
    ends = np.flatnonzero((letters == ord(separator)) | (letters == _NEWLINE))
    start, end = np.append(0, ends[:-1] + 1), ends
    if '"' in block:
        quotes = letters == _QUOTE
        quoted = quotes[start] & quotes[end - 1] & (end - start > 1)
        if 2 * np.count_nonzero(quoted) != np.count_nonzero(quotes):
            inside = np.logical_xor.accumulate(quotes)[ends]
            if (letters[ends[inside]] == _NEWLINE).any():
                return None
            ends = ends[~inside]
            start, end = np.append(0, ends[:-1] + 1), ends
            quoted = quotes[start] & quotes[end - 1] & (end - start > 1)
            if 2 * np.count_nonzero(quoted) != np.count_nonzero(quotes):
                return None
        start, end = start + quoted, end - quoted
    is_last = letters[ends] == _NEWLINE
    if separator == " ":  # a run of spaces is one separator
        kept = (end > start) | is_last
        start, end, is_last = start[kept], end[kept], is_last[kept]
        if "\t" in block or ((end == start) & ~np.append(True, is_last[:-1])).any():
            return None
    elif np.count_nonzero(letters <= _SPACE) > np.count_nonzero(letters[ends] <= _SPACE):
        end = end.copy()
        for edge, inner, step in ((start, 0, 1), (end, -1, -1)):
            padded = np.flatnonzero((letters[edge + inner] <= _SPACE) & (start < end))
            for _ in range(LONGEST):
                if not len(padded):
                    break
                edge[padded] += step
                padded = padded[letters[edge[padded] + inner] <= _SPACE]
                padded = padded[start[padded] < end[padded]]
            else:
                return None
    cells = Spans(data, start.astype(np.int32), (end - start).astype(np.int32))
    if not block.isascii():  # such as a no-break space
        edged = cells[((letters[start] > 127) | (letters[end - 1] > 127)) & cells.filled]
        if any(text != text.strip() for text in edged.distinct()[0]):
            return None
    counts = np.diff(np.flatnonzero(is_last), prepend=-1)
    return Rows(cells, line + np.arange(len(counts)), counts)


def _find_separator(text: str, decimal: str | None) -> str:
    """The separator that leaves the least text outside numbers, dates and times."""
    filled = (line for line in _lines(text) if line.strip() and not line.startswith("#"))
    sample = [line.rstrip("\n")[:_SAMPLE_CHARACTERS] for line in islice(filled, _SAMPLE_LINES)]
    while len(sample) > 10 and sum(map(len, sample)) > _SAMPLE_CHARACTERS:
        sample.pop()
    present = [s for s in _SEPARATORS if s == _NONE or any(s in line for line in sample)]
    ends_in_value = bool(sample) and is_value(sample[-1].strip())
    values = [line for line in sample if ends_in_value and is_value(line.strip())]
    if "," in present and values and values == sample[-len(values) :]:
        # Whole lines such as `0,95` are one column, unless a header names two.
        header = sample[: -len(values)][-1:]
        uneven = len({"," in line for line in values}) > 1
        if (header and "," not in header[0]) or (not header and (uneven or decimal == ",")):
            return _NONE
    # A mark that only titles or a few texts hold separates nothing.
    tails = sample[-5:], [line for line in sample if line.lstrip('"')[:1].isdigit()][-5:]
    usual = [
        s
        for s in present
        if s == _NONE or any(2 * sum(s in line for line in tail) >= len(tail) > 0 for tail in tails)
    ]
    alike: dict[str, list[str]] = {}
    for line in sample:
        alike.setdefault(line.translate(_ONE_DIGIT), []).append(line)
    return min(
        usual, key=lambda s: sum(len(lines) * _unread(lines[0], s) for lines in alike.values())
    )


def _unread(line: str, separator: str) -> int:
    cells = map(str.strip, next(_reader([line], separator), []))
    unread = sum(len(cell) + 1 for cell in cells if cell and not is_value(cell))
    # Spaces also split titles and names, so they must win by far.
    return 2 * unread if separator == " " else unread
