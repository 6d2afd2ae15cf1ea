"""The values that files and overrides have set so far, and where each came from."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridnest_data.errors import InputError

Key = tuple[Any, ...]


def built_in_folder() -> Path:
    """`conf/`, which a wheel holds inside the package and a checkout beside it."""
    package = Path(__file__).resolve().parents[1]
    inside = package / "conf"
    return inside if inside.is_dir() else package.parent / "conf"


def dotted(key: Key) -> str:
    return ".".join(map(str, key))


@dataclass
class Composition:
    """The values so far, and which file set each. The command line is the file None."""

    data: dict[str, Any] = field(default_factory=dict)
    origins: dict[Key, Path | None] = field(default_factory=dict)
    saved: list[Path] = field(default_factory=list)  # results' configs, whose text is literal
    copies: dict[Key, Key] = field(default_factory=dict)  # keys that only repeat another

    def origin(self, key: Key) -> Path | None:
        for size in range(1, len(key) + 1):
            if key[:size] in self.copies:
                return self.origin((*self.copies[key[:size]], *key[size:]))
        known = (key[:size] for size in range(len(key), 0, -1) if key[:size] in self.origins)
        return self.origins.get(next(known, ()))

    def located(self, key: Key, message: str) -> str:
        """The message, after the user's file that set the key."""
        file = self.origin(key)
        is_users = file is not None and not file.is_relative_to(built_in_folder())
        return f"{file}: {message}" if is_users else message

    def set(self, key: Key, value: Any, origin: Path | None) -> None:
        """Mappings merge key by key; anything else replaces what was there."""
        self.data = self._with(self.data, (), key, value, origin)

    def _with(self, old: Any, at: Key, rest: Key, value: Any, origin: Path | None) -> Any:
        if rest and isinstance(old, list):
            if not str(rest[0]).isdecimal() or int(rest[0]) >= len(old):
                name = ".".join(map(str, at))
                raise InputError(
                    f"{name} is a list of {len(old)}, so it has no {rest[0]!r}. "
                    f"Its entries count from 0, as in {name}.0"
                )
            i = int(rest[0])
            return [*old[:i], self._with(old[i], (*at, i), rest[1:], value, origin), *old[i + 1 :]]
        if not rest and not isinstance(value, dict):
            if isinstance(old, dict | list):
                self.origins = {k: v for k, v in self.origins.items() if k[: len(at)] != at}
            self.origins[at] = origin
            return value
        if isinstance(old, str):  # a bare path is short for {file: path}
            old, self.origins[*at, "file"] = {"file": old}, self.origin(at)
        merged = dict(old) if isinstance(old, dict) else {}
        if not isinstance(old, dict):  # or else its other keys would change their file too
            self.origins.setdefault(at, origin)
        changes = [(rest[0], rest[1:], value)] if rest else [(k, (), v) for k, v in value.items()]
        for name, below, new in changes:
            merged[name] = self._with(merged.get(name), (*at, name), below, new, origin)
        return merged

    def delete(self, key: Key) -> Any:
        """Returns the value that it had."""
        parent: Any = self.data
        try:
            for name in key[:-1]:
                name = int(name) if isinstance(parent, list) else name
                parent[name] = parent[name].copy()  # aliases may share it
                parent = parent[name]
            return parent.pop(int(key[-1]) if isinstance(parent, list) else key[-1])
        except (LookupError, TypeError, ValueError, AttributeError):
            raise InputError(f"~{'.'.join(key)}: no file sets that key.") from None
