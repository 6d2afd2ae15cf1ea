"""Which keys the settings have, and where."""

from collections.abc import Iterator, Sequence
from typing import Any, get_args

from pydantic import BaseModel

from hierarchy.settings.root import Settings

Sections = list[type[BaseModel]]


def sections_at(key: Sequence[Any]) -> Sections:
    """The blocks that may stand at this key. Positions in lists are passed over."""
    sections: Sections = [Settings]
    for part in key:
        if isinstance(part, str):
            sections = _inside(sections, part)
    return sections


def key_names(sections: Sections) -> list[str]:
    return list(dict.fromkeys(name for section in sections for name in section.model_fields))


def keys_below(sections: Sections) -> Iterator[list[tuple[str, ...]]]:
    """The keys under these blocks, level by level. Each kind of block is entered once."""
    level: list[tuple[tuple[str, ...], Sections]] = [((), sections)]
    seen: set[type[BaseModel]] = set()
    while level:
        seen.update(section for _, own in level for section in own)
        keys = [((*path, name), own) for path, own in level for name in key_names(own)]
        yield [path for path, _ in keys]
        inner = ((path, _inside(own, path[-1])) for path, own in keys)
        level = [(path, own) for path, own in inner if not seen.issuperset(own)]


def _inside(sections: Sections, name: str) -> Sections:
    fields = [section.model_fields[name] for section in sections if name in section.model_fields]
    return [section for field in fields for section in _sections(field.annotation)]


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if inner := get_args(annotation):
        for argument in inner:
            yield from _sections(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
