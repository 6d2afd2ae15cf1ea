"""The rows of a table that `where` keeps."""

from collections.abc import Sequence

import numpy as np

from gridnest_data.arrays import Bools
from gridnest_data.errors import InputError
from gridnest_data.names import as_id, listed, plain, quoted
from gridnest_data.readers.spans import Spans


def wanted_rows(cells: Spans, values: Sequence[str], source: str, column: str) -> Bools:
    """Those that have one of these values in the column, whatever its letter case."""
    texts, which = cells.distinct()
    kept, written = np.zeros(len(texts), dtype=bool), [plain(text) for text in texts]
    for value in values:
        matches = [text == plain(value) for text in written]
        if not any(matches):
            matches = [_loose(text) == _loose(plain(value)) for text in written]
        if not any(matches):
            raise InputError(
                f"{source} has no row with {quoted(value)} in the column "
                f"{quoted(column)}, only {listed(texts) or 'none'}. Correct `where`."
            )
        kept |= matches
    return kept[which]


def _loose(text: str) -> str:
    text = as_id(text.casefold())
    return text.lstrip("0") or "0" if text.isdigit() else text
