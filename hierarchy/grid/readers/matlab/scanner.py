"""The tokens of MATLAB text."""

import re
from typing import NamedTuple

_GAP = re.compile(r"(?:[ \t\f]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?)"
    r"|(?P<name>[A-Za-z]\w*+)"
    r"|(?P<sign>\.[*/^']|[<>=~!]=|&&|\|\||(?s:.))"
)
_STRING = re.compile(r"'(?:[^'\n]++|'')*+'|\"(?:[^\"\n]++|\"\")*+\"")
_PLAIN_ROW = re.compile(r"([-+0-9.eEInf \t,]*+)(?:;[ \t]*+(?:%[^\n]*+)?\n?|(?:%[^\n]*+)?\n)")
_BLOCK_MARK = re.compile(r"^[ \t]*+%([{}])[ \t]*+$", re.MULTILINE)


class Unreadable(Exception):
    """A statement that cannot be applied. Without a message, it follows from an earlier one."""


class Token(NamedTuple):
    kind: str  # number, name, string, sign or eof
    text: str
    start: int
    spaced: bool  # inside brackets, a space can separate cells


class Scanner:
    """Holds one token at a time."""

    def __init__(self, text: str) -> None:
        self.text = _without_block_comments(text) + "\n"
        self.seek(0)

    def seek(self, position: int) -> None:
        self.token = self._read(position, after_value=False)

    def take(self) -> Token:
        token = self.token
        is_value = token.kind != "sign" or token.text in ")]}'"
        self.token = self._read(token.start + len(token.text), after_value=is_value)
        return token

    def accept(self, *texts: str) -> str | None:
        return self.take().text if self.token.text in texts else None

    def expect(self, text: str) -> None:
        if self.accept(text) is None:
            raise self.unexpected(f" where {text!r} should be")

    def unexpected(self, where: str = "") -> Unreadable:
        names = {"": "end of file", "\n": "end of line"}
        found = names.get(self.token.text, repr(self.token.text[:30]))
        return Unreadable(f"unexpected {found}{where}")

    def space_follows(self) -> bool:
        return self.text[self.token.start + len(self.token.text)] in " \t"

    def plain_rows(self) -> list[list[float]]:
        """Takes the rows from here on that hold only numbers: nearly all of a large file."""
        rows, position = [], self.token.start
        while match := _PLAIN_ROW.match(self.text, position):
            try:
                row = list(map(float, match[1].replace(",", " ").split()))
            except ValueError:
                break
            if row:
                rows.append(row)
            position = match.end()
        self.seek(position)
        return rows

    def line_at(self, position: int) -> tuple[int, str]:
        position = min(position, len(self.text) - 1)
        first = self.text.rfind("\n", 0, position) + 1
        line = self.text[first : self.text.find("\n", position)]
        return self.text.count("\n", 0, position) + 1, " ".join(line[:200].split())

    def _read(self, position: int, *, after_value: bool) -> Token:
        gap = _GAP.match(self.text, position)
        start = gap.end() if gap else position
        spaced = start > position
        if (spaced or not after_value) and (string := _STRING.match(self.text, start)):
            return Token("string", string[0], start, spaced)
        if match := _TOKEN.match(self.text, start):
            return Token(match.lastgroup or "sign", match[0], start, spaced)
        return Token("eof", "", start, spaced)


def _without_block_comments(text: str) -> str:
    """Blanks the lines between `%{` and `%}`, which may nest."""
    if "%{" not in text:
        return text
    parts, depth, position = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        piece = text[position : mark.end()]
        parts.append("\n" * piece.count("\n") if depth else piece)
        depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
        position = mark.end()
    return "".join(parts) + ("" if depth else text[position:])
