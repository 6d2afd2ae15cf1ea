"""Files that many grids share are read once."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from gridnest_data.readers.memory import MemoryFile
from gridnest_data.readers.settings import TableFile

File = TypeVar("File", bound=TableFile)
Content = TypeVar("Content")


def read_once(read: Callable[[File], Content], settings: File) -> Content:
    """`read(settings)`, remembered for as long as the file stays the same."""
    try:
        version = _version(settings.file)
    except (OSError, ValueError):
        return read(settings)  # which explains the fault
    content: Content = _remembered(read, settings, (*version, settings.is_scaled))
    return content


def _version(file: str) -> tuple[object, ...]:
    if isinstance(file, MemoryFile):
        return (file.content,)
    status = Path(file).stat()
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=16)
def _remembered(read: Callable[[Any], Any], settings: TableFile, version: object) -> Any:
    return read(settings)
