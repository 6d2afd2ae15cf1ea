"""Checks the fields of a user's device against the annotations of its class."""

from collections.abc import Mapping
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, ClassVar, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import PydanticUserError, TypeAdapter, ValidationError

from hierarchy.errors import InputError
from hierarchy.settings.devices import DeviceSettings

_DATA = "numbers, text, and lists, tuples, dictionaries or NumPy arrays of them"


def checked_fields(cls: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every field, with defaults filled in. Raises one `InputError` for all faults."""
    declared, fields, faults = _declared(cls), {}, []
    for name in (name for name in given if name not in declared):
        close = get_close_matches(name, declared, 1)
        hint = f"Did you mean {close[0]}?" if close else f"It has {', '.join(declared)}."
        faults.append(f"{name} is not one of its annotated fields. {hint}")
    for name, (adapter, takes_array) in declared.items():
        if name not in given and not hasattr(cls, name):
            faults.append(f"{name} is missing. Add it.")
            continue
        value = given[name] if name in given else getattr(cls, name)
        try:
            fields[name] = _converted(_plain(value), adapter, takes_array)
        except ValueError as error:
            said = error.errors()[0]["msg"] if isinstance(error, ValidationError) else str(error)
            shown = " ".join(repr(value).split())
            shown = shown if len(shown) <= 60 else f"{shown[:57]}..."
            faults.append(f"{name}={shown}: {said.removeprefix('Input ')}.")
    if faults:
        who = f"{cls.__name__} {given['name']}" if given.get("name") else cls.__name__
        raise InputError("\n".join(f"{who}: {fault}" for fault in faults))
    return fields


def fields_of(device: Any) -> dict[str, Any]:
    """By name, with `name` and `bus`."""
    return {name: getattr(device, name) for name in _declared(device.__class__)}


@lru_cache(maxsize=64)
def _declared(cls: type) -> dict[str, tuple[TypeAdapter[Any], bool]]:
    try:
        hints = get_type_hints(cls, include_extras=True)
    except NameError as error:
        raise InputError(f"{cls.__name__} has an annotation that is unknown: {error}.") from None
    declared = {}
    for name, hint in hints.items():
        if ClassVar in (hint, get_origin(hint)):
            continue
        if name in ("kind", "model", "advance") or name[0] == "_" or hasattr(DeviceSettings, name):
            raise InputError(f"{cls.__name__}: a field cannot be called {name}. Rename it.")
        try:
            adapter = TypeAdapter(hint, config={"arbitrary_types_allowed": True})
        except PydanticUserError:
            raise InputError(f"{cls.__name__}: {name} is a {hint}. Fields hold {_DATA}.") from None
        declared[name] = adapter, _has_array(hint)
    return declared


def _has_array(hint: Any) -> bool:
    origin = get_origin(hint) or hint
    is_choice = origin not in (list, tuple, dict)
    return origin is np.ndarray or (is_choice and any(map(_has_array, get_args(hint))))


def _plain(value: Any) -> Any:
    """What config.yaml will hold, so that a run and its repeat see the same."""
    if hasattr(value, "to_numpy"):
        labels = value.indexes.values() if hasattr(value, "dims") else getattr(value, "axes", ())
        if any(index.dtype.kind not in "iu" for index in labels):
            raise ValueError("its labels would be lost. Give the values alone, as from to_numpy()")
        value = value.to_numpy()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: _plain(item) for key, item in value.items()}
    if value is not None and not isinstance(value, str | int | float):
        raise ValueError(f"a result could not store it. Fields hold {_DATA}")
    if value != value:
        raise ValueError("holds NaN. Give a number")
    return value


def _converted(value: Any, adapter: TypeAdapter[Any], takes_array: bool) -> Any:
    if takes_array and isinstance(value, list):
        value = np.array(value)
        if value.dtype.kind not in "bi":
            value = value.astype(float)  # also the text "inf"
            if np.isnan(value).any():
                raise ValueError("has a gap. Give a number there")
        value.flags.writeable = False
    converted = adapter.validate_python(value)
    if isinstance(value, bool) and not isinstance(converted, bool):
        raise ValueError("should be a number")
    return converted
