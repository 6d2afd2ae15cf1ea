"""A script's values, checked and written anew so that OpenDSS reads each as exactly one value."""

import math
import operator
import re
from collections.abc import Callable

from hierarchy.errors import InputError
from hierarchy.grid.readers.opendss.script import parameters

_NUMBER = re.compile(r"[+-]?(?:(?:\d++\.?+\d*+|\.\d++)(?:e[+-]?\d++)?|inf)", re.I | re.A)
# No quote ends such a word early, and it holds no variable, no `file=` and no line break.
_WORD = re.compile(r'(?!@)[^"=\x00-\x1f]++')
_MAX_NODES = 40  # OpenDSS has a buffer of fixed size for the nodes of a bus

_UNARY: dict[str, Callable[[float], float]] = {
    "sqrt": math.sqrt,
    "sqr": lambda x: x * x,
    "inv": lambda x: 1 / x,
    "ln": math.log,
    "log10": math.log10,
    "exp": math.exp,
    "sin": lambda x: math.sin(math.radians(x)),
    "cos": lambda x: math.cos(math.radians(x)),
    "tan": lambda x: math.tan(math.radians(x)),
    "asin": lambda x: math.degrees(math.asin(x)),
    "acos": lambda x: math.degrees(math.acos(x)),
    "atan": lambda x: math.degrees(math.atan(x)),
}
_BINARY: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "atan2": lambda y, x: math.degrees(math.atan2(y, x)),
}


def evaluated(text: str) -> float:
    """A number, or arithmetic in reverse Polish notation such as `12.47 3 sqrt /`."""
    if _NUMBER.fullmatch(text):
        return float(text)
    stack: list[float] = []
    try:
        for item in items(text.lower()):
            if item in _UNARY:
                stack.append(_UNARY[item](stack.pop()))
            elif item in _BINARY:
                stack.append(_BINARY[item](stack.pop(-2), stack.pop()))
            elif item == "swap":
                stack.append(stack.pop(-2))
            elif item == "pi" or _NUMBER.fullmatch(item):
                stack.append(math.pi if item == "pi" else float(item))
            else:
                raise _unreadable(item, "number")
        if not math.isnan(stack[-1]):
            return stack[-1]
    except InputError:
        raise
    except (IndexError, ArithmeticError, ValueError):
        pass
    raise _unreadable(text, "number")


def items(text: str) -> list[str]:
    """The entries of an array."""
    found = list(parameters(text))
    if any(item.name for item in found):
        raise InputError("a value that reads another file is not supported. Write it in the script")
    if not all(item.value for item in found):
        raise InputError(f"[{text[:40]}] has an empty entry. Remove the spare comma")
    return [item.value for item in found]


def number(text: str) -> str:
    return text if _NUMBER.fullmatch(text) else repr(evaluated(text))


def numbers(text: str) -> str:
    """An array, or a matrix with `|` between its rows."""
    rows = (" ".join(map(number, items(row))) for row in text.split("|"))
    return f"[{' | '.join(rows)}]"


def word(text: str) -> str:
    if not _WORD.fullmatch(text) or text.count(".") > _MAX_NODES:
        raise _unreadable(text, "name")
    return f'"{text}"'


def words(text: str) -> str:
    for opening, closing in ("[]", "()"):
        if closing not in text:
            return f"{opening}{' '.join(map(word, items(text)))}{closing}"
    raise _unreadable(text, "list of names")


def is_yes(text: str) -> bool:
    return text[:1].lower() in ("y", "t")


def _unreadable(text: str, what: str) -> InputError:
    if text.startswith("@"):
        return InputError(f"the variable {text[:40]} is not defined. Define it with `var` first")
    return InputError(f"{text[:40]!r} is no {what}. Correct it")


class Variables:
    """What `var` has defined. OpenDSS never learns of them."""

    _WHOLE = re.compile(r"@[^^]*(?=\^)|@[^.]*")  # nodes may follow, as in @bus.1.2
    _INNER = re.compile(r"""(?<![^\s,|=(\[{"'])@[^\s,|=.^)\]}"']++""")

    def __init__(self) -> None:
        self._values: dict[str, str] = {}

    def define(self, name: str, text: str) -> None:
        if not name.startswith("@"):
            raise InputError("a variable is defined as in `var @name=1`")
        self._values[name] = self._whole(text)

    def expanded(self, text: str) -> str:
        return self._INNER.sub(self._entry, self._whole(text)) if "@" in text else text

    def _whole(self, text: str) -> str:
        if (match := self._WHOLE.match(text)) and (value := self._values.get(match[0].lower())):
            return value + text[match.end() :]
        return text

    def _entry(self, match: re.Match[str]) -> str:
        value = self._values.get(match[0].lower(), match[0])
        return f"({value})" if " " in value else value
