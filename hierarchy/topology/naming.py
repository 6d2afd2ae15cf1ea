"""A unique name for every grid."""

from pathlib import PurePath
from typing import TypeVar

from gridnest_data.readers.memory import MemoryFile
from hierarchy.errors import InputError
from hierarchy.settings.topology import ChildSettings, GridSettings

Spec = TypeVar("Spec", bound=GridSettings)


def named(top: Spec) -> Spec:
    """The topology with a name on each grid: `grid` for the top one, and else its file's stem."""
    taken: set[str] = set()
    for spec in top.walk():
        if spec.name in taken:
            raise InputError(f"Two grids are named {spec.name!r}. Give each its own name.")
        if spec.name is not None:
            taken.add(spec.name)
    next_number: dict[str, int] = {}

    def with_name(spec: Spec, stem: str) -> Spec:
        name = spec.name or stem
        while spec.name is None and name in taken:
            next_number[stem] = next_number.get(stem, 1) + 1
            name = f"{stem}-{next_number[stem]}"
        taken.add(name)
        children = tuple(with_name(c, _stem(c.file)) for c in spec.children)  # type: ignore[arg-type]
        return spec.model_copy(update={"name": name, "children": children})

    return with_name(top, "grid")


def _stem(file: str) -> str:
    return PurePath(file.file_name if isinstance(file, MemoryFile) else file).stem


def suffixes(child: ChildSettings, of_parent: str) -> list[str]:
    """What follows the name of each copy, and of every grid below that copy."""
    if child.copies == 1:
        return [of_parent]
    return [f"{of_parent}_{number}" for number in range(1, child.copies + 1)]
