"""The dates and times in a table's columns, and the zone that they are in."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridnest_data.arrays import Floats, Ints
from gridnest_data.clock import (
    Times,
    moment_at,
    offsets_at_instants,
    offsets_on_clock,
    standard_offset,
)
from gridnest_data.names import quoted, stem
from gridnest_data.readers import dates
from gridnest_data.readers.cells import MISSING
from gridnest_data.readers.numbers import is_number
from gridnest_data.readers.remarks import zones_in_remarks
from gridnest_data.readers.table import Column, Table
from gridnest_data.readers.zones import Zones, zones_in

ZONE_NAMES = ("timezone", "tz", "zeitzone", "utcoffset", "gmtoffset", "tzoffset", "offset")


class Zoning(NamedTuple):
    """The zones that times without a UTC offset may be in, the likeliest first."""

    zones: tuple[str | None, ...] = (None,)
    reason: str = ""  # empty unless the file gives them

    def note(self, source: str, zone: str | None) -> list[str]:
        if zone is None or not self.reason:
            return []
        others = [other for other in self.zones if other and other != zone]
        hint = f" Set `timezone` if they are in {others[0]}." if others else ""
        return [f"{source}: its times are read as {zone}, {self.reason}.{hint}"]


NO_ZONE = Zoning()


def parse_stamps(table: Table, index: int) -> dates.Stamps:
    """The dates and times as they are written, with the cells that are neither marked."""
    sample = table.sample(index)
    stamps = None
    if sample and all(map(is_number, sample)) and not all(map(dates.is_date, sample)):
        stamps = dates.counted_stamps(table.numbers(index, blank=np.nan))
    if stamps is None:
        cells = table.cells(index)
        written = dates.Written(dates.with_year(cells) if lacks_year(table, index) else cells)
        stamps = written.stamps(_date_order(table, index, written))
    if (offset_s := _listed_offsets(table)) is not None:
        stamps = replace(
            stamps, offset_s=np.where(np.isnan(stamps.offset_s), offset_s, stamps.offset_s)
        )
    return stamps


def lacks_year(table: Table, index: int) -> bool:
    sample = table.sample(index)
    return bool(sample) and all(map(dates.lacks_year, sample))


def _date_order(table: Table, index: int, written: dates.Written) -> str:
    """As stated, or as the column shows, or as the publisher or the other columns have it."""
    if table.settings.date_order:
        return table.settings.date_order
    votes, doubtful = written.votes()
    if not votes.any() and doubtful is not None:
        publisher = table.publisher
        if publisher.date_order and re.fullmatch(publisher.marks[0], stem(table.columns[index])):
            return publisher.date_order
        for other in np.flatnonzero(~table.numeric).tolist():
            if other != index and any(map(dates.is_date, table.sample(other)[:3])):
                votes = votes + dates.Written(table.cells(other)).votes()[0]
    if votes.any() or doubtful is None:
        return "mdy" if votes[1] > votes[0] else "dmy"
    day = (dates.split(*dates.with_year(table.cells(index)[doubtful, None]).tolist()) or [""])[0]
    if "." in day:  # nobody puts the month first with dots
        return "dmy"
    readings = [moment_at(dates.day_of(day, order) or 0) for order in ("dmy", "mdy")]
    raise table.fault(
        doubtful,
        index,
        "could be {:%d %B} or {:%d %B}. Write year-month-day, or say which beside `file`: "
        "`date_order: dmy` or `date_order: mdy`".format(*readings),
    )


def checked_stamps(table: Table, index: int) -> dates.Stamps:
    """Like `parse_stamps`, but every cell must be a date, and all or none have an offset."""
    stamps = parse_stamps(table, index)
    problem = "is not a date, or not in the order of the others. Write it like 2024-01-31 18:00"
    table.require(~stamps.bad, index, problem)
    table.require(~np.isnan(stamps.day_s), index, "needs a date")
    zoned = ~np.isnan(stamps.offset_s)
    if zoned.any():
        table.require(zoned, index, "has no UTC offset, unlike other rows. Give all or none one")
    return stamps


def zone_column(table: Table) -> int | None:
    """A column that gives each row's zone. One called `offset` must look like it."""
    for index, name in enumerate(table.columns[:100]):
        sample = table.sample(index) if stem(name) in ZONE_NAMES else []
        if sample and (stem(name) != "offset" or all(":" in c and zones_in(c) for c in sample)):
            return index
    return None


