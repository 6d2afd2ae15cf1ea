"""Small files for the readers' tests."""

import itertools
from datetime import datetime, timedelta

import openpyxl

from gridnest_data.horizon import Horizon

_numbers = itertools.count()


def save(folder, content, suffix=".csv"):
    path = folder / f"file{next(_numbers)}{suffix}"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return str(path)


def save_workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    path = save(folder, b"", ".xlsx")
    book.save(path)
    return path


def horizon(start, steps, minutes=60):
    return Horizon(datetime.fromisoformat(start), steps, minutes)


def moments(start, count, minutes=60):
    return [datetime.fromisoformat(start) + timedelta(minutes=minutes * i) for i in range(count)]
