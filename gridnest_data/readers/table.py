"""A table from a CSV or Excel file, whose faults are reported by line, column and value."""

import re
from collections.abc import Collection, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from gridnest_data.arrays import Bools, Floats, Ints, Texts
from gridnest_data.errors import InputError
from gridnest_data.names import key, listed, no_such_column, quoted, stem
from gridnest_data.readers import dates, numbers
from gridnest_data.readers.archives import unzipped
from gridnest_data.readers.cells import Cells
from gridnest_data.readers.delimited import split_text
from gridnest_data.readers.excel import is_workbook, read_sheets
from gridnest_data.readers.layout import find_layout
from gridnest_data.readers.memory import MemoryFile
from gridnest_data.readers.publishers import publisher_of
from gridnest_data.readers.selection import wanted_rows
from gridnest_data.readers.settings import TableFile
from gridnest_data.readers.spans import Spans
from gridnest_data.readers.text import decode, read_bytes

Column = str | int  # a name or a position
_SAMPLE_ROWS = 50


class Table:
    """Named columns of text, converted on request. `notes` lists what was skipped or assumed."""

    def __init__(self, cells: Cells, settings: TableFile, expect: Collection[str] = ()) -> None:
        layout = find_layout(cells, (*expect, *(settings.where or ())))
        rows = _as_slice(layout.rows)
        named = np.array([bool(name) for name in layout.names])
        used = named.copy()
        used[~named] = cells.text.size[:, ~named][rows].any(axis=0)
        kept = np.flatnonzero(used)
        self.settings = settings
        self.source = cells.source
        self.notes = layout.notes
        self.remarks = layout.remarks
        self.lines: Ints = cells.lines[rows]
        self.named: Bools = named[kept]
        self.columns = tuple(" ".join(layout.names[c].split()) or f"column {c + 1}" for c in kept)
        self.heading_line = layout.heading_line
        self.row_name = "line"
        if isinstance(settings.file, MemoryFile) and len(self.lines):  # count as pandas does
            self.row_name, self.lines, self.heading_line = "row", self.lines - self.lines[0], None
        self.caption_rows = [[row[c] for c in kept] for row in layout.captions]
        self.publisher = publisher_of(self.columns, self.remarks)
        self._text = cells.text[rows][:, _as_slice(kept)]
        self._typed = None if cells.typed is None else cells.typed[rows][:, kept]
        self._separator = cells.separator
        self._cells: dict[int, Spans] = {}
        self._samples: dict[int, list[str]] = {}
        if cells.separator and self.named.any() and not self.named[-1]:
            self.require(
                ~self._text[:, -1].filled | (cells.counts[rows] <= layout.width),
                len(kept) - 1,
                "lies beyond the last column of the header. Name every column, and put quotation "
                "marks around values that hold the separator, such as a decimal comma",
            )
            self.notes.append(f"{self.source}: {self.columns[-1]} has no name in the header.")

    def keep(self, column: Column, values: Sequence[str]) -> None:
        """Only the rows that have one of these values in the column."""
        name = self.columns[self.index(column)]
        rows = np.flatnonzero(wanted_rows(self.cells(column), values, self.source, name))
        self.lines, self._text = self.lines[rows], self._text[rows]
        self._typed = None if self._typed is None else self._typed[rows]
        self._cells, self._samples = {}, {}
        vars(self).pop("numeric", None)

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def _spellings(self) -> list[dict[str, list[int]]]:
        found: list[dict[str, list[int]]] = [{}, {}, {}]
        for index, name in enumerate(self.columns):
            for spellings, spelling in zip(found, (name, key(name), stem(name)), strict=True):
                spellings.setdefault(spelling, []).append(index)
        return found

    def find(self, *names: str) -> int | None:
        """The column with the first of these names, whatever its case, spacing or unit."""
        for name in names:
            loose = key(name) if re.search(r"[^\W\d_]", name) else name  # 1.1 is not 11
            for spellings, spelling in zip(self._spellings, (name, loose, loose), strict=True):
                matches = spellings.get(spelling, [])
                if len(matches) > 1:
                    raise InputError(
                        f"{self.source} has {len(matches)} columns that answer to {quoted(name)}: "
                        f"{listed([self.columns[c] for c in matches])}. Give each its own name."
                    )
                if matches:
                    return matches[0]
        return None

    def index(self, column: Column) -> int:
        found = self.find(column) if isinstance(column, str) else column
        if found is None:
            raise no_such_column(self.source, str(column), self.columns, self.notes)
        return found

    def fault(self, row: int, column: Column, problem: str) -> InputError:
        index = self.index(column)
        (cell,) = self._text[row : row + 1, index].tolist()
        return InputError(
            f"{self.source}, {self.row_name} {self.lines[row]}, "
            f"column {quoted(self.columns[index])}: "
            f"{quoted(cell) if cell else 'the empty cell'} {problem.rstrip('.')}."
        )

    def require(self, ok: Bools, column: Column, problem: str) -> None:
        """Refuse the first row that is not `ok`, and count the others."""
        bad = np.flatnonzero(~ok)
        if len(bad):
            more = f". {len(bad):,} rows have this fault" if len(bad) > 1 else ""
            raise self.fault(bad[0], column, problem.rstrip(".") + more)

    def cells(self, column: Column) -> Spans:
        index = self.index(column)
        if index not in self._cells:
            cells = self._text[:, index]
            self._cells[index] = dates.spaced_intervals(cells.flat())
        return self._cells[index]

    def texts(self, column: Column) -> Texts:
        return self.cells(column).texts()

    def captions(self, index: int) -> list[str]:
        """What further rows of the header have in this column."""
        return [row[index] for row in self.caption_rows if row[index]]

    def sample(self, column: Column) -> list[str]:
        """Some filled cells from all over the column."""
        index = self.index(column)
        if index not in self._samples:
            cells = self.cells(index)
            filled = np.flatnonzero(cells.filled)
            self._samples[index] = cells[filled[:: 1 + len(filled) // _SAMPLE_ROWS]].tolist()
        return self._samples[index]

    @cached_property
    def numeric(self) -> Bools:
        """The columns in which some rows from all over the table hold numbers and nothing else."""
        sample = self._text[:: 1 + len(self) // 20]
        found = numbers.Figures(sample).numeric()
        return np.asarray(found.any(axis=0) & (found | ~sample.filled).all(axis=0))

    def numbers(self, column: Column, blank: float | None = None) -> Floats:
        """The column's values. Cells without one are refused, or set to `blank`."""
        values = self.values([self.index(column)])[:, 0]
        if blank is None:
            self.require(~np.isnan(values), column, "needs a number")
            return values
        return np.where(np.isnan(values), blank, values)

    def values(self, columns: Sequence[int]) -> Floats:
        """(row, column), with NaN where a cell has no value."""
        values, bad = self._parsed(columns)
        for at in np.flatnonzero(bad.any(axis=0))[:1]:
            other_mark = numbers.is_number(self.texts(columns[at])[np.argmax(bad[:, at])])
            problem = "has another decimal mark than the rest" if other_mark else "is not a number"
            self.require(~bad[:, at], columns[at], f"{problem}. Correct it")
        return values

    def integers(self, column: Column) -> Ints:
        values = self.numbers(column)
        self.require((values % 1 == 0) & (np.abs(values) < 2**53), column, "is not a whole number")
        return values.astype(np.int64)

    def parse_numbers(self, column: Column) -> tuple[Floats, Bools]:
        """The values, NaN where there is none, and which cells hold something else."""
        values, bad = self._parsed([self.index(column)])
        return values[:, 0], bad[:, 0]

    def _parsed(self, columns: Sequence[int]) -> tuple[Floats, Bools]:
        """Each column's decimal mark is as stated, or as it shows, or as the others show."""
        chosen = _as_slice(np.array(columns))
        figures = numbers.Figures(self._text[:, chosen])
        typed = None if self._typed is None else self._typed[:, chosen]
        stated: str | None = self.settings.decimal
        marks = [stated] * len(columns) if self.settings.decimal else figures.shown_marks(typed)
        if None in marks and len(self):
            marked = figures.marked() if typed is None else figures.marked() & ~typed
            for at, row in enumerate(marked.argmax(axis=0).tolist()):
                if marks[at] is None and marked[row, at]:
                    marks[at] = self._likely_mark(row, columns[at])
        comma = np.array([mark == "," for mark in marks])
        return figures.read(comma if typed is None else comma & ~typed)

    @cached_property
    def _shown_marks(self) -> set[str | None]:
        typed = None if self._typed is None else self._typed[:2000]
        return set(numbers.Figures(self._text[:2000]).shown_marks(typed)) - {None}

    def _likely_mark(self, row: int, index: int) -> str:
        """Of a column whose numbers, such as that in `row`, all read two ways."""
        (cell,) = self._text[row : row + 1, index].tolist()
        if len(self._shown_marks) == 1:
            return str(*self._shown_marks)
        if "." in cell and self._separator != ";" and not self._shown_marks:
            return "."
        low, high = sorted((numbers.number(cell, mark) or 0.0 for mark in ".,"), key=abs)
        raise self.fault(
            row,
            index,
            f"could be {low:g} or {high:g}. Name the decimal mark beside `file`: "
            "`decimal: '.'` or `decimal: ','`",
        )


def _as_slice(positions: Ints) -> slice | Ints:
    """A slice makes no copy."""
    is_run = len(positions) and (np.diff(positions) == 1).all()
    return slice(positions[0], positions[-1] + 1) if is_run else positions


def read_table(file: TableFile | str | Path, expect: Collection[str] = ()) -> Table:
    """Read CSV, also packed, or Excel. `expect` holds names that the header is likely to have."""
    settings = TableFile.of(file)
    return parse_table(read_bytes(settings.file), settings, expect)


def parse_table(data: bytes, settings: TableFile, expect: Collection[str] = ()) -> Table:
    notes: list[str] = []
    content = unzipped(data, settings.file, settings.encoding, notes)
    if isinstance(content, bytes) and is_workbook(content):
        table = _choose_sheet(read_sheets(content, settings.file, settings.sheet), settings, expect)
    else:
        table = _from_text(content, settings, expect)
    table.notes += notes
    for column, values in (settings.where or {}).items():
        table.keep(column, values)
    return table


def _from_text(content: bytes | str, settings: TableFile, expect: Collection[str]) -> Table:
    source = settings.file
    if settings.sheet is not None:
        raise InputError(f"{source} is no Excel workbook, so it has no sheets. Remove `sheet`.")
    notes: list[str] = []
    text = (
        content if isinstance(content, str) else decode(content, source, settings.encoding, notes)
    )
    if re.match(r"\s*(<[!?a-zA-Z]|\{|\[\s*[\[{])", text[:1000]):
        raise InputError(f"{source} holds HTML, XML or JSON. Save the table as CSV or Excel.")
    table = Table(split_text(text, source, settings.decimal), settings, expect)
    if not all(name.isascii() for name in table.columns):
        table.notes += notes
    return table


def _choose_sheet(sheets: dict[str, Cells], settings: TableFile, expect: Collection[str]) -> Table:
    """The only sheet with data, or the only one with the expected columns."""
    if not sheets:
        raise InputError(f"{settings.file} is empty. It needs a header and rows of data.")
    tables = {name: Table(cells, settings, expect) for name, cells in sheets.items()}
    expected = set(map(key, expect))

    def fit(table: Table) -> tuple[bool, bool]:
        samples = (table.sample(c) for c in range(len(table.columns)))
        has_numbers = any(numbers.is_number(cell) for sample in samples for cell in sample)
        return has_numbers, len(table) > 0 and not expected.isdisjoint(map(stem, table.columns))

    fits = {name: fit(table) for name, table in tables.items()}
    best = [name for name in tables if fits[name] == max(fits.values())]
    if len(best) > 1:
        raise InputError(
            f"{settings.file} has data on the sheets {listed(best)}. "
            f"Choose one beside `file`, as in `sheet: {best[0]}`."
        )
    table = tables.pop(best[0])
    if tables:
        table.notes.append(f"{table.source} was read, and not {listed(list(tables))}.")
    return table
