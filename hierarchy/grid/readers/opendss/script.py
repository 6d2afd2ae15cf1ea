"""The lines of an OpenDSS script, split into parameters as OpenDSS splits them."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from gridnest_data.readers.text import MAX_BYTES, read_text
from hierarchy.errors import InputError

MAX_NESTING = 20
MAX_FILES = 10_000

_CLOSING = {"(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}
# OpenDSS closes an open bracket or quote at the end of the line.
_QUOTED = r"""\([^)]*+\)?|\[[^\]]*+\]?|\{[^}]*+\}?|"[^"]*+"?|'[^']*+'?"""
_PLAIN = r"(?:[^\s,=!/]++|/(?!/))*+"
# After `name=(value)` only a comma that follows at once separates; a later one is an empty value.
_PARAMETER = re.compile(
    rf"\s*+((?>{_QUOTED}|{_PLAIN}))\s*+(?:=\s*+(?:({_QUOTED})|({_PLAIN})\s*+))?+,?+\s*+"
)
_END = re.compile(r"[\s,]*+(?:$|!|//)")


class Parameter(NamedTuple):
    name: str  # in lower case; empty if it is given by position
    value: str  # without its quotes or brackets


def parameters(text: str) -> Iterator[Parameter]:
    """Those of a line or an array. OpenDSS stops at an empty value, so that is the last one."""
    position = 0
    while not _END.match(text, position):
        match = _PARAMETER.match(text, position)
        assert match
        position, (first, quoted, plain) = match.end(), match.groups()
        is_named = quoted is not None or plain is not None
        if text.startswith("=", position) or (is_named and not first):
            raise InputError("a `=` lacks its name or its value")
        value = _bare((quoted or plain or "") if is_named else first)
        if value or is_named or not _END.match(text, position):
            yield Parameter(_bare(first).lower() if is_named else "", value)
        if not value:
            return


def _bare(word: str) -> str:
    return word[1:].removesuffix(_CLOSING[word[0]]).strip() if word[:1] in _CLOSING else word


def completed(word: str, names: Sequence[str]) -> str | None:
    """The name that `word` is, or else the first that it abbreviates."""
    if word in names:
        return word
    return next((name for name in names if word and name.startswith(word)), None)


class Files:
    """Opens a script and those that it includes, within the limits."""

    def __init__(self) -> None:
        self._open: list[Path] = []
        self.notes: list[str] = []
        self._count, self._room = 0, MAX_BYTES

    def lines(self, path: Path) -> Iterator[tuple[int, str]]:
        """Numbered lines, without block comments."""
        if path.resolve() in self._open:
            raise InputError(f"{path.name} includes itself")
        self._count += 1
        text = read_text(path, notes=self.notes)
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
                yield number, re.sub(r"^\s*~", "~ ", line)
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
