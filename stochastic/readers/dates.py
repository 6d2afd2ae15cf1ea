"""Dates and times of day as people write them. Times are seconds since 1970 on the wall clock."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np

from stochastic.arrays import Bools, Floats, Texts
from stochastic.clock import DAY_S, HOUR_S
from stochastic.readers.cells import MISSING

_MONTH_NAMES = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september sept septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember desember décembre diciembre",
)
MONTHS = {
    spelling: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for spelling in (name, name[:3])
    if spelling != "jui"
}
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
_ZONE_HOURS |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7}
_ZONE_HOURS |= {"mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "jst": 9}

_WORD = r"[^\W\d_]{3,10}"
_YEAR = r"(?:\d{4}|\d\d)"
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?("
    r"\d{4}[-/.年] ?\d\d?[-/.月] ?\d\d?[日.]?"
    rf"|\d\d?[-/.] ?\d\d?[-/.] ?{_YEAR}"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?{_WORD}\.?,?[-/ ]?{_YEAR}"
    rf"|{_WORD}\.?[-/ ]\d\d?(?:st|nd|rd|th)?(?:, ?|[-/ ]){_YEAR}"
    rf"|\d{{4}}[-/ ]{_WORD}[-/ ]\d\d?"
    r"|(?:19|20)\d{6}(?=\D|$|(?:\d\d){1,3}$)"
    r")(?:(?:t|_|:|,? (?:at |- )?|(?<=\d{8}))(.+))?"
)
_TIME = re.compile(
    r"(?:(\d\d?)(?:[:.h](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?)?|(\d\d)(\d\d)(\d\d)?)"
    r" ?(?:([ap])\.?m\.?)?(?: ?(?:uhr|h|dst))?"
    r" ?([a-z]{1,4})? ?(?:([+-])(\d\d?)(?::?(\d\d))?)?(?: ?[(\[][\w/ ]+[)\]])?"
)
# An interval such as `00:00 - 00:15` stands for its start. A bare hyphen would be a UTC offset.
_INTERVAL = re.compile(
    r"(.*?\d:\d\d\S*(?: [ap]m)?(?: \(\w+\))?)(?: [-–] | to |–)"
    r"(?:[-\d/.]+[ t])?\d\d?:\d\d[-+:\dz]*(?: ?[a-z]{2,4})?(?: \(\w+\))?"
)
_HYPHENATED = re.compile(r"(?<![\d:])(\d\d?):(\d\d)-(\d\d?):(\d\d)$")
_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True, eq=False)
class Stamps:
    """A parsed column. An empty or unreadable cell has NaN for its day."""

    day_s: Floats  # midnight
    time_s: Floats  # since midnight, up to 24:00; NaN if the cell is a bare date
    offset_s: Floats  # from UTC; NaN if the cell gives none
    bad: Bools

    @property
    def clock_s(self) -> Floats:
        return self.day_s + np.nan_to_num(self.time_s)


def _tidy(text: str) -> str:
    text = " ".join(text[:200].lower().replace("−", "-").split())
    interval = _INTERVAL.fullmatch(text) if len(text) > 10 else None
    return interval[1] if interval else text


def spaced_intervals(cells: Texts) -> Texts:
    """Writes `05:00-06:00` as `05:00 - 06:00` if the column shows that it is no UTC offset.

    Intervals move on together with their starts, and offsets do not.
    """
    if not any(_HYPHENATED.search(text) for text in cells[:3].tolist()):
        return cells
    texts = cells.tolist()
    parts = np.array([m.groups() for m in map(_HYPHENATED.search, texts) if m], dtype=int)
    start, end = 60 * parts[:, 0] + parts[:, 1], 60 * parts[:, 2] + parts[:, 3]
    length = (end - start) % 1440
    usual = length == np.bincount(length).argmax()
    if 2 * usual.sum() <= len(usual) or not np.ptp(end[usual]):
        return cells
    return np.array([_HYPHENATED.sub(r"\1:\2 - \3:\4", text) for text in texts], cells.dtype)


def split(text: str) -> tuple[str, str] | None:
    """The date part and the time part, if `text` has the shape of a date."""
    match = _STAMP.fullmatch(_tidy(text))
    return (match[1], match[2] or "") if match else None


@lru_cache(maxsize=4096)
def time_of_day(text: str) -> tuple[float, float] | None:
    """Seconds since midnight and the UTC offset in seconds (NaN if none), or None."""
    match = _TIME.fullmatch(_tidy(text))
    if not match:
        return None
    hour, minute = int(match[1] or match[4]), int(match[2] or match[5] or 0)
    second = round(float((match[3] or match[6] or "0").replace(",", ".")))
    half, zone, sign, hours, minutes = match.groups()[6:]
    if half and not 1 <= hour <= 12:
        return None
    if half:
        hour = hour % 12 + 12 * (half == "p")
    seconds = hour * HOUR_S + minute * 60 + second
    if minute > 59 or second > 60 or seconds > DAY_S or (zone and zone not in _ZONE_HOURS):
        return None
    if not sign:
        return seconds, _ZONE_HOURS[zone] * HOUR_S if zone else np.nan
    if int(hours) > 14 or int(minutes or 0) > 59:
        return None
    return seconds, int(sign + "1") * (int(hours) * HOUR_S + int(minutes or 0) * 60)


def midnight(year: int, month: int, day: int) -> float | None:
    try:
        ordinal = date(year, month, day).toordinal()
    except (ValueError, OverflowError):
        return None
    return (ordinal - _EPOCH) * DAY_S if 1800 <= year <= 2400 else None


@lru_cache(maxsize=4096)
def day_of(text: str, order: str) -> float | None:
    """Midnight of a date part. `order` decides only what the spelling leaves open."""
    parts = re.findall(r"\d+", text)
    month = next((MONTHS[word] for word in re.findall(_WORD, text) if word in MONTHS), None)
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    elif len(parts) == 2:
        if month is None:
            return None
        parts.insert(1, str(month))
        order = "ymd" if order == "ymd" else "dmy"
    if len(parts[0]) == 4:
        order = "ymd"
    elif order == "ymd" and len(parts[2]) == 4:
        order = "dmy" if month else ""
    if not order:
        return None
    year, month, day = (int(parts[order.index(letter)]) for letter in "ymd")
    if len(parts[order.index("y")]) <= 2:
        year += 2000 if year < 70 else 1900
    return midnight(year, month, day)


def is_date(text: str) -> bool:
    parts = split(text)
    if parts is None or (parts[1] and time_of_day(parts[1]) is None):
        return False
    return any(day_of(parts[0], order) is not None for order in ("dmy", "mdy"))


def is_time(text: str) -> bool:
    """Whether this is a time of day and no plain number."""
    return bool(re.search(r"\d:\d|\d ?[apAP]\.?[mM]", text)) and time_of_day(text) is not None


def shown_order(cells: Iterable[str]) -> tuple[str | None, str | None]:
    """The order that most telling dates have, and a cell that could be read both ways."""
    votes, doubtful = {"dmy": 0, "mdy": 0}, None
    for text in cells:
        parts = split(text)
        if parts is None:
            continue
        days = {order: day_of(parts[0], order) for order in votes}
        possible = [order for order, day in days.items() if day is not None]
        if len(possible) == 1:
            votes[possible[0]] += 1
        elif days["dmy"] != days["mdy"] and doubtful is None:
            doubtful = text
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None, doubtful


def parse_stamps(cells: Texts, order: str) -> Stamps:
    texts = cells.tolist()
    known = {text: _stamp(text, order) for text in set(texts)}
    day_s, time_s, offset_s, bad = np.array([known[t] for t in texts], float).reshape(-1, 4).T
    return Stamps(day_s, time_s, offset_s, bad > 0)


def _stamp(text: str, order: str) -> tuple[float, float, float, bool]:
    parts = split(text)
    if parts is not None:
        day = day_of(parts[0], order)
        time = time_of_day(parts[1]) if parts[1] else (np.nan, np.nan)
        if day is not None and time is not None:
            return day, *time, False
    return np.nan, np.nan, np.nan, text.lower() not in MISSING


def counted_stamps(values: Floats) -> Stamps | None:
    """Excel's day numbers, or Unix seconds or milliseconds, if the values lie in such a range."""
    known = values[~np.isnan(values)]
    for low, high, unit_s, origin, offset_s in (
        (2e4, 8e4, DAY_S, 25569, np.nan),
        (3e8, 5e9, 1, 0, 0.0),
        (3e11, 5e12, 1e-3, 0, 0.0),
    ):
        if len(known) and low <= known.min() and known.max() <= high:
            days, time_s = np.divmod(np.round((values - origin) * unit_s), DAY_S)
            offsets = np.full(len(values), offset_s)
            return Stamps(days * DAY_S, time_s, offsets, np.zeros(len(values), dtype=bool))
    return None
