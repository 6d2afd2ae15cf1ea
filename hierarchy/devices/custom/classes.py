"""Between a user's class and the `kind` that names it in a config.

A config never causes an import, except of what an installed package offers as an entry point.
"""

import inspect
from collections.abc import Iterable, Iterator
from functools import lru_cache
from importlib.metadata import entry_points
from typing import Any

from hierarchy.devices.custom.fields import fields_of
from hierarchy.devices.custom.public import Device
from hierarchy.errors import InputError
from hierarchy.settings.devices import ClassName

GROUP = "gridnest.devices"


def as_settings(device: Device) -> dict[str, Any]:
    """The block of a topology that gives this device."""
    cls: type = type(device)
    kind = ClassName(_kind_of(cls))
    kind.made_by = cls
    return {"kind": kind, **fields_of(device)}


@lru_cache(maxsize=64)
def _kind_of(cls: type) -> str:
    """Its entry point if it has one, since the command can then repeat the run."""
    for point in entry_points(group=GROUP):
        if point.attr == cls.__qualname__ and f"{cls.__module__}.".startswith(f"{point.module}."):
            return point.name
    return _full_name(cls)


def _full_name(cls: type) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"


def class_of(kind: str, notes: list[str]) -> type[Device]:
    """An entry point of that name, or else a class that this program has defined."""
    offered = entry_points(group=GROUP)
    targets = {point.value: point for point in offered.select(name=kind)}
    if len(targets) > 1:
        raise InputError(f"kind {kind} is offered as {' and '.join(targets)}. Uninstall one.")
    for target, point in targets.items():
        try:
            cls = point.load()
        except Exception as error:  # a package can fail to import in any way
            raise InputError(f"kind {kind}: {target} cannot be loaded ({error!r}).") from error
        if not (isinstance(cls, type) and issubclass(cls, Device)):
            raise InputError(f"kind {kind}: {target} is no subclass of gridnest.Device.")
        return cls
    defined = {_full_name(cls): cls for cls in _subclasses(Device)}  # the latest of each name
    if kind in defined:
        return defined[kind]
    alike = [name for name, cls in defined.items() if cls.__name__ == kind.rpartition(".")[2]]
    if len(alike) > 1:
        raise InputError(f"kind {kind} could be {' or '.join(alike)}. Write one of those.")
    if not alike:
        known = ", ".join([*sorted(offered.names), *defined]) or "none"
        raise InputError(
            f"kind {kind} is unknown (known: {known}). Install the package that offers it as an "
            f"entry point of {GROUP}, or define or import its class in Python and run from there."
        )
    notes.append(f"The devices of kind {kind} are made by the class {alike[0]}.")
    return defined[alike[0]]


def _subclasses(cls: type[Device]) -> Iterable[type[Device]]:
    found = {own for direct in cls.__subclasses__() for own in (direct, *_subclasses(direct))}
    return sorted(found, key=lambda own: own._defined_at)


def source_lines(cls: type[Device]) -> Iterator[str]:
    """The code of a class and of its bases, as far as Python has kept it."""
    for own in cls.__mro__[: cls.__mro__.index(Device)]:
        try:
            text = inspect.getsource(own)
        except (OSError, TypeError):  # a notebook keeps the source of functions alone
            parts = [f"class {own.__name__}:", f"    {own.__doc__!r}" if own.__doc__ else ""]
            for method in filter(inspect.isfunction, vars(own).values()):
                try:
                    parts.append(inspect.getsource(method))
                except OSError:
                    parts.append(f"    The source of {method.__name__} was not available.")
            text = "\n".join(filter(None, parts))
        yield from text.splitlines()
