"""Many short texts as stretches of one buffer, so that NumPy can work on all of them at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridnest_data.arrays import Bools, Ints, Texts

TEXT = np.dtypes.StringDType()
LONGEST = 64  # bytes of a text that are looked at in bulk; longer ones are handled one by one
PADDING = bytes(LONGEST + 8)  # ends every buffer, so that any text can be read in whole words
_MASKS = np.array([2 ** (8 * count) - 1 for count in range(9)], dtype="<u8")


@dataclass(frozen=True, eq=False)
class Spans:
    """An array of texts, which can be indexed like any other."""

    data: bytes  # UTF-8
    start: Ints
    size: Ints

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Spans":
        encoded = [text.encode(errors="replace") for text in texts]
        size = np.fromiter(map(len, encoded), np.int32, len(encoded))
        return cls(b"".join(encoded) + PADDING, np.cumsum(size, dtype=np.int32) - size, size)

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, index: Any) -> "Spans":
        return Spans(self.data, self.start[index], self.size[index])

    @property
    def filled(self) -> Bools:
        return self.size > 0

    def flat(self) -> "Spans":
        return Spans(self.data, self.start.ravel(), self.size.ravel())

    def part(self, first: int, last: int) -> "Spans":
        """These bytes of each text."""
        size = np.clip(self.size - first, 0, last - first)
        return replace(self, start=self.start + first * (size > 0), size=size)

    def tolist(self) -> list[str]:
        places = zip(self.start.ravel().tolist(), self.size.ravel().tolist(), strict=True)
        return [self.data[at : at + size].decode(errors="replace") for at, size in places]

    def words(self) -> Ints:
        """(word, text): the bytes in eights, padded with zeros and cut off after `LONGEST`."""
        view = np.ndarray(len(self.data) - 7, "<u8", self.data, strides=(1,))
        longest = min(int(self.size.max(initial=1)), LONGEST)
        shortest, start = self.size.min(initial=LONGEST), self.start.astype(np.intp)
        words = np.empty((max(-(-longest // 8), 1), len(self)), "<u8")
        for word, at in zip(words, range(0, LONGEST, 8), strict=False):
            word[:] = view[at:][start]
            if shortest < at + 8:
                word &= _MASKS.take(self.size - at, mode="clip")
        return words

    def distinct(self) -> tuple[list[str], Ints]:
        """The different texts in order of appearance, and which of them each one is."""
        if self.size.max(initial=0) > LONGEST:
            known: dict[str, int] = {}
            which = [known.setdefault(text, len(known)) for text in self.tolist()]
            return list(known), np.array(which, dtype=int)
        firsts, codes = groups(self.words())
        return self[firsts].tolist(), codes

    def texts(self) -> Texts:
        texts, which = self.distinct()
        return np.array(texts, dtype=TEXT)[which]


def groups(words: Ints) -> tuple[Ints, Ints]:
    """The first of each set of equal columns of `words`, and the set of each column."""
    from pandas import factorize

    codes, count = np.zeros(words.shape[1], np.intp), min(words.shape[1], 1)
    for word in words:
        if (word != word[:1]).any():
            own, values = factorize(word, size_hint=256)
            if count > 1:
                own, values = factorize(codes * len(values) + own, size_hint=256)
            codes, count = own, len(values)
    firsts = np.empty(count, np.intp)
    firsts[codes[::-1]] = np.arange(len(codes) - 1, -1, -1)
    return firsts, codes


def shapes(words: Ints) -> Ints:
    """The same texts with 1 for every digit. A column of dates or numbers has few shapes."""
    letters = words.view(np.uint8)
    digits = letters - np.uint8(ord("0"))
    return (letters - (digits - np.uint8(1)) * (digits < 10).view(np.uint8)).view("<u8")


def as_bytes(words: Ints) -> Texts:
    """One string of bytes for each column of `words`."""
    return np.ascontiguousarray(words.T).view(f"S{8 * len(words)}").ravel()
