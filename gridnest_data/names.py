"""Names of columns and cells: how they are compared, and how a message shows them."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import lru_cache

from gridnest_data.errors import InputError


def plain(text: str) -> str:
    """With ordinary letters, brackets and spaces in place of wide and other special ones."""
    return " ".join(unicodedata.normalize("NFKC", text).split())


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without case, spaces or punctuation: `Energy (kWh)` and `energy_kwh` are one."""
    return re.sub(r"[\W_]+", "", plain(name).casefold())


@lru_cache(maxsize=4096)
def stem(name: str) -> str:
    """The key of a name without the unit or remark that follows it in brackets."""
    return key(re.split(r"[(\[]", plain(name), maxsplit=1)[0])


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
