"""The records of a PSS/E RAW file of versions 32 to 35, as tables whose rows know their line."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any

import numpy as np

from hierarchy.errors import InputError
from hierarchy.grid.readers.findings import Findings
from hierarchy.grid.readers.table import Table

VERSIONS = (32, 33, 34, 35)
MAX_LINES = 2_000_000
_MOST_FIELDS = 64  # no record has more, so the rest of a line is not read

# The fields of each line of a record, with their defaults. `_` is a field that is not used, `_3`
# is three of them, and `@34` marks a field that came with version 34.
_WINDING = "WINDV#=nan NOMV#=0 ANG#=0 RATE#=0 _2 _9@34 COD#=0 _ _@35 _5 TAB#=0"
_SECTIONS = {
    "bus": ["I _ BASKV=0 IDE=1 AREA=1 _2 VM=1 VA=0 NVHI=1.1 NVLO=0.9"],
    "load": ["I ID STAT=1 _2 PL=0 QL=0 IP=0 IQ=0 YP=0 YQ=0 _3 DGENP=0@34 DGENQ=0@34 DGENM=0@34"],
    "fixed shunt": ["I ID STAT=1 GL=0 BL=0"],
    "generator": [
        "I ID PG=0 QG=0 QT=9999 QB=-9999 VS=1 IREG=0 _@35 _6 STAT=1 _ PT=9999 PB=-9999 _@35 _8 "
        "WMOD=0"
    ],
    "branch": ["I J ID R=0 X B=0 _@34 RATE=0 _2 _9@34 GI=0 BI=0 GJ=0 BJ=0 STAT=1"],
    "switching device": ["I J ID X=0.0001 RATE=0 _11 STAT=1"],
    "transformer": [
        "I J K=0 ID CW=1 CZ=1 CM=1 MAG1=0 MAG2=0 _2 STAT=1",
        "R12=0 X12 SBASE12=nan R23=0 X23=nan SBASE23=nan R31=0 X31=nan SBASE31=nan",
        *(_WINDING.replace("#", side) for side in "123"),
    ],
    "area": [""],
    "two-terminal DC line": ["_ STAT=0", "", ""],
    "VSC DC line": ["_ STAT=1", "", ""],
    "impedance correction": [""],
    "multi-terminal DC line": ["_ NCONV NDCBS NDCLN STAT=0"],
    "multi-section line": [""],
    "zone": [""],
    "inter-area transfer": [""],
    "owner": [""],
    "FACTS device": ["_3 STAT=1"],
    "switched shunt": ["I ID@35 _2 STAT=1 _3 _@35 _2 BINIT=0"],
    "GNE device": [""],
    "induction machine": ["I ID STAT=1"],
    "substation": [""],
}
_SPEC = re.compile(r"([A-Z]\w*|_)(\d*)(?:=([^@ ]+))?(?:@(\d+))?")
_NUMBER = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eEdD][-+]?\d++)?", re.ASCII)
_FIELD = re.compile(
    r"""[ \t]*+((?:'.*?'|".*?")(?=[\s,/]|$)|[^\s,/'"]*+(?=[\s,/]|$))\s*+(,?)""", re.ASCII
)


@dataclass(frozen=True)
class Records:
    base_mva: float
    tables: dict[str, Table]  # a row is named by its line, and has its id in the column ID


def read_records(text: str, findings: Findings) -> Records:
    if not text.strip():
        raise InputError(f"{findings.source}: is empty. Save it again.")
    if text.count("\n") > MAX_LINES:
        raise InputError(
            f"{findings.source}: has more than the limit of {MAX_LINES:,} lines. Keep only the "
            "part that the study needs."
        )
    lines = _Lines(text, findings.source)
    header = lines.values(lines.take() or [], _fields("IC=0 SBASE=100 REV=0", 33))
    change, base_mva, version = header.values()
    if version not in VERSIONS:
        stated = f"is of version {version:g}" if version else "states no version in its third field"
        raise lines.fault(
            f"the file {stated}, and versions {VERSIONS[0]} to {VERSIONS[-1]} are read. Save it as "
            "one of those, or convert it with MATPOWER's psse2mpc."
        )
    if change or not base_mva > 0:
        raise lines.fault("it must begin with IC = 0, for a whole case, and a positive SBASE.")
    lines.skip_titles()
    if version >= 34:
        lines.skip_options()
    tables = {}
    for kind, layout in _SECTIONS.items():
        specs = [_fields(line, version) for line in layout]
        is_absent = kind == "switching device" and (version < 34 or lines.announces("TRANSF"))
        rows = [] if is_absent else list(_rows(lines, kind, specs))
        numbers = np.array([number for number, _ in rows], dtype=int)
        columns = {
            name: np.array(
                [row.get(name, default) for _, row in rows], str if name == "ID" else float
            )
            for line in layout
            for name, default in _fields(line, VERSIONS[-1])
            if name != "_"
        }
        tables[kind] = Table(f"{kind} on line", numbers.astype(str), numbers, columns, findings)
    return Records(base_mva, tables)


def _fields(layout: str, version: float) -> list[tuple[str, Any]]:
    """Each field's name and its default, which is None if it must be given."""
    found: list[tuple[str, Any]] = []
    for name, count, default, since in _SPEC.findall(layout):
        if version >= int(since or 0):
            value = "1" if name == "ID" else float(default) if default else None
            found += [(name, value)] * int(count or 1)
    return found


def _rows(
    lines: "_Lines", kind: str, specs: list[list[tuple[str, Any]]]
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each record of one section, with its first line."""
    may_end = list(_SECTIONS).index(kind) > list(_SECTIONS).index("switched shunt")
    while (fields := lines.take()) is not None:
        # A table of corrections may go on in a line that begins with 0.
        if fields[0] == "0" and (kind != "impedance correction" or not any(fields[1:])):
            return
        number, row = lines.number, lines.values(fields, specs[0])
        rest = specs[1:]
        if kind == "transformer" and not row["K"]:
            rest = [*specs[1:3], specs[3][:2]]
        count = sum(row.get(key, 0) for key in ("NCONV", "NDCBS", "NDCLN"))
        for spec in chain(rest, repeat([], int(min(count, 1e9)))):
            if (fields := lines.take()) is None:
                raise lines.fault(f"the file ends inside a {kind} record. Copy it again.")
            row |= lines.values(fields, spec)
        yield number, row
    if not (lines.has_quit or may_end):
        raise lines.fault(f"the file ends in its {kind} data, without a Q. Copy it again.")


class _Lines:
    def __init__(self, text: str, source: str) -> None:
        self._lines, self._source = text.split("\n"), source
        self.number, self.has_quit = 0, False

    def fault(self, problem: str) -> InputError:
        return InputError(f"{self._source}, line {self.number}: {problem}")

    def take(self) -> list[str] | None:
        """The fields of the next line that has any. None after a Q, or the last line."""
        while not self.has_quit and self.number < len(self._lines):
            line = self._lines[self.number].strip()
            self.number += 1
            if not line or line.startswith(("@!", "/")):
                continue
            fields: list[str] = []
            position = 0
            while position < len(line) and line[position] != "/" and len(fields) < _MOST_FIELDS:
                if not (match := _FIELD.match(line, position)):
                    raise self.fault(
                        f"a quote is not closed in `{line[position:][:40]}`. Close it."
                    )
                fields.append(match[1])
                position = match.end()
            self.has_quit = fields[0] in ("Q", "q")
            if not self.has_quit:
                return fields
        return None

    def values(self, fields: list[str], spec: list[tuple[str, Any]]) -> dict[str, Any]:
        row = {}
        for (name, default), text in zip(spec, chain(fields, repeat("")), strict=False):
            if name == "ID":
                row[name] = text.strip("'\" ").upper() or default
            elif name != "_":
                row[name] = self._number(name, text, default)
        return row

    def skip_titles(self) -> None:
        self.number += 2

    def skip_options(self) -> None:
        """The system-wide data, which some files leave out with its closing 0."""
        start, fields = self.number, self.take()
        if fields and fields[0].isdecimal() and fields[0] != "0":
            self.number = start
            return
        while fields and fields[0] != "0":
            fields = self.take()

    def announces(self, section: str) -> bool:
        """Whether the comment that closed the last section names this one as the next."""
        return f"BEGIN {section}" in self._lines[self.number - 1].upper()

    def _number(self, name: str, text: str, default: float | None) -> float:
        if not text and default is not None:
            return default
        if (
            not _NUMBER.fullmatch(text)
            or not abs(value := float(text.upper().replace("D", "E"))) < 1e30
        ):
            raise self.fault(
                f"{name} is `{text[:40]}` and must be a number. Look for a missing field, a "
                "decimal comma, or a wrong version in the first line."
            )
        return value
