"""`${other.key}` and `${now:...}`, written as for OmegaConf.

OmegaConf itself is not used. Its resolvers are global, so a file could call any that the process
has registered; it has no limit on size; and it does not know the settings' defaults.
"""

import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

from pydantic import BaseModel

from gridnest_data.errors import InputError
from gridnest_data.readers.memory import MemoryFile
from hierarchy.config.composition import Composition, Key, dotted
from hierarchy.config.hints import closest
from hierarchy.config.overrides import MAX_OVERRIDE_CHARACTERS
from hierarchy.config.schema import key_names, sections_at
from hierarchy.settings.root import Settings
from hierarchy.settings.yaml_files import MAX_YAML_BYTES, MAX_YAML_DEPTH, MAX_YAML_VALUES

_MARK = re.compile(r"(?<!\\)(\\*)\$\{|\}")
_TIME_FORMAT = re.compile(r"([^%\x00]|%-?[A-Za-z%])+")
_TEXT_LIMIT = f"{MAX_OVERRIDE_CHARACTERS:,} characters in one text"


def interpolate(composition: Composition, now: datetime) -> set[Key]:
    """Resolve every interpolation, and return the keys that they name.

    `hydra` is resolved only as far as it is named. It goes, and so does any other unknown key at
    the top that is named: that is the user's own variable, and no mistyped setting.
    """
    resolver = _Resolver(composition, now)
    data = {key: value for key, value in composition.data.items() if key != "hydra"}
    data = resolver.resolved((), data).value
    served = {key[0] for key in resolver.sources} - Settings.model_fields.keys()
    composition.data = {key: value for key, value in data.items() if key not in served}
    composition.copies = resolver.copies
    return resolver.sources


def escaped(value: Any) -> Any:
    """The data with its text made literal."""
    if isinstance(value, dict):
        return {key: escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(escaped, value))
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


class _Resolved(NamedTuple):
    value: Any
    size: int = 1  # its values, with every copy written out
    height: int = 0


