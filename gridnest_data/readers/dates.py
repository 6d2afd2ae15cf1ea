"""Dates and times of day as people write them. Times are seconds since 1970 on the wall clock."""

import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np

from gridnest_data.arrays import Bools, Floats, Ints
from gridnest_data.clock import DAY_S, HOUR_S, LEAP_YEAR
from gridnest_data.readers.cells import MISSING
from gridnest_data.readers.numbers import Figures
from gridnest_data.readers.spans import LONGEST, Spans, groups, shapes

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
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
ZONE_HOURS |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7}
ZONE_HOURS |= {"mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "jst": 9}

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
    r"(.*?\d:\d\d\S*(?: [ap]m)?(?: \([\w/]+\))?)(?: [-–] | to |–)"
    r"(?:[-\d/.]+[ t])?\d\d?:\d\d[-+:\dz]*(?: ?[a-z]{2,4})?(?: \([\w/]+\))?"
)
_HYPHENATED = re.compile(r"(?<![\d:])(\d\d?):(\d\d)-(\d\d?):(\d\d)$")
_YEARLESS = re.compile(
    rf"(?i)^(\d\d?([-/.])\d\d?\.?|{_WORD} \d\d?|\d\d?[- ]{_WORD})(?:,? +|t)(?=\d\d?:\d\d)"
)
_DIGITS = re.compile(r"\d+")
_SECONDS = re.compile(r"\d\d?:\d\d:(\d\d(?:\.\d+)?)(?![\d,])")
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


