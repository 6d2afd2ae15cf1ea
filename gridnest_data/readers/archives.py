"""Tables that come zipped, as the system operators publish them."""

import io
import zipfile
from pathlib import PurePosixPath

from gridnest_data.errors import InputError
from gridnest_data.names import listed
from gridnest_data.readers.text import MAX_BYTES, decode, too_large

ZIP = b"PK\x03\x04"


def unzipped(data: bytes, source: str, encoding: str | None, notes: list[str]) -> bytes | str:
    """The only table in a zip archive, or the text of several with one header. Else `data`."""
    if not data.startswith(ZIP):
        return data
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = [part for part in archive.infolist() if _is_table(part.filename)]
            if not parts or "[Content_Types].xml" in archive.namelist():
                return data
            if sum(part.file_size for part in parts) > MAX_BYTES:
                raise too_large(source, MAX_BYTES, " once unpacked")
            contents = {part.filename: archive.read(part) for part in parts}
    except InputError:
        raise
    except Exception:  # zipfile fails in many ways; the workbook reader names the damage
        return data
    names = sorted(contents)
    if len(names) == 1:
        return contents[names[0]]
    texts = [decode(contents[name], f"{source}, {name}", encoding, notes) for name in names]
    headers, _, bodies = zip(*(text.partition("\n") for text in texts), strict=True)
    if len(set(headers)) > 1:
        raise InputError(
            f"{source} holds {listed(names, 4)}, whose first lines differ. Unpack it, and name "
            "the file that the study needs."
        )
    notes.append(
        f"{source}: its {len(names):,} files were read as one, and lines count through them."
    )
    return "\n".join([headers[0], *(body.rstrip("\n") for body in bodies)])


def _is_table(name: str) -> bool:
    path = PurePosixPath(name.lower())
    is_aside = path.name.startswith((".", "readme", "licen"))
    return path.suffix in (".csv", ".tsv", ".txt", ".xlsx", ".xls") and not is_aside
