"""Pydantic's errors as messages with the file, the key, the value and the remedy."""

import json
import re
from collections import defaultdict
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from gridnest_data.errors import InputError
from gridnest_data.readers.settings import TableFile
from hierarchy.config.composition import Composition, Key, dotted
from hierarchy.config.hints import closest
from hierarchy.config.schema import key_names, keys_below, sections_at

_MOST_SHOWN = 20
_BLOCK = "a block of keys"
_WORDS = {
    "model_type": _BLOCK,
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
_OF_ANOTHER_TYPE = (*_WORDS, "literal_error")
# Text where a number belongs, and its remedy.
_SPELLINGS = {
    r"-?\d+,\d+": "Write a decimal point, and no separator of thousands.",
    r"[\d.,]+ ?%": "Write a share, such as 0.3 for 30%.",
    r"-?[\d.]+([ ;]+-?[\d.]+)+": "Separate the values of a list with commas.",
    r"-?[\d.]+ ?[A-Za-z/]+": "Write the number without a unit.",
    r"(?i)none": "For no value, write null.",
    r".*\$\{.*": "A saved config is taken as it stands. To interpolate, remove format_version.",
}


def input_error(error: ValidationError, composition: Composition) -> InputError:
    by_key = defaultdict(list)
    for detail in error.errors(include_url=False):
        by_key[_key(detail, composition.data)].append(detail)
    parents = {key[:size] for key in by_key for size in range(len(key))}
    lines = []
    for key, details in by_key.items():
        # Of a union's members, those of another type altogether have nothing useful to say. Nor
        # is a list too short because its entries were refused.
        idle = (*_OF_ANOTHER_TYPE, *["too_short"] * (key in parents))
        specific = [detail for detail in details if detail["type"] not in idle]
        if specific or key not in parents:
            lines.append(composition.located(key, _describe(key, specific[:1] or details)))
    if len(lines) > _MOST_SHOWN:
        lines[_MOST_SHOWN:] = [f"... and {len(lines) - _MOST_SHOWN:,} more faults."]
    return InputError("\n".join(lines))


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
    said = re.sub(r"\d+\.\d{7,}", lambda long: f"{float(long[0]):.3g}", said)
    said = said.replace(" after validation", "")
    if isinstance(value, dict) and kind == "value_error":
        return f"{said}." if said.startswith(name) else f"{name}: {said}."
    hint = ""
    if kind in _OF_ANOTHER_TYPE:
        said, hint = _wanted(key, value, details)
    elif kind.endswith("too_short") and not value:
        said = "should not be empty"
    elif said == "should be less than or equal to 1" and float(value) <= 100:
        hint = f"It is a share: write {float(value) / 100:g} for {float(value):g}%."
    shown = json.dumps(value) if value is None or isinstance(value, bool) else repr(value)
    return f"{name}={shown if len(shown) <= 60 else shown[:57] + '...'}: {said}. {hint}".rstrip()


def _wanted(key: Key, value: Any, details: list[ErrorDetails]) -> tuple[str, str]:
    """What kind of value belongs here, and a hint."""
    wanted = [_WORDS.get(detail["type"]) or detail["ctx"]["expected"] for detail in details]
    sections, hint = sections_at(key), ""
    if sections and all(issubclass(section, TableFile) for section in sections):
        wanted = ["the name of a file" if words == _BLOCK else words for words in wanted]
    elif sections:
        wanted = [_BLOCK, *wanted]
        hint = f"Its keys are {', '.join(key_names(sections))}."
        if len(key) == 1:
            hint = f"{hint[:-1]}, as in {key[0]}.{key_names(sections)[0]}=..."
    said = f"should be {' or '.join(dict.fromkeys(wanted))}"
    spelled = [remedy for rule, remedy in _SPELLINGS.items() if re.fullmatch(rule, str(value))]
    if close := closest(value, re.findall(r"'([^']*)'", said)):
        hint = f"Did you mean {close}?"
    elif spelled and isinstance(value, str):
        hint = spelled[0]
    elif wanted == ["text"] and isinstance(value, bool | float):
        hint = "Put it in quotes."
    return said, hint


def _unknown(key: Key, value: Any) -> str:
    typed = key
    while isinstance(value, dict) and len(value) == 1:
        ((name, value),) = value.items()
        typed = (*typed, name)
    return f"{dotted(typed)} is not a known key. {_meant(key, typed)}"


def _meant(key: Key, typed: Key) -> str:
    """`key` is unknown, and `typed` goes on to the one value below it."""
    parent, name = key[:-1], str(key[-1])
    known = key_names(sections_at(parent))
    if key == ("topology", "topology"):
        return "A topology file starts with its own keys, such as `file`."
    if name[:1].isdigit():
        return "Inside {...} a comma starts a new key: write a decimal point, and lists in [...]."
    if name.partition(":")[0] in known:
        return "Put a space after the colon."
    if parent[-1:] == ("children",) and typed == key and closest(name, known) is None:
        return f"Children are a list: begin each with a dash, as in `- name: {name}`."
    if parent and name in key_names(sections_at(())):
        return f"Did you mean {dotted(typed[len(parent) :])}, outside {parent[0]}?"
    close = closest(name, known)
    elsewhere = _places(parent, name) or _places((), name)
    if close and not (elsewhere and typed == key and not parent):
        return f"Did you mean {dotted((*parent, close, *typed[len(key) :]))}?"
    if elsewhere:
        return f"Did you mean {' or '.join(elsewhere)}?"
    return f"The keys {'of ' + dotted(parent) if parent else 'at the top'} are {', '.join(known)}."


def _places(under: Key, name: str) -> list[str]:
    """The nearest keys under `under` that have this name, or have it once dots are underscores."""
    for level in keys_below(sections_at(under)):
        if found := [path for path in level if name in (path[-1], "_".join(path))]:
            return [dotted((*under, *path)) for path in found[:3]]
    return []