def spaced_intervals(cells: Spans) -> Spans:
    """Writes `05:00-06:00` as `05:00 - 06:00` if the column shows that it is no UTC offset.

    Intervals move on together with their starts, and offsets do not.
    """
    texts = cells[:: 1 + len(cells) // 200].tolist() + cells[:24].tolist()
    if not any(map(_HYPHENATED.search, cells[:3].tolist())):
        return cells
    parts = np.array([m.groups() for m in map(_HYPHENATED.search, texts) if m], dtype=int)
    start, end = 60 * parts[:, 0] + parts[:, 1], 60 * parts[:, 2] + parts[:, 3]
    length = (end - start) % 1440
    usual = length == np.bincount(length).argmax()
    if 2 * usual.sum() <= len(usual) or not np.ptp(end[usual]):
        return cells
    texts, which = cells.distinct()
    return Spans.of([_HYPHENATED.sub(r"\1:\2 - \3:\4", text) for text in texts])[which]


def with_year(cells: Spans) -> Spans:
    """Writes a leap year into dates that have none, as in a typical year."""
    texts, which = cells.distinct()

    def dated(match: re.Match[str]) -> str:
        mark = match[2] or " "
        return f"{match[1].rstrip(mark)}{mark}{LEAP_YEAR} "

    return Spans.of([_YEARLESS.sub(dated, text) for text in texts])[which]


def lacks_year(text: str) -> bool:
    return bool(_YEARLESS.match(text))


@lru_cache(maxsize=4096)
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
    if minute > 59 or second > 60 or seconds > DAY_S or (zone and zone not in ZONE_HOURS):
        return None
    if not sign:
        return seconds, ZONE_HOURS[zone] * HOUR_S if zone else np.nan
    if int(hours) > 14 or int(minutes or 0) > 59:
        return None
    return seconds, int(sign + "1") * (int(hours) * HOUR_S + int(minutes or 0) * 60)


def midnight(year: int, month: int, day: int) -> float | None:
    if month > 12:  # as in half the dates that are tried in both orders
        return None
    try:
        ordinal = date(year, month, day).toordinal()
    except (ValueError, OverflowError):
        return None
    return (ordinal - _EPOCH) * DAY_S if 1800 <= year <= 2400 else None


@lru_cache(maxsize=4096)
def day_of(text: str, order: str) -> float | None:
    """Midnight of a date part. `order` decides only what the spelling leaves open."""
    parts, month = _DIGITS.findall(text), None
    if len(parts) == 1:
        if not text.startswith(("19", "20")):
            return None
        parts = [text[:4], text[4:6], text[6:]]
    elif len(parts) == 2:
        month = next((MONTHS[word] for word in re.findall(_WORD, text) if word in MONTHS), None)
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
    written = parts[order.index("y")]
    year = int(written)
    if len(written) <= 2:
        year += 2000 if year < 70 else 1900
    return midnight(year, int(parts[order.index("m")]), int(parts[order.index("d")]))


def is_date(text: str) -> bool:
    parts = split(text)
    if parts is None or (parts[1] and time_of_day(parts[1]) is None):
        return False
    return any(day_of(parts[0], order) is not None for order in ("dmy", "mdy"))


def is_time(text: str) -> bool:
    """Whether this is a time of day and no plain number."""
    return bool(re.search(r"\d:\d|\d ?[apAP]\.?[mM]", text)) and time_of_day(text) is not None


class Written:
    """A column of dates and times, taken apart but not yet read in any order of day and month.

    Cells of one shape have their date and time in the same places, and few different ones.
    """

    def __init__(self, cells: Spans) -> None:
        self._dates: dict[str, int] = {}
        self._date = np.full(len(cells), -1)  # of each cell
        self._time = np.full((2, len(cells)), np.nan)  # its time of day and UTC offset
        self._bad = np.zeros(len(cells), dtype=bool)
        firsts, shape = groups(shapes(cells.words()))
        counts = np.bincount(shape, minlength=1)
        singly = np.ones(len(cells), dtype=bool)
        for common in np.flatnonzero(counts > max(8, len(cells) // 1000)):
            (text,) = cells[firsts[common, None]].tolist()
            parts = split(text)
            if parts and len(text) < LONGEST and text.isascii() and " ".join(text.split()) == text:
                rows = np.flatnonzero(shape == common) if len(counts) > 1 else slice(None)
                day, end = text.lower().index(parts[0]), len(_tidy(text))
                dates = cells[rows].part(day, day + len(parts[0])).distinct()
                self._put_shape(rows, dates, cells[rows].part(end - len(parts[1]), end), parts[1])
                singly[rows] = False
        texts, which = cells[singly].distinct()
        pairs = [split(text) or ("", "" if text.lower() in MISSING else "?") for text in texts]
        self._put(singly, ([p[0] for p in pairs], which), ([p[1] for p in pairs], which))

    def _put_shape(
        self, rows: Ints | slice, dates: tuple[list[str], Ints], times: Spans, example: str
    ) -> None:
        """Seconds would make nearly every time of a log a different one, so they are added."""
        if not (match := _SECONDS.match(example)):
            self._put(rows, dates, times.distinct())
            return
        first, last = match.span(1)
        clock, zone = times.part(0, first), times.part(last, len(example))
        firsts, which = groups(np.vstack([clock.words(), zone.words()]))
        pairs = zip(clock[firsts].tolist(), zone[firsts].tolist(), strict=True)
        self._put(rows, dates, ([f"{before}00{after}" for before, after in pairs], which))
        seconds = Figures(times.part(first, last)[:, None]).read(np.array([False]))[0][:, 0].round()
        self._time[0, rows] += seconds
        self._bad[rows] |= (seconds > 60) | (self._time[0, rows] > DAY_S)

    def _put(
        self, rows: Ints | slice, dates: tuple[list[str], Ints], times: tuple[list[str], Ints]
    ) -> None:
        known = self._dates
        numbers = [known.setdefault(text.lower(), len(known)) if text else -1 for text in dates[0]]
        self._date[rows] = np.array(numbers, dtype=int)[dates[1]]
        parsed = [time_of_day(text) if text else (np.nan, np.nan) for text in times[0]]
        self._bad[rows] = np.array([time is None for time in parsed], dtype=bool)[times[1]]
        pairs = np.array([time or (np.nan, np.nan) for time in parsed], float).reshape(-1, 2)
        for own, values in zip(self._time, pairs.T, strict=True):
            own[rows] = values[times[1]]

    def _days(self, order: str) -> Floats:
        """Midnight of each different date, and then NaN for the cells without one."""
        return np.array([*(day_of(text, order) for text in self._dates), None], dtype=float)

    def votes(self) -> tuple[Ints, int | None]:
        """How many cells read only day first and only month first, and one that reads both ways."""
        if all(text[:4].isdigit() for text in self._dates):
            return np.zeros(2, dtype=int), None
        days = np.array([self._days("dmy"), self._days("mdy")])
        possible = ~np.isnan(days)
        doubtful = (possible.all(axis=0) & (days[0] != days[1]))[self._date]
        counts = np.bincount(self._date % days.shape[1], minlength=days.shape[1])
        row = int(doubtful.argmax()) if doubtful.any() else None
        return (possible & ~possible[::-1]) @ counts, row

    def stamps(self, order: str) -> Stamps:
        day_s = self._days(order)[self._date]
        bad = self._bad | (np.isnan(day_s) & (self._date >= 0))
        time_s, offset_s = self._time.copy()
        day_s[bad] = time_s[bad] = offset_s[bad] = np.nan
        return Stamps(day_s, time_s, offset_s, bad)


def times_of_day(cells: Spans) -> tuple[Floats, Floats, Bools]:
    """Seconds since midnight and UTC offsets, NaN where there are none, and the bad cells."""
    texts, which = cells.distinct()
    parsed = [time_of_day(text) for text in texts]
    bad = [
        time is None and text.lower() not in MISSING
        for time, text in zip(parsed, texts, strict=True)
    ]
    time_s, offset_s = (
        np.array([time or (np.nan, np.nan) for time in parsed], float).reshape(-1, 2).T
    )
    return time_s[which], offset_s[which], np.array(bad, dtype=bool)[which]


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
