"""Excel workbooks, as cells. Formulas are never run: their saved results are read."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np

from gridnest_data.errors import InputError
from gridnest_data.names import listed
from gridnest_data.readers.archives import ZIP
from gridnest_data.readers.cells import Cells, check_size, collect, packed
from gridnest_data.readers.text import MAX_BYTES, too_large

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_TYPED = "\x01"  # marks a true number until the cells are collected; XML cannot hold it

Sheets = dict[str, Iterable[Sequence[Any]]]


def is_workbook(data: bytes) -> bool:
    return data.startswith((ZIP, _OLD_EXCEL))


def read_sheets(data: bytes, source: str, wanted: str | None) -> dict[str, Cells]:
    """The sheet that is wanted, or else every visible one that holds anything."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            opener = _open_xlsx if data.startswith(ZIP) else _open_xls
            sheets, hidden = opener(data, source)
            names = [name for name in sheets if name not in hidden]
            if wanted is not None:
                names = [n for n in sheets if n.strip().casefold() == wanted.strip().casefold()]
                if not names:
                    raise InputError(
                        f"{source} has no sheet {wanted!r}. Its sheets are {listed(list(sheets))}."
                    )
            found = {
                name: _cells(
                    sheets[name], f"{source}, sheet {name!r}" if len(sheets) > 1 else source
                )
                for name in names
            }
    except InputError:
        raise
    except Exception as error:  # both libraries fail in many ways on a damaged file
        raise InputError(
            f"{source} is damaged, protected by a password, or no Excel workbook "
            f"({type(error).__name__}). Save it again as .xlsx or CSV."
        ) from None
    return {name: cells for name, cells in found.items() if len(cells.text)}


def _open_xlsx(data: bytes, source: str) -> tuple[Sheets, set[str]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
            raise too_large(source, MAX_BYTES, " once unpacked")
        if not any(name.startswith("xl/") and name.endswith(".xml") for name in archive.namelist()):
            raise InputError(
                f"{source} is a zip archive that is no Excel workbook and holds no CSV file. "
                "Unpack it, or save it as .xlsx or CSV."
            )
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # the stated size is often wrong
    hidden = {sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"}
    return {sheet.title: sheet.iter_rows(values_only=True) for sheet in book.worksheets}, hidden


def _open_xls(data: bytes, source: str) -> tuple[Sheets, set[str]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            if cell.value <= 1:
                return timedelta(days=cell.value)
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> Iterator[list[Any]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    hidden = {sheet.name for sheet in book.sheets() if sheet.visibility}
    return {sheet.name: rows(sheet) for sheet in book.sheets()}, hidden


def _cells(rows: Iterable[Sequence[Any]], source: str) -> Cells:
    def texts() -> Iterator[tuple[int, list[str]]]:
        for line, row in enumerate(rows, start=1):
            check_size(line, max(len(row), 1), source)  # empty cells cost time too
            yield line, [_text(value) for value in row]

    cells = collect(packed(texts()), source)
    text = cells.text
    typed = text.filled & (np.frombuffer(text.data, np.uint8)[text.start] == ord(_TYPED))
    return replace(
        cells, text=replace(text, start=text.start + typed, size=text.size - typed), typed=typed
    )


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return _TYPED + repr(value).removesuffix(".0")
    if isinstance(value, datetime):
        if value.year <= 1900 and value.month in (1, 12):  # 24:00 is stored as day 1
            return _text(value - datetime(1899, 12, 31))
        # Days are binary fractions, so 01:00 may come back as 00:59:59.997.
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, time):
        return _text(datetime.combine(date.min, value) - datetime.min)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)
