"""A sheet of text cells, before anything is known about its header or its columns."""

import difflib
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from stochastic.arrays import Bools, Ints, Texts
from stochastic.errors import InputError

MAX_CELLS = 50_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 100_000
TEXT = np.dtypes.StringDType()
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
    text: Texts  # (row, column)
    lines: Ints  # of each row in the file, from 1
    separator: str = ""  # empty for a spreadsheet
    typed: Bools | None = None  # (row, column): a spreadsheet's true numbers


def collect(rows: Iterable[tuple[int, Sequence[str]]], source: str) -> tuple[Texts, Ints]:
    """The cells and the line numbers of those (line, cells) pairs that are not empty."""
    lines: list[int] = []
    chunks: list[Texts] = []
    pending: list[Sequence[str]] = []
    width = 1
    for line, row in rows:
        if not any(map(str.strip, row)):
            continue
        width = max(width, len(row))
        lines.append(line)
        check_size(len(lines), width, source)
        pending.append(row)
        if len(pending) * width >= _CHUNK_CELLS:
            chunks.append(_block(pending, width))
            pending = []
    chunks.append(_block(pending, width))
    text = np.zeros((len(lines), width), dtype=TEXT)
    first = 0
    for chunk in chunks:
        text[first : first + len(chunk), : chunk.shape[1]] = chunk
        first += len(chunk)
    return text, np.array(lines, dtype=int)


def _block(rows: list[Sequence[str]], width: int) -> Texts:
    padded = [row if len(row) == width else [*row, *[""] * (width - len(row))] for row in rows]
    return np.strings.strip(np.array(padded, dtype=TEXT).reshape(len(rows), width))


def check_size(rows: int, columns: int, source: str) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise too_many(source)


def too_many(source: str) -> InputError:
    return InputError(
        f"{source} is past the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or "
        f"{MAX_CELLS:,} cells. Keep only the rows and columns that the study needs."
    )


def key(name: str) -> str:
    """A name without case, spaces or punctuation: `Energy (kWh)` and `energy_kwh` are one."""
    return re.sub(r"[\W_]+", "", name.casefold())


def stem(name: str) -> str:
    """The key of a name without the unit or remark that follows it in brackets."""
    return key(re.split(r"[(\[]", name, maxsplit=1)[0])


def as_id(text: str) -> str:
    """Spreadsheets and pandas write the id 18 as 18.0."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", text)


def quoted(value: object) -> str:
    """A cell or a name for a message, cut short if it is long."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more


def no_such_column(
    source: str, name: str, columns: tuple[str, ...], notes: Collection[str] = ()
) -> InputError:
    near = difflib.get_close_matches(name, columns[:2000], n=1)
    hint = f" Did you mean {quoted(near[0])}?" if near else ""
    if not name.isascii() and any("Windows-1252" in note for note in notes):
        hint += " If these look garbled, name the file's `encoding`, such as cp1250."
    return InputError(
        f"{source} has no column {quoted(name)}. Its columns are {listed(columns)}.{hint}"
    )