def _zones_of_rows(table: Table, index: int) -> tuple[list[Zones], Ints]:
    texts, which = table.cells(index).distinct()
    signed = (re.sub(r"^(?=\d)", "+", text.replace(",", ".")) for text in texts)
    zones = [zones_in(text) for text in signed]
    known = [bool(own) or text.lower() in MISSING for own, text in zip(zones, texts, strict=True)]
    problem = "is not a time zone. Write it like UTC+01:00 or Europe/Oslo"
    table.require(np.array(known)[which], index, problem)
    return zones, which


def _listed_offsets(table: Table) -> Floats | None:
    """From a column of zones that differ between rows, such as EST and EDT."""
    if (index := zone_column(table)) is None:
        return None
    zones, which = _zones_of_rows(table, index)
    if len(set(filter(None, zones))) < 2:
        return None
    fixed = [next((zone for zone in own if zone.startswith("UTC")), None) for own in zones]
    known = [bool(zone) or not own for zone, own in zip(fixed, zones, strict=True)]
    problem = "is one of several zones. Give every time a UTC offset, or keep one zone with `where`"
    table.require(np.array(known)[which], index, problem)
    return np.array([standard_offset(zone) if zone else np.nan for zone in fixed])[which]


def zoning(table: Table, *columns: int) -> Zoning:
    """From the columns' headers or cells, a zone column, a remark, `timezone` or the publisher."""
    given, publisher = table.settings.timezone, table.publisher
    for zones, place in _statements(table, columns):
        if len(zones) > 1 and given and standard_offset(given) in map(standard_offset, zones):
            break  # which of them is meant
        if zones:
            return Zoning(zones, f"as {place} says")
    if publisher.zone == "UTC":
        return Zoning(("UTC",), f"as {publisher.name} writes them")
    if given is None and publisher.zone:
        return Zoning((publisher.zone, None), f"as {publisher.name} writes them")
    return Zoning((given,))


def _statements(table: Table, columns: tuple[int, ...]) -> list[tuple[Zones, str]]:
    found = []
    for index in columns:
        name = table.columns[index]
        found += [
            (zones_in(text), f"the header {quoted(text)}")
            for text in (name, *table.captions(index))
        ]
        marks = [re.search(r"[(\[]([\w/ ]+)[)\]]$", cell) for cell in table.sample(index)]
        if marks and all(marks):
            said = "/".join(sorted({mark[1] for mark in marks if mark}))
            found.append((zones_in(said), f"each cell of {quoted(name)}"))
    if (listing := zone_column(table)) is not None:
        zones = set(filter(None, _zones_of_rows(table, listing)[0]))
        if len(zones) == 1:
            found.append((zones.pop(), f"the column {quoted(table.columns[listing])}"))
    found += [(zones_in_remarks(table.remarks, table.columns[c]), "a remark") for c in columns]
    return found


def on_local_clock(table: Table, stamps: dates.Stamps, *columns: int) -> Times:
    """The times on the clock of `timezone`, or else on their own. A skipped time becomes NaN."""
    clock_s, offset_s = stamps.clock_s, stamps.offset_s
    bare = np.isnan(offset_s) & ~np.isnan(clock_s)
    stated = zoning(table, *columns) if bare.any() else NO_ZONE
    zone = stated.zones[0]
    table.notes += [note for note in stated.note(table.source, zone) if note not in table.notes]
    if zone is not None:
        offset_s = np.where(bare, offsets_on_clock(zone, clock_s), offset_s)
    if (zone := table.settings.timezone or zone) is None:
        return Times(clock_s, offset_s)
    instant_s = clock_s - offset_s
    offset_s = offsets_at_instants(zone, instant_s)
    return Times(instant_s + offset_s, offset_s, zone)


def read_times(table: Table, column: Column) -> Times:
    index = table.index(column)
    if lacks_year(table, index):
        raise table.fault(0, index, "has no year. Write it like 2024-01-31 18:00")
    times = on_local_clock(table, checked_stamps(table, index), index)
    problem = f"does not exist in {times.zone}: the clocks went forward. Check `timezone`"
    table.require(~np.isnan(times.clock_s), index, problem)
    return times
