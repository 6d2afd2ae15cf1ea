"""A sweep's folder: a manifest of its points, and a numbered folder for each."""

import itertools
import json
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hierarchy.errors import InputError
from hierarchy.results.console import Console
from hierarchy.results.writing import RESULT_FILES, OutputError, plain, write_json
from hierarchy.settings.root import Settings
from hierarchy.studies.checkpoints import fingerprint
from hierarchy.studies.checkpoints.file import FILE_NAME
from hierarchy.studies.sweep.point import MANIFEST

FORMAT_VERSION = 1

Points = Sequence[tuple[dict[str, Any], Settings | InputError]]


def begin(folder: Path, points: Points, console: Console) -> str:
    """Make the folder this sweep's alone, and return the sweep's id."""
    described = _described(points)
    try:
        _set_aside(folder, len(points), console)
    except OSError as error:
        raise OutputError.of(folder, error) from None
    manifest = {"format_version": FORMAT_VERSION, "id": uuid.uuid4().hex, "points": described}
    write_json(manifest, folder / MANIFEST)
    return str(manifest["id"])


def resume(folder: Path, points: Points) -> str:
    """Check that the folder holds this very sweep, and return its id."""
    path, now = folder / MANIFEST, _described(points)
    try:
        manifest = json.loads(path.read_bytes())
        if (version := manifest["format_version"]) > FORMAT_VERSION:
            raise InputError(f"{path} has format {version}, which is newer. Upgrade gridnest.")
        changes, sweep_id = _changes(manifest["points"], now), str(manifest["id"])
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"resume={folder}: no sweep was begun there. Leave resume= out.") from None
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error}). Start the sweep afresh.") from None
    if changes:
        raise InputError(
            f"{folder} holds a sweep with other inputs: {changes}. Repeat that sweep's command "
            "with its files, or leave resume= out."
        )
    return sweep_id


def finished(point_folder: Path) -> dict[str, Any] | None:
    """The summary of a point that a resumed sweep need not run again."""
    try:
        summary = json.loads((point_folder / "summary.json").read_bytes())
        return summary if summary["status"] in ("converged", "infeasible") else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _described(points: Points) -> list[dict[str, Any]]:
    return [
        {
            "swept": plain(swept),
            "settings": fingerprint.settings_of(own) if isinstance(own, Settings) else {},
            "files": fingerprint.files_of(own) if isinstance(own, Settings) else {},
        }
        for swept, own in points
    ]


def _changes(then: list[dict[str, Any]], now: list[dict[str, Any]]) -> str:
    if [point["swept"] for point in then] != [point["swept"] for point in now]:
        return "the swept keys or their values differ"
    for old, new in zip(then, now, strict=True):
        changes = fingerprint.changed_settings(old["settings"], new["settings"])
        if changes := changes or fingerprint.changed_data(old["files"], new["files"]):
            return changes
    return ""


def _set_aside(folder: Path, count: int, console: Console) -> None:
    """An earlier sweep moves as a whole, so that none of its points passes for one of ours."""
    names = [str(number) for number in range(count)]
    if (folder / MANIFEST).exists():
        numbered = (path for path in folder.iterdir() if path.name.isdigit())
        names += [
            p.name for p in numbered if (p / "summary.json").exists() or (p / FILE_NAME).exists()
        ]
        names += [*RESULT_FILES, MANIFEST]
    old = [name for name in dict.fromkeys(names) if (folder / name).exists()]
    if old:
        places = (folder / "earlier" / str(number) for number in itertools.count(1))
        earlier = next(place for place in places if not place.exists())
        earlier.mkdir(parents=True)
        for name in old:
            (folder / name).rename(earlier / name)
        console.note(f"The earlier sweep in this folder is now in {earlier}.")