class _Resolver:
    """Resolves each key once, and copies share their value, so a blow-up is seen but not built."""

    def __init__(self, composition: Composition, now: datetime) -> None:
        self.composition, self.now = composition, now
        self.sources: set[Key] = set()
        self.copies: dict[Key, Key] = {}
        self._done: dict[Key, _Resolved] = {}
        self._by_id: dict[int, _Resolved] = {}  # the same, by the id of the value
        self._open: dict[Key, str] = {}  # the interpolations under way
        self._depth = self._characters = 0

    def resolved(self, key: Key, raw: Any) -> _Resolved:
        if not isinstance(raw, dict | list) and not self._is_template(key, raw):
            return _Resolved(raw)
        if key not in self._done:
            self._depth += 1
            self._require(self._depth <= 3 * MAX_YAML_DEPTH, f"{MAX_YAML_DEPTH} levels", key)
            own = self._template(key, raw) if isinstance(raw, str) else self._block(key, raw)
            self._depth -= 1
            if self.sources:
                self._require(own.size <= MAX_YAML_VALUES, f"{MAX_YAML_VALUES:,} values", key)
                self._require(own.height <= MAX_YAML_DEPTH, f"{MAX_YAML_DEPTH} levels", key)
            self._done[key] = own
            self._by_id.setdefault(id(own.value), own)
        return self._done[key]

    def _is_template(self, key: Key, raw: Any) -> bool:
        is_marked = isinstance(raw, str) and "${" in raw
        return is_marked and self.composition.origin(key) not in self.composition.saved

    def _block(self, key: Key, raw: dict[Any, Any] | list[Any]) -> _Resolved:
        items = raw.items() if isinstance(raw, dict) else enumerate(raw)
        parts = {name: self.resolved((*key, name), item) for name, item in items}
        values = {name: part.value for name, part in parts.items()}
        return _Resolved(
            values if isinstance(raw, dict) else list(values.values()),
            1 + sum(part.size for part in parts.values()),
            1 + max((part.height for part in parts.values()), default=0),
        )

    def _template(self, key: Key, text: str) -> _Resolved:
        if key in self._open:
            cycle = " -> ".join(map(dotted, [*self._open, key][list(self._open).index(key) :]))
            raise self._fault(f"makes a cycle, {cycle}. Give one of these keys a value")
        self._open[key] = text
        self._require(len(text) <= MAX_OVERRIDE_CHARACTERS, _TEXT_LIMIT, key)
        # The pieces so far of the text itself, and of each `${` that is still open.
        levels: list[list[str | tuple[Key | None, _Resolved]]] = [[]]
        for piece in _pieces(text):
            if piece is None:
                levels.append([])
            elif piece == "}" and len(levels) > 1:
                found = self._evaluated(self._joined(levels.pop(), key).strip(), key)
                levels[-1].append(found)
            else:
                levels[-1].append(piece)
        if len(levels) > 1:
            raise self._fault("has a `${` that is never closed. For the text itself, write \\${")
        if len(levels[0]) == 1 and isinstance(levels[0][0], tuple):
            source, own = levels[0][0]
            own = own._replace(height=own.height + 1)
            self.copies |= {key: source} if source else {}
        else:
            own = _Resolved(self._joined(levels[0], key))
        del self._open[key]
        return own

    def _joined(self, pieces: list[Any], key: Key) -> str:
        texts = []
        for piece in pieces:
            source, (value, *_) = (None, [piece]) if isinstance(piece, str) else piece
            if not isinstance(value, str | int | float) or isinstance(value, MemoryFile):
                what = "has no value" if value is None else "is no text or number"
                raise self._fault(f"cannot be joined, since {dotted(source or ())} {what}")
            texts.append(str(value))
        self._characters += (length := sum(map(len, texts)))
        self._require(length <= MAX_OVERRIDE_CHARACTERS, _TEXT_LIMIT, key)
        self._require(self._characters <= MAX_YAML_BYTES, f"{MAX_YAML_BYTES:,} characters", key)
        return "".join(texts)

    def _evaluated(self, expression: str, at: Key) -> tuple[Key | None, _Resolved]:
        """The key that the inside of a `${...}` names, if it names one, and the value."""
        name, is_call, argument = (part.strip() for part in expression.partition(":"))
        if not is_call:
            return self._looked_up(expression, at)
        if name != "now":
            raise self._fault(
                f"the resolver {name} is refused, since files run no code and read no "
                "environment. Use ${other.key} or ${now:...}, or give the value as an override"
            )
        pattern = re.sub(r"""^(['"])(.*)\1$""", r"\2", argument)
        if not _TIME_FORMAT.fullmatch(pattern):
            raise self._fault("needs a format of strftime, as in ${now:%Y-%m-%d_%H-%M-%S}")
        return None, _Resolved(self.now.strftime(pattern))

    def _looked_up(self, expression: str, at: Key) -> tuple[Key, _Resolved]:
        path = expression.lstrip(".")
        dots = len(expression) - len(path)
        if not path.strip(".[]") or dots > len(at):
            raise self._fault("names no key. Write one as in ${horizon.steps}")
        names = (*(at[:-dots] if dots else ()), *re.findall(r"[^.\[\]]+", path))
        key: Key = ()
        node, is_raw = self.composition.data, True
        for name in names:
            if is_raw and isinstance(node, str):  # the way leads through another interpolation
                node, is_raw = self.resolved(key, node).value, False
            if isinstance(node, list) and str(name).isdecimal() and int(name) < len(node):
                name, node = int(name), node[int(name)]
            elif isinstance(node, dict) and name in node:
                node = node[name]
            else:
                node, is_raw = self._default(key, name, node), False
            key = (*key, name)
        self.sources.add(key)
        if is_raw:
            return key, self.resolved(key, node)
        return key, self._by_id.get(id(node)) or _Resolved(node)

    def _default(self, parent: Key, name: str, node: Any) -> Any:
        """Of a key that no file sets."""
        sections = sections_at(parent) if isinstance(node, dict) else []
        for field in (own.model_fields[name] for own in sections if name in own.model_fields):
            if not field.is_required():
                value = field.get_default(call_default_factory=True)
                if isinstance(value, BaseModel):
                    return {}
                return list(value) if isinstance(value, tuple) else value
        known = [*key_names(sections), *map(str, node if isinstance(node, dict) else ())]
        close = closest(name, set(known) - {name})
        hint = f"Did you mean {dotted((*parent, close))}?" if close else "Name one of --cfg job"
        raise self._fault(f"no value is set for {dotted((*parent, name))}. {hint}")

    def _require(self, holds: bool, limit: str, key: Key) -> None:
        if not holds:
            message = (
                f"{dotted(key) or 'The config'}: its interpolations are past the limit of {limit}. "
                "Write the values out."
            )
            raise InputError(self.composition.located(key, message))

    def _fault(self, problem: str) -> InputError:
        key, text = next(reversed(self._open.items()))
        message = f"{dotted(key)}={text[:80]}: {problem}{'.' * (problem[-1] != '?')}"
        return InputError(self.composition.located(key, message))


def _pieces(text: str) -> Iterator[str | None]:
    """None for each `${`, each `}` alone, and the text between. `\\${` is text."""
    position = 0
    for mark in _MARK.finditer(text):
        pairs, is_escaped = divmod(len(mark[1] or ""), 2)
        if before := text[position : mark.start()] + "\\" * pairs + "${" * is_escaped:
            yield before
        if not is_escaped:
            yield "}" if mark[0] == "}" else None
        position = mark.end()
    if text[position:]:
        yield text[position:]
