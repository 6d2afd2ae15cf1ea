"""Which columns of a table give the time."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridnest_data.names import key, stem
from gridnest_data.readers import dates
from gridnest_data.readers.numbers import is_number, number
from gridnest_data.readers.settings import SeriesFile
from gridnest_data.readers.table import Table
from gridnest_data.readers.table_times import (
    lacks_year,
    zone_column,
)
from gridnest_data.units import temperature_scales

_ROLE_NAMES = {
    "stamp": "time date datetime timestamp snapshot datum zeit zeitstempel utc mtu epoch unixtime",
    "year": "year yr yyyy jahr",
    "month": "month mo mm monat",
    "day": "day dy dd tag",
    "hour": "hour hours hr h hh he hb hourending hourbeginning hourofday deliveryhour oprhr "
    "stunde heure hora",
    "minute": "minute minutes",
    "period": "period settlementperiod tradingperiod interval deliveryinterval slot",
    "step": "step timestep t index k",
    "calendar": "weekday dayofweek week dayofyear doy",
}
_ROLES = {name: role for role, names in _ROLE_NAMES.items() for name in names.split()}
TIME_NAMES = tuple(_ROLES)
_ENDING = re.compile(
    r"(?<![a-z])(end|ending|ende|he|to|bis|until)(?![a-z])|(hour|time|interval)end"
)
_ASIDE = re.compile("publish|creat|update|modifi|issue|revis|download")  # about the file itself


@dataclass(frozen=True)
class TimeColumns:
    roles: dict[str, int]  # the column that plays each role; `date` and `clock` go by content
    unused: tuple[int, ...]  # further columns of dates and times
    other_dates: tuple[int, ...]  # those of them that hold dates

    @property
    def all(self) -> set[int]:
        return {*self.roles.values(), *self.unused}


def _mostly(test: Callable[[str], object], sample: list[str]) -> bool:
    """The count stops once either side has its majority."""
    votes = [0, 0]
    for cell in sample:
        votes[bool(test(cell))] += 1
        if 2 * max(votes) > len(sample):
            break
    return 2 * votes[1] > len(sample)


def _role(table: Table, column: int, stated: bool) -> str | None:
    name = table.columns[column]
    role = _ROLES.get(stem(name))
    timely = stated or role == "stamp" or re.search("date|time|utc", key(name))
    if table.numeric[column] and not (role or timely or column == 0 or name == "min"):
        return None
    sample = table.sample(column)
    numeric = _mostly(is_number, sample)
    if lacks_year(table, column):
        return "date"
    if _mostly(dates.split, sample) and (timely or role or not numeric):
        return "date"
    if _mostly(dates.is_time, sample):
        return "clock"
    if not sample:
        return None
    if numeric and timely:
        values = [number(c, ".") or number(c, ",") or 0.0 for c in sample if is_number(c)]
        is_compact = "date" in key(name) and all(19e6 < value < 21e6 for value in values)
        if is_compact or dates.counted_stamps(np.array(values)):
            return "date"
    if role == "stamp" or (stated and role is None):
        hours = re.search(r"[(\[](h|hours?)[)\]]", name.lower())
        return "date" if not numeric else "hour" if hours else "step"
    if name == "min" and numeric and table.find("hour", "hr") is not None:
        return "minute"
    # Short names such as `T` and `H` are also used for measurements.
    if role and len(key(name)) == 1 and not all(cell.isdigit() for cell in sample):
        return None
    if stem(name) == "t" and temperature_scales(name):
        return None
    if column == 0 and not table.named[0] and len(table.columns) > 1 and numeric:
        counts = np.diff(table.parse_numbers(0)[0])
        return "step" if (counts == 1).all() else None
    return role


def find_time_columns(table: Table, settings: SeriesFile) -> TimeColumns:
    chosen = {table.find(name) for name in settings.column or ()}
    stated = [table.index(name) for name in settings.time or ()]
    found: dict[str, list[int]] = {}
    for column in range(len(table.columns)):
        if column not in chosen and (role := _role(table, column, column in stated)):
            found.setdefault(role, []).append(column)

    aside = [
        c
        for c in found.get("date", ())
        if _ASIDE.search(key(table.columns[c])) or stem(table.columns[c]) in table.publisher.ignored
    ]
    if len(aside) == len(found.get("date", ())) and "day" not in found:
        aside = []

    def preference(column: int) -> tuple[bool, bool]:
        parts = [dates.split(cell) for cell in table.sample(column)]
        timed = any(part and part[1].strip("0:") for part in parts)
        return not timed, marks_end(table.columns[column])

    roles = {
        role: min(usable, key=preference)
        for role, columns in found.items()
        if (usable := [c for c in columns if c in stated or not (stated or c in aside)])
    }
    if stated and "step" in roles and "hour" in roles:  # such as the quarter of the hour
        roles.setdefault("period", roles.pop("step"))
    unused = [c for columns in found.values() for c in columns if c not in roles.values()]
    if (zones := zone_column(table)) is not None and zones not in chosen:
        unused.append(zones)
    return TimeColumns(roles, tuple(unused), tuple(c for c in found.get("date", ()) if c in unused))


def marks_end(name: str) -> bool:
    return bool(_ENDING.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
