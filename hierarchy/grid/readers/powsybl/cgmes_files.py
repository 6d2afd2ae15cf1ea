"""Checks the XML files of a CGMES model, and packs them anew for PowSyBl."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from urllib.parse import unquote_plus
from xml.parsers import expat

from gridnest_data.readers.text import MAX_BYTES, read_bytes, too_large
from hierarchy.errors import InputError

MAX_FILES = 1000
MAX_NESTING = 32
SUFFIXES = (".xml", ".zip")

_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns# "
# What carries power. PowSyBl passes over one that it cannot place, so each is looked for after.
_EQUIPMENT = {
    *("ACLineSegment", "SeriesCompensator", "EquivalentBranch", "PowerTransformer"),
    *("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply", "EnergySource"),
    *("SynchronousMachine", "AsynchronousMachine", "ExternalNetworkInjection", "EquivalentShunt"),
    *("LinearShuntCompensator", "NonlinearShuntCompensator", "StaticVarCompensator"),
    *("PowerElectronicsConnection", "VsConverter", "CsConverter"),
}
_NOT_APPLIED = {
    "EnergyConsumer.LoadResponse": "loads are taken as constant power, whatever their response.",
    "SvInjection": "the mismatches of its saved solution (SvInjection) are not counted as load.",
    "GeneratingUnit.variableCost": "its generating units' costs are not applied. State a `price`.",
}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError)


@dataclass
class Contents:
    packed: bytes = b""
    profiles: set[str] = field(default_factory=set)  # those of EQ and SSH that it has
    equipment: dict[str, str] = field(default_factory=dict)  # the class of each id
    angle_references: list[str] = field(default_factory=list)
    notes: dict[str, None] = field(default_factory=dict)  # in order, each once
    skipped: list[str] = field(default_factory=list)


def plain_id(text: str) -> str:
    return unquote_plus(text).removeprefix("urn:uuid:").lstrip("#_")


def checked_files(path: Path, label: str) -> Contents:
    """`path` is a zip archive or a folder. Either may hold zip archives of single profiles."""
    contents, packed, names = Contents(), io.BytesIO(), set()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in _Unpacker(label, contents.skipped).files(path):
            _scan(data, f"{label}, {name}", contents)
            # PowSyBl tells the profiles apart by their names.
            safe = re.sub(r"[^A-Za-z0-9_-]", "_", name[:-4])[-200:] + ".xml"
            if safe in names:
                raise InputError(f"{label}: holds {name} twice. Keep the files of one model.")
            names.add(safe)
            archive.writestr(safe, data)
    contents.packed = packed.getvalue()
    return contents


class _Unpacker:
    """Holds all files together to the limits, whatever sizes an archive claims."""

    def __init__(self, label: str, skipped: list[str]) -> None:
        self._label, self._skipped = label, skipped
        self._bytes = self._files = 0

    def files(self, path: Path) -> Iterator[tuple[str, bytes]]:
        if not path.is_dir():
            yield from self._members(read_bytes(path), depth=0)
            return
        for file in sorted(path.iterdir()):
            if self._is_wanted(file.name):
                yield from self._unpacked(file.name, read_bytes(file), depth=1)

    def _members(self, data: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        if data.count(b"PK\x01\x02") > 2 * MAX_FILES:  # before the whole list is built
            raise self._too_many()
        try:
            archive = zipfile.ZipFile(io.BytesIO(data))
            for member in archive.infolist():
                name = PurePosixPath(member.filename.replace("\\", "/")).name
                if member.is_dir() or not self._is_wanted(name):
                    continue
                # Python unpacks the other methods without a bound.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise ValueError(f"{name} is not compressed by Deflate")
                if member.file_size > MAX_BYTES - self._bytes:
                    raise too_large(self._label, MAX_BYTES, " once unpacked")
                with archive.open(member) as stream:
                    yield from self._unpacked(name, stream.read(member.file_size), depth + 1)
        except InputError:
            raise
        except (*_DAMAGE, RuntimeError) as error:
            reason = "it needs a password" if "password" in str(error) else error
            raise InputError(
                f"{self._label}: cannot be unpacked ({reason}). Pack its XML files again as a "
                "plain zip archive."
            ) from None

    def _unpacked(self, name: str, data: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        self._bytes += len(data)
        if self._bytes > MAX_BYTES:
            raise too_large(self._label, MAX_BYTES, " once unpacked")
        if name.lower().endswith(".xml"):
            yield name, data
        elif depth > 1:
            raise InputError(f"{self._label}: {name} is inside two other archives. Unpack those.")
        else:
            yield from self._members(data, depth)

    def _is_wanted(self, name: str) -> bool:
        self._files += 1
        if self._files > MAX_FILES:
            raise self._too_many()
        if name.startswith("."):  # as macOS adds
            return False
        if not (is_wanted := name.lower().endswith(SUFFIXES)):
            self._skipped.append(name)
        return is_wanted

    def _too_many(self) -> InputError:
        return InputError(
            f"{self._label}: holds more than the limit of {MAX_FILES:,} files. Keep those of one "
            "model."
        )


def _scan(data: bytes, source: str, contents: Contents) -> None:
    parser, depth = expat.ParserCreate(namespace_separator=" "), 0

    def refuse(problem: str) -> None:
        raise InputError(f"{source}, line {parser.CurrentLineNumber}: {problem}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        name = tag.rpartition(" ")[2]
        if depth == 1 and tag != f"{_RDF}RDF":
            refuse(f"<{name[:40]}> begins no CGMES file. Remove the file.")
        elif depth > MAX_NESTING:
            refuse(f"it nests deeper than the limit of {MAX_NESTING}. Export the model again.")
        elif name in _EQUIPMENT and f"{_RDF}ID" in attributes:
            contents.equipment[plain_id(attributes[f"{_RDF}ID"])] = name
        elif name == "TopologicalIsland.AngleRefTopologicalNode":
            contents.angle_references.append(plain_id(attributes.get(f"{_RDF}resource", "")))
        elif name in _NOT_APPLIED:
            contents.notes[_NOT_APPLIED[name]] = None
        elif name == "Model.profile":
            pieces: list[str] = []
            parser.CharacterDataHandler = pieces.append
            profiles.append(pieces)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        parser.CharacterDataHandler = None

    profiles: list[list[str]] = []
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.StartDoctypeDeclHandler = lambda *_: refuse(
        "a DOCTYPE can open other files or grow without end, so it is refused. Export the model "
        "without one."
    )
    try:
        parser.Parse(data, True)
    except InputError:
        raise
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(f"{source}: is not valid XML ({error}). Export it again.") from None
    stated = " ".join("".join(pieces) for pieces in profiles)
    for profile, pattern in (("EQ", "EquipmentCore|CoreEquipment"), ("SSH", "SteadyStateHyp")):
        if re.search(pattern, stated):
            contents.profiles.add(profile)
