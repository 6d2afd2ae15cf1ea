"""YAML as plain data, within limits that are checked before anything is built."""

import re
import warnings
from pathlib import Path
from typing import Any

import yaml

from gridnest_data.errors import InputError
from gridnest_data.readers.text import read_text

MAX_YAML_BYTES = 16 * 2**20
MAX_YAML_VALUES = 1_000_000  # with every alias written out
MAX_YAML_DEPTH = 40

# YAML 1.1 reads bus 010 as 8, 18:00 as 1080, `no` as false and 1e-5 as text. These rules do not.
# Settings that want a truth value still take yes and no.
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]{0,30})",
    "float": r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[-+]?[0-9]+[eE][-+]?[0-9]+",
    "merge": r"<<",
}
_RESOLVERS = {
    None: [
        (f"tag:yaml.org,2002:{tag}", re.compile(rf"({rule})\Z")) for tag, rule in _SCALARS.items()
    ]
}

# Text copied from a web page has no-break spaces, which YAML does not count as spaces.
_PASTED_SPACES = re.compile(r"(?m)(?:^|[:,-])[ \xa0]+")
_BACKSLASH = " Write a path with /, or between single quotes."
_BRACKET = " A bracket on this line or an earlier one is not closed, or a comma is missing."
_ALIGN = " Start each key in the same column as the first key of its block."
_HINTS = {
    "mapping values are not allowed": " Check the indentation, and that this line and the one "
    "above have a space after the colon. Put text that has a colon in quotes.",
    "expected '-'": _ALIGN,
    "expected key": _ALIGN,
    "expected ':'": " Write `key: value`, with a space after the colon.",
    "expected ','": _BRACKET,
    "hexdecimal": _BACKSLASH,
    "escape": _BACKSLASH,
    "cannot start any token": " Remove the line if it is a code fence, or else quote the value.",
    "another document": " A file holds one document: remove that line.",
}


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    yaml_implicit_resolvers = _RESOLVERS


class _Dumper(yaml.SafeDumper):
    """Quotes whatever either `_Loader` or a YAML 1.1 reader would take for something else."""

    yaml_implicit_resolvers = yaml.SafeDumper.yaml_implicit_resolvers | _RESOLVERS


def read_yaml(path: Path) -> tuple[str, dict[str, Any]]:
    """The file's text and its keys."""
    notes: list[str] = []
    text = read_text(path, max_bytes=MAX_YAML_BYTES, notes=notes)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    text = _PASTED_SPACES.sub(lambda found: found[0].replace("\xa0", " "), text)
    try:
        _check_shape(text)
        data = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line if mark else 0
        shown = [*text.split("\n"), ""][line]
        problem = str(error.problem).removeprefix("but ")
        hint = next((hint for words, hint in _HINTS.items() if words in problem), "")
        hint = " Indent with spaces, not tabs." if "\t" in shown else hint
        raise InputError(
            f"{path}, line {line + 1}: {problem}, at {shown.strip()[:60]!r}.{hint}"
        ) from None
    except (yaml.YAMLError, ValueError, KeyError, AttributeError) as error:  # as from `!!int x`
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(data, dict | None):
        raise InputError(f"{path} must hold `key: value` lines, such as `file: case30`.")
    return text, data or {}


def yaml_text(data: Any) -> str:
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)


class _Open:
    """A list or mapping whose end has not been read yet."""

    def __init__(self, event: yaml.CollectionStartEvent, values_before: int) -> None:
        self.anchor, self.values_before = event.anchor, values_before
        self.keys: set[str] | None = set() if isinstance(event, yaml.MappingStartEvent) else None
        self.entries, self.height = 0, 1


def _check_shape(text: str) -> None:
    """Refuse alias bombs, cycles, deep nesting and repeated keys, in one pass over the events."""
    stack: list[_Open] = []
    anchors: dict[str | None, tuple[int, int] | None] = {}  # values and height; None while open
    values = 0
    for event in yaml.parse(text, _Loader):
        height = 0
        if isinstance(event, yaml.NodeEvent) and stack:
            _check_key(event, stack[-1])
        if isinstance(event, yaml.CollectionStartEvent):
            stack.append(_Open(event, values))
            anchors[event.anchor] = None
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            closed = stack.pop()
            height = closed.height
            anchors[closed.anchor] = (values - closed.values_before, height)
        elif isinstance(event, yaml.AliasEvent):
            if (shape := anchors.get(event.anchor, (1, 0))) is None:
                raise _fault(event, f"*{event.anchor} contains itself, which makes a cycle")
            values, height = values + shape[0], shape[1]
        elif isinstance(event, yaml.ScalarEvent):
            values += 1
        if stack:
            stack[-1].height = max(stack[-1].height, height + 1)
        if len(stack) + height > MAX_YAML_DEPTH:
            raise _fault(event, f"nested deeper than the limit of {MAX_YAML_DEPTH} levels")
        if values > MAX_YAML_VALUES:
            raise _fault(event, f"past the limit of {MAX_YAML_VALUES:,} values, aliases included")


def _check_key(event: yaml.NodeEvent, parent: _Open) -> None:
    parent.entries += 1
    if parent.keys is not None and parent.entries % 2 and isinstance(event, yaml.ScalarEvent):
        if event.value in parent.keys:
            raise _fault(event, f"the key {event.value!r} is given twice; keep one")
        parent.keys.add(event.value)


def _fault(event: Any, problem: str) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)
