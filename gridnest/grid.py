"""A topology, written in Python."""

from typing import Any


class Grid:
    """One grid with all below it. It takes the keys of a topology YAML."""

    def __init__(self, **keys: Any) -> None:
        self._keys = keys


def as_data(value: Any) -> Any:
    """What a topology YAML would hold."""
    if isinstance(value, Grid):
        return as_data(value._keys)
    if isinstance(value, dict):
        return {key: as_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_data(item) for item in value]
    return value
