"""Makes the paths in the settings absolute."""

import os
import re
from pathlib import Path

from gridnest_data.errors import InputError

# os.path, unlike pathlib, does not raise on an unknown user or a name that is too long.
_exists = os.path.exists


def absolute(path: str, origin: Path | None) -> str:
    """A relative path starts at the YAML file `origin`, or else at the current folder."""
    if re.search(r"[\x00-\x1f]", path):
        raise InputError(
            f"{path!r} is not a path. Between double quotes a backslash is an escape: write / "
            "instead."
        )
    folder = Path.cwd() if origin is None else origin.parent
    return str(folder / os.path.expanduser(path))  # noqa: PTH111


def input_file(path: str, origin: Path | None) -> str:
    """A file that is simply missing is left to its reader, so that all faults come at once."""
    whole = absolute(path, origin)
    for spelling in (whole, absolute(path.replace("\\", "/"), origin)):
        if _exists(spelling):
            return spelling
    if origin and _exists(here := absolute(path, None)):
        raise InputError(
            f"{whole} does not exist. In a YAML file a relative path starts at that file's "
            f"folder: write {os.path.relpath(here, origin.parent)}."
        )
    if re.fullmatch(r"-?[\d.]+([ ,;]+(-?[\d.]+|[A-Za-z/$€£%]+))+", path):
        raise InputError(
            f"there is no file {path!r}. Write a number with a decimal point and no unit, and a "
            "list in brackets, as in [1.0, 0.9]."
        )
    return whole


def grid_file(file: str, origin: Path | None) -> str:
    """The name of a MATPOWER case stays a name, unless the user has a file of that name."""
    from hierarchy.grid.readers import case_names

    path = absolute(file, origin)
    is_own = any(os.path.isfile(path + end) for end in ("", ".m", ".mat"))  # noqa: PTH113
    cases = {} if is_own else {name.lower(): name for name in case_names()}
    return cases.get(file.lower().removesuffix(".m")) or input_file(file, origin)
