"""The lines of an OpenDSS script, split into parameters as OpenDSS splits them."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from hierarchy.errors import InputError
from stochastic.readers.text import MAX_BYTES, read_text

MAX_NESTING = 20
MAX_FILES = 10_000

_CLOSING = {"(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}
_WORD = r"""\([^)]*+\)?|\[[^\]]*+\]?|\{[^}]*+\}?|"[^"]*+"?|'[^']*+'?|(?:[^\s,=!/]|/(?!/))++"""
_PARAMETER = re.compile(rf"[\s,]*+(?:({_WORD})\s*+=\s*+)?({_WORD})")


class Parameter(NamedTuple):
    name: str  # in lower case; empty if it is given by position
    value: str  # with its quotes or brackets

    @property
    def bare(self) -> str:
        return self.value[1:-1].strip() if self.value[0] in _CLOSING else self.value


def parameters(line: str) -> list[Parameter]:
    line = re.sub(r"^\s*~", "~ ", line)
    found, position = [], 0
    while match := _PARAMETER.match(line, position):
        value = match[2]
        if value[0] in _CLOSING and (len(value) == 1 or value[-1] != _CLOSING[value[0]]):
            value += _CLOSING[value[0]]  # OpenDSS closes it at the end of the line
        found.append(Parameter((match[1] or "").lower(), value))
        position = match.end()
    if line[position:].lstrip(" \t,").startswith("="):
        raise InputError("a `=` lacks its name or its value")
    return found


def completed(word: str, names: Sequence[str]) -> str | None:
    """The name that `word` is, or else the first that it abbreviates."""
    if word in names:
        return word
    return next((name for name in names if word and name.startswith(word)), None)


class Files:
    """Opens a script and those that it includes, within the limits."""

    def __init__(self) -> None:
        self._open: list[Path] = []
        self._count, self._room = 0, MAX_BYTES

    def lines(self, path: Path) -> Iterator[tuple[int, str]]:
        """Numbered lines, without block comments."""
        if path.resolve() in self._open:
            raise InputError(f"{path.name} includes itself")
        self._count += 1
        text = read_text(path)
        self._room -= len(text)
        if len(self._open) >= MAX_NESTING or self._count > MAX_FILES or self._room < 0:
            raise InputError(
                f"the limits are {MAX_NESTING} nested files, {MAX_FILES:,} files and "
                f"{MAX_BYTES // 2**20} MiB in all"
            )
        self._open.append(path.resolve())
        in_comment = False
        for number, line in enumerate(text.replace("\xa0", " ").split("\n"), 1):
            if in_comment or line.lstrip().startswith("/*"):
                in_comment = "*/" not in line
            else:
                yield number, line
        self._open.pop()


def located(name: str, folder: Path) -> Path:
    """Scripts are mostly written on Windows, where case is free and folders end in a backslash."""
    path = folder
    try:
        for part in Path(name.replace("\\", "/")).parts:
            if not (path / part).exists() and path.is_dir():
                wanted = (part.lower(), f"{part.lower()}.dss")
                alike = sorted(item.name for item in path.iterdir() if item.name.lower() in wanted)
                if len(alike) > 1:
                    raise InputError(f"{name} could be {' or '.join(alike)}; give its exact name")
                part = alike[0] if alike else part
            path /= part
    except OSError as error:
        raise InputError(f"{name[:80]} cannot be opened: {error.strerror}") from None
    return path
