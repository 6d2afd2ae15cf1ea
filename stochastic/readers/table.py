"""A table from a CSV or Excel file, whose faults are reported by line, column and value."""

import re
from collections.abc import Collection
from functools import cached_property
from pathlib import Path

import numpy as np

from stochastic.arrays import Bools, Floats, Ints, Texts
from stochastic.clock import Times, moment_at, offsets_at_instants, offsets_on_clock
from stochastic.errors import InputError
from stochastic.readers import dates, numbers
from stochastic.readers.cells import Cells, key, listed, no_such_column, quoted, stem
from stochastic.readers.delimited import split_text
from stochastic.readers.excel import is_workbook, read_sheets
from stochastic.readers.layout import find_layout
from stochastic.readers.settings import TableFile
from stochastic.readers.text import decode, read_bytes

Column = str | int  # a name or a position
_SAMPLE_ROWS = 50


class Table:
    """Named columns of text, converted on request. `notes` lists what was skipped or assumed."""

    def __init__(self, cells: Cells, settings: TableFile, expect: Collection[str] = ()) -> None:
        layout = find_layout(cells, expect)
        text = cells.text[layout.rows]
        named = np.array([bool(name) for name in layout.names])
        kept = np.flatnonzero(named | (text != "").any(axis=0))
        self.settings = settings
        self.source = cells.source
        self.notes = layout.notes
        self.lines: Ints = cells.lines[layout.rows]
        self.named: Bools = named[kept]
        self.columns = tuple(" ".join(layout.names[c].split()) or f"column {c + 1}" for c in kept)
        self.heading_line = layout.heading_line
        self._text = text[:, kept]
        for column in np.flatnonzero((np.strings.find(self._text[:3], ":") > 0).any(axis=0)):
            self._text[:, column] = dates.spaced_intervals(self._text[:, column])
        self._typed = None if cells.typed is None else cells.typed[np.ix_(layout.rows, kept)]
        self._separator = cells.separator
        if cells.separator and self.named.any() and not self.named[-1]:
            self.require(
                self._text[:, -1] == "",
                len(kept) - 1,
                "lies beyond the last column of the header. Name every column, and put quotation "
                "marks around values that hold the separator, such as a decimal comma",
            )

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
        cell = self._text[row, index]
        return InputError(
            f"{self.source}, line {self.lines[row]}, column {quoted(self.columns[index])}: "
            f"{quoted(cell) if cell else 'the empty cell'} {problem.rstrip('.')}."
        )

    def require(self, ok: Bools, column: Column, problem: str) -> None:
        """Refuse the first row that is not `ok`, and count the others."""
        bad = np.flatnonzero(~ok)
        if len(bad):
            more = f". {len(bad):,} rows have this fault" if len(bad) > 1 else ""
            raise self.fault(bad[0], column, problem.rstrip(".") + more)

    def texts(self, column: Column) -> Texts:
        return self._text[:, self.index(column)]

    def sample(self, column: Column) -> list[str]:
        """Some filled cells from all over the column."""
        cells = self.texts(column)
        filled = np.flatnonzero(cells != "")
        return list(cells[filled[:: 1 + len(filled) // _SAMPLE_ROWS]])

    def numbers(self, column: Column, blank: float | None = None) -> Floats:
        """The column's values. Cells without one are refused, or set to `blank`."""
        values, bad = self.parse_numbers(column)
        if bad.any():
            other_mark = numbers.is_number(self.texts(column)[np.argmax(bad)])
            problem = "has another decimal mark than the rest" if other_mark else "is not a number"
            self.require(~bad, column, f"{problem}. Correct it")
        if blank is None:
            self.require(~np.isnan(values), column, "needs a number")
            return values
        return np.where(np.isnan(values), blank, values)

    def integers(self, column: Column) -> Ints:
        values = self.numbers(column)
        self.require((values % 1 == 0) & (np.abs(values) < 2**53), column, "is not a whole number")
        return values.astype(np.int64)

    def parse_numbers(self, column: Column) -> tuple[Floats, Bools]:
        """The values, NaN where there is none, and which cells hold something else."""
        index = self.index(column)
        cells = self._text[:, index]
        values, bad = numbers.parse_numbers(cells, self._decimal_mark(index))
        if self._typed is not None:
            typed = self._typed[:, index]
            values[typed], bad[typed] = numbers.parse_numbers(cells[typed], ".")
        return values, bad

    def _marked_rows(self, index: int, rows: int | None = None) -> Ints:
        marked = numbers.has_mark(self._text[:rows, index])
        return np.flatnonzero(
            marked if self._typed is None else marked & ~self._typed[:rows, index]
        )

    @cached_property
    def _shown_marks(self) -> set[str | None]:
        cells = (self._text[self._marked_rows(c, 2000), c] for c in range(len(self.columns)))
        return {numbers.shown_mark(column) for column in cells} - {None}

    def _decimal_mark(self, index: int) -> str:
        """As stated, or as the column shows, or as the other columns show."""
        if self.settings.decimal:
            return self.settings.decimal
        cells, rows = self._text[:, index], self._marked_rows(index)
        if mark := numbers.shown_mark(cells[row] for row in rows):
            return mark
        row = next((row for row in rows if numbers.is_number(cells[row])), None)
        if row is None:
            return "."
        if len(self._shown_marks) == 1:
            return str(*self._shown_marks)
        if "." in cells[row] and self._separator != ";" and not self._shown_marks:
            return "."
        low, high = sorted((numbers.number(cells[row], mark) or 0.0 for mark in ".,"), key=abs)
        raise self.fault(
            row,
            index,
            f"could be {low:g} or {high:g}. Name the decimal mark beside `file`: "
            "`decimal: '.'` or `decimal: ','`",
        )

    def parse_stamps(self, column: Column) -> dates.Stamps:
        """The dates and times as they are written, with the cells that are neither marked."""
        index = self.index(column)
        sample = self.sample(index)
        stamps = None
        if sample and all(map(numbers.is_number, sample)) and not all(map(dates.is_date, sample)):
            stamps = dates.counted_stamps(self.numbers(index, blank=np.nan))
        stamps = stamps or dates.parse_stamps(self._text[:, index], self._date_order(index))
        if re.search(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[+-])", self.columns[index].lower()):
            stamps.offset_s[np.isnan(stamps.offset_s)] = 0.0
        return stamps

    def _date_order(self, index: int) -> str:
        """As stated, or as the column shows, or as the other columns show."""
        if self.settings.date_order:
            return self.settings.date_order
        if not any(re.match(r"\D*\d\d?[-/.]", cell) for cell in self.sample(index)):
            return "dmy" if self.sample(index) else ""
        cells = self._text[:, index]
        order, doubtful = dates.shown_order(dict.fromkeys(cells.tolist()))
        if order or doubtful is None:
            return order or "dmy"
        others = [
            c for c in range(len(self.columns)) if any(map(dates.is_date, self.sample(c)[:3]))
        ]
        if order := dates.shown_order(self._text[:, others].ravel().tolist())[0]:
            return order
        day = (dates.split(doubtful) or [""])[0]
        if "." in day:  # nobody puts the month first with dots
            return "dmy"
        readings = [moment_at(dates.day_of(day, order) or 0) for order in ("dmy", "mdy")]
        raise self.fault(
            int(np.argmax(cells == doubtful)),
            index,
            "could be {:%d %B} or {:%d %B}. Write year-month-day, or say which beside `file`: "
            "`date_order: dmy` or `date_order: mdy`".format(*readings),
        )

    def stamps(self, column: Column) -> dates.Stamps:
        """Like `parse_stamps`, but every cell must be a date, and all or none have an offset."""
        stamps = self.parse_stamps(column)
        problem = "is not a date, or not in the order of the others. Write it like 2024-01-31 18:00"
        self.require(~stamps.bad, column, problem)
        self.require(~np.isnan(stamps.day_s), column, "needs a date")
        zoned = ~np.isnan(stamps.offset_s)
        if zoned.any():
            self.require(
                zoned, column, "has no UTC offset, unlike other rows. Give all or none one"
            )
        return stamps

    def times(self, column: Column) -> Times:
        times = self.on_local_clock(self.stamps(column))
        problem = f"does not exist in {times.zone}: the clocks went forward. Check `timezone`"
        self.require(~np.isnan(times.clock_s), column, problem)
        return times

    def on_local_clock(self, stamps: dates.Stamps) -> Times:
        """The times on the clock of `timezone`, if that is set. A skipped time becomes NaN."""
        zone, clock_s = self.settings.timezone, stamps.clock_s
        if zone is None:
            return Times(clock_s, stamps.offset_s)
        given = ~np.isnan(stamps.offset_s)
        instant_s = clock_s - np.where(given, stamps.offset_s, offsets_on_clock(zone, clock_s))
        offset_s = offsets_at_instants(zone, instant_s)
        return Times(instant_s + offset_s, offset_s, zone)


def read_table(file: TableFile | str | Path, expect: Collection[str] = ()) -> Table:
    """Read CSV, gzipped CSV or Excel. `expect` holds names that the header is likely to have."""
    settings = TableFile.of(file)
    return parse_table(read_bytes(settings.file), settings, expect)


def parse_table(data: bytes, settings: TableFile, expect: Collection[str] = ()) -> Table:
    source = settings.file
    if is_workbook(data):
        return _choose_sheet(read_sheets(data, source, settings.sheet), settings, expect)
    if settings.sheet is not None:
        raise InputError(f"{source} is no Excel workbook, so it has no sheets. Remove `sheet`.")
    notes: list[str] = []
    text = decode(data, source, settings.encoding, notes)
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
