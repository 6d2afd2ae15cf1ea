"""The one place where a user's file is opened, unpacked and decoded."""

import codecs
import gzip
import io
import stat
import zlib
from pathlib import Path

from gridnest_data.errors import InputError
from gridnest_data.readers.memory import MemoryFile

MAX_BYTES = 256 * 2**20  # on disk, and again after unpacking

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ARCHIVES = {
    b"PK\x03\x04": "a zip archive",
    b"BZh91AY": "a bzip2 archive",
    b"\xfd7zXZ\x00": "an xz archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
}


def too_large(source: str, max_bytes: int, when: str = "") -> InputError:
    return InputError(
        f"{source} is larger than the limit of {max_bytes / 2**20:g} MiB{when}. "
        "Keep only the part that the study needs."
    )


def read_bytes(path: str | Path, *, max_bytes: int = MAX_BYTES) -> bytes:
    """The file's content, unpacked if it is gzipped, whatever its name."""
    if isinstance(path, MemoryFile):
        if len(path.content) > max_bytes:
            raise too_large(path, max_bytes, " as text")
        return path.content
    try:
        status = Path(path).stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder. Give the path of a file.")
        if not stat.S_ISREG(status.st_mode):  # a pipe or a device may never end
            raise InputError(f"{path} is not a regular file. Save the data to a file first.")
        if status.st_size > max_bytes:
            raise too_large(str(path), max_bytes)
        data = Path(path).read_bytes()
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be opened: {reason}.") from None
    return _gunzip(data, str(path), max_bytes) if data.startswith(b"\x1f\x8b") else data


def _gunzip(data: bytes, source: str, max_bytes: int) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            unpacked = stream.read(max_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{source} is a damaged gzip file ({error}). Copy it again.") from None
    if len(unpacked) > max_bytes:
        raise too_large(source, max_bytes, " once unpacked")
    return unpacked


def read_text(
    path: str | Path,
    *,
    encoding: str | None = None,
    max_bytes: int = MAX_BYTES,
    notes: list[str] | None = None,
) -> str:
    """The file's text. See `read_bytes` and `decode`."""
    return decode(read_bytes(path, max_bytes=max_bytes), str(path), encoding, notes)


def decode(
    data: bytes, source: str, encoding: str | None = None, notes: list[str] | None = None
) -> str:
    """Text with plain newlines and no byte-order marks.

    A mark in the file outranks `encoding`. Without either, bytes that are not UTF-8 are read as
    Windows-1252, which can garble names but never numbers; a line in `notes` says so.
    """
    for magic, kind in _ARCHIVES.items():
        if data.startswith(magic):
            raise InputError(f"{source} is {kind}. Unpack it first; only gzip is read directly.")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise InputError(
            f"{source}: {known!r} is not a text encoding. Examples are utf-8, cp1252 and cp932."
        ) from None
    except UnicodeError as error:
        if known:
            raise InputError(
                f"{source} is not valid {known} (at byte {getattr(error, 'start', 0)}). "
                "Save it again as UTF-8."
            ) from None
        text = data.decode("cp1252", errors="replace")
        if notes is not None:
            notes.append(f"{source} is not UTF-8, so its names were read as Windows-1252.")
    text = text.rstrip("\x00\x1a")  # padding, and the end-of-file mark of DOS tools
    # Files that were joined carry a mark at each joint.
    text = text.replace("\ufeff", "")
    if "\r" in text:  # much quicker to find than a pair
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in text:  # the end mark of a C string, written out with its line
        text = text.replace("\x00\n", "\n")
    if (at := text.find("\x00")) >= 0:
        line = text.count("\n", 0, at) + 1
        raise InputError(
            f"{source} is not a text file: line {line} has a NUL byte. Check the path, or save it "
            "as UTF-8 text."
        )
    return text


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly Latin text in UTF-16 has a zero in every second byte."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 4, 8 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
