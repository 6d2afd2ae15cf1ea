"""Pydantic's errors as messages with the file, the key, the value and the remedy."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from hierarchy.config.compose import Composition, Key, built_in_folder
from hierarchy.config.hints import closest
from hierarchy.settings.root import Settings
from stochastic.errors import InputError

_MOST_SHOWN = 20
_WORDS = {
    "model_type": "a block of keys",
    "tuple_type": "a list",
    "string_type": "text",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "float_type": "a number",
    "float_parsing": "a number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}


def input_error(error: ValidationError, composition: Composition) -> InputError:
    by_key = defaultdict(list)
    for detail in error.errors(include_url=False):
        by_key[_key(detail, composition.data)].append(detail)
    parents = {key[:size] for key in by_key for size in range(len(key))}
    lines = []
    for key, details in by_key.items():
        # Of a union's members, those of another type altogether have nothing useful to say.
        specific = [d for d in details if d["type"] not in (*_WORDS, "literal_error")]
        if specific or key not in parents:
            lines.append(located(composition, key, _describe(key, specific[:1] or details)))
    if len(lines) > _MOST_SHOWN:
        lines[_MOST_SHOWN:] = [f"... and {len(lines) - _MOST_SHOWN:,} more faults."]
    return InputError("\n".join(lines))


def located(composition: Composition, key: Key, message: str) -> str:
    """The message, after the user's file that set the key."""
    file = composition.origin(key)
    return (
        message if file is None or file.is_relative_to(built_in_folder()) else f"{file}: {message}"
    )


def dotted(key: Key) -> str:
    return ".".join(map(str, key))


def _key(detail: ErrorDetails, data: Any) -> Key:
    """The place in the user's data, without the union members and shorthands of the schema."""
    key = []
    for part in detail["loc"]:
        in_list = isinstance(data, list) and isinstance(part, int) and part < len(data)
        if in_list or (isinstance(data, dict) and part in data):
            key.append(part)
            data = data[part]
    return (*key, detail["loc"][-1]) if detail["type"] == "missing" else tuple(key)


def _describe(key: Key, details: list[ErrorDetails]) -> str:
    kind, value, name = details[0]["type"], details[0]["input"], dotted(key)
    if kind == "missing":
        return f"{name} is missing. Add it."
    if kind in ("extra_forbidden", "invalid_key"):
        return _unknown(key, value)
    said = re.sub(r"^(Value error,|Input|Value|Tuple|String) ", "", details[0]["msg"])
    said = said.replace(" after validation", "")
    if isinstance(value, dict) and kind == "value_error":
        return f"{name}: {said}."
    hint = ""
    if kind in (*_WORDS, "literal_error"):
        wanted = [_WORDS.get(d["type"]) or d["ctx"]["expected"] for d in details]
        said = f"should be {' or '.join(dict.fromkeys(wanted))}"
        if close := closest(value, re.findall(r"'([^']*)'", said)):
            hint = f" Did you mean {close}?"
        elif "${" in str(value):
            hint = " Interpolations are not resolved: write the value itself."
        elif kind == "string_type" and isinstance(value, bool | float):
            hint = " Put it in quotes."
    shown = "null" if value is None else repr(value)
    return f"{name}={shown if len(shown) <= 60 else shown[:57] + '...'}: {said}.{hint}"


def _unknown(key: Key, value: Any) -> str:
    sections: list[type[BaseModel]] = [Settings]
    for part in (part for part in key[:-1] if isinstance(part, str)):
        fields = [s.model_fields[part] for s in sections if part in s.model_fields]
        sections = [section for field in fields for section in _sections(field.annotation)]
    known = list(dict.fromkeys(name for section in sections for name in section.model_fields))
    elsewhere = [
        f"{name}.{inner}"
        for name, field in Settings.model_fields.items()
        for section in _sections(field.annotation)
        for inner in section.model_fields
        if inner == key[-1]
    ]
    typed = key
    while isinstance(value, dict) and len(value) == 1:
        ((name, value),) = value.items()
        typed = (*typed, name)
    close = closest(key[-1], known)
    if close and not (len(key) == 1 and typed == key and elsewhere):
        hint = f"Did you mean {dotted((*key[:-1], close, *typed[len(key) :]))}?"
    elif elsewhere:
        hint = f"Did you mean {' or '.join(elsewhere)}?"
    elif key == ("topology", "topology"):
        hint = "A topology file starts with its own keys, such as `file`."
    else:
        hint = f"The keys {'of ' + dotted(key[:-1]) if key[1:] else 'at the top'} are "
        hint += f"{', '.join(known)}."
    return f"{dotted(typed)} is not a known key. {hint}"


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if inner := get_args(annotation):
        for argument in inner:
            yield from _sections(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
