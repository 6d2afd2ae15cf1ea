"""A result's config.yaml, with the data that no file of the user's holds."""

from functools import partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from gridnest_data.readers.memory import MemoryFile
from hierarchy.devices.custom.classes import class_of, source_lines
from hierarchy.results.writing import DATA_FOLDER, write_atomic, write_text
from hierarchy.settings.root import Settings
from hierarchy.settings.text import config_text


def save_config(settings: Settings, folder: Path) -> None:
    """Run again, the saved config writes to a folder of its own and starts afresh."""
    output = settings.output.model_copy(update={"dir": None})
    files: dict[str, tuple[str, bytes]] = {}
    saved = _with_own_files(settings.model_copy(update={"output": output, "resume": None}), files)
    write_text(config_text(saved) + _models(settings), folder / "config.yaml")
    for name, content in files.values():
        (folder / DATA_FOLDER).mkdir(exist_ok=True)
        write_atomic(folder / DATA_FOLDER / name, partial(Path.write_bytes, data=content))


def _models(settings: Settings) -> str:
    """The code of the user's devices, as comments for a reader. Nothing ever runs them."""
    blocks = (block for grid in settings.topology.walk() for block in grid.devices)
    kinds = {(block.kind, getattr(block.kind, "made_by", None)): None for block in blocks}
    lines = []
    for kind, cls in kinds:
        lines += ["", f"The devices of kind {kind}:", *source_lines(cls or class_of(kind, []))]
    printable = ("".join(c if c.isprintable() else " " for c in line) for line in lines)
    return "".join(f"# {line}".rstrip() + "\n" for line in printable)


def _with_own_files(value: Any, files: dict[str, tuple[str, bytes]]) -> Any:
    """`value` with paths into `DATA_FOLDER`. `files` gains the name and content of each."""
    if isinstance(value, tuple):
        return tuple(_with_own_files(item, files) for item in value)
    if not isinstance(value, BaseModel):
        return value
    changes = {
        name: _own_file(own, files) if isinstance(own, str) else _with_own_files(own, files)
        for name, own in value
        if isinstance(own, tuple | BaseModel) or (name == "file" and isinstance(own, str))
    }
    return value.model_copy(update=changes)


def _own_file(file: str, files: dict[str, tuple[str, bytes]]) -> str:
    """Another result's data is copied too, since a later run there moves it to `earlier`."""
    if file not in files:
        path = Path(file)
        if isinstance(file, MemoryFile):
            name, content = file.file_name, file.content
        elif path.parent.name == DATA_FOLDER and path.suffix in (".csv", ".json", ".m"):
            try:
                name, content = path.name, path.read_bytes()
            except OSError:  # it has gone during the run, which must not cost the result
                return file
        else:
            return file
        if any(name == taken for taken, _ in files.values()):
            name = f"{len(files)}-{name}"
        files[file] = name, content
    return f"{DATA_FOLDER}/{files[file][0]}"
