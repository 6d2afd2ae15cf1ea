"""What a table's titles, comments and legends say about its units and its zone."""

import re
from collections.abc import Sequence
from dataclasses import replace

from gridnest_data.names import plain
from gridnest_data.readers.zones import Zones, zones_in
from gridnest_data.units import Unit, unit_in_cell, unit_of, units_in_name


def units_in_remarks(remarks: Sequence[str], names: Sequence[str]) -> dict[str, tuple[Unit, ...]]:
    """What titles, comments and legends say of each of these columns, and under "" of all."""
    found: dict[str, list[Unit]] = {"": []}
    for remark in remarks:
        line = plain(remark[:2000]).lstrip("# ")
        if re.search(r"[)\]]:?[\s,]+[\d.]+$", line):
            continue  # a setting, such as `DC System Size (kW), 8`
        rest, lower = line, line.lower()
        for name in (name for name in names if name.lower() in lower):
            about = rf'(?i)(?<![\w(]){re.escape(name)}(?: (?:is |are )?in |"?[:=] ?"?|(?= ?[(\[]))'
            if match := re.search(about + r'((?:(?! and )[^,;"])+)', line):
                is_legend = match.start() == 0 or "unit" in lower
                said = [
                    replace(u, certain=u.certain and is_legend) for u in units_in_name(match[1])
                ]
                found.setdefault(name, []).extend(said)
                rest = rest.replace(match[0], "")
        found[""] += _units_of_all(rest)
    placed = {name: tuple(replace(u, place="remarks") for u in own) for name, own in found.items()}
    return {name: units for name, units in placed.items() if units}


def _units_of_all(line: str) -> list[Unit]:
    if match := re.match(
        r"(?i)(?:units?|einheit|unité)(?: of measure\w*)?[:=, ]+(\S*\w\S*)$", line
    ):
        return list(unit_in_cell(match[1], ""))
    if re.search(r"[:,]\s*-?[\d.]+$", line):
        return []
    pairs = re.findall(r"(?i)\b(?:in|units?:) ([^\s,;]+(?: per \w+)?)|[(\[]([^()\[\]]+)[)\]]", line)
    units = list(filter(None, (unit_of((word or inside).rstrip(".")) for word, inside in pairs)))
    is_meant = re.match(r"(?i)units?\b|(?:all )?(?:values|data|figures)(?: are)? in \S+$", line)
    return [replace(u, certain=u.certain and bool(is_meant) and len(units) == 1) for u in units]


def rating_in_remarks(remarks: Sequence[str]) -> float | None:
    """The plant's rating in MW, as PVGIS, PVWatts and renewables.ninja give it."""
    rating = r'(?i)(?:nominal power.*\(kwp\)|dc system size \(kw\)|"?\bcapacity"?(?=: "))[:,\s"]+'
    found = (re.search(rating + r"(\d+(?:[.,]\d+)?)", remark[:2000]) for remark in remarks)
    return next(
        (float(match[1].replace(",", ".")) / 1000 or None for match in found if match), None
    )


def zones_in_remarks(remarks: Sequence[str], column: str) -> Zones:
    """What titles and comments say of this column, or else of all times."""
    link = r"(?: (?:is|are|given|shown|expressed|reported|stated))*(?: in\b|\"?[:=]| ?(?=[(\[]))"
    subjects = (
        rf"(?<!\w){re.escape(column)}{link}",
        r"\b(?:time[ _]?zone|tz|zeitzone|utc[ _]offset)\b(?: is)?[\"':=, ]*",
        rf"(?:\b(?:times|time ?stamps?|dates|hours)|^\W*time)(?:{link}| are\b)",
    )
    for subject in subjects:
        pattern = re.compile(rf"(?i){subject}[ \"']*([^,;\"]+)")
        for remark in remarks:
            match = pattern.search(remark[:2000])
            # The time at which a report was made says nothing about its rows.
            if match and not re.search(r"\d[-/.]\d\d?[-/.]\d|(?<![-+\d])\d\d?:\d\d", match[1]):
                said = re.split(r"\. | and ", match[1].strip())[0]
                if zones := zones_in(
                    f"+{said}" if said[:1].isdigit() and "zone" in match[0].lower() else said
                ):
                    return zones
    return ()
