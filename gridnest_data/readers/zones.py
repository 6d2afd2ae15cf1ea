"""Time zones as files state them: by name, by abbreviation or by offset."""

import re
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from gridnest_data.clock import HOUR_S, fixed_zone
from gridnest_data.names import plain
from gridnest_data.readers.dates import ZONE_HOURS

# The zones that a statement may mean, the likelier first. "CET" is often written all year round.
Zones = tuple[str, ...]

# A zone, its standard and summer time, and its names for whichever of them prevails.
_RULES = (
    ("Europe/Berlin", "cet|mez", "cest|mesz", "central european time"),
    ("Europe/Helsinki", "eet|oez", "eest|oesz", "eastern european time"),
    ("Europe/Lisbon", "wet", "west", "western european time"),
    ("Europe/London", "gmt", "bst", "uk (?:local )?time"),
    ("America/New_York", "est", "edt", "ept|et|eastern(?: prevailing)?(?: time)?"),
    ("America/Chicago", "cst", "cdt", "cpt|ct|central(?: prevailing)?(?: time)?"),
    ("America/Denver", "mst", "mdt", "mpt|mt|mountain(?: prevailing)?(?: time)?"),
    ("America/Los_Angeles", "pst", "pdt", "ppt|pt|pacific(?: prevailing)?(?: time)?"),
    ("Australia/Sydney", "aest", "aedt", "aet"),
)
_HOURS = ZONE_HOURS | {"mez": 1, "mesz": 2, "oez": 2, "oesz": 3}
_NAMED = re.compile(
    r"(?i)\b(?:africa|america|asia|atlantic|australia|europe|indian|pacific|us|canada|etc)"
    r"(?:/[a-z_]+(?:-[a-z_]+)*(?:[+-]\d\d?)?){1,2}"
)
_OFFSET = re.compile(r"(?:utc|gmt|^|[(\[]) ?([+-]) ?(\d\d?)(?:(?::|(?=\d\d))(\d\d)|(\.\d+))?(?!\d)")
_STANDARD = re.compile(r"\b([ecmp])(?:astern|entral|ountain|acific) ([sd])(?:tandard|aylight) time")


@cache
def _spellings() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def _named(name: str) -> str | None:
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        return _spellings().get(name.lower())


def zones_in(text: str) -> Zones:
    """What a time column's header, or a text that is there to give a zone, says."""
    text = plain(text[:300])
    if (match := _NAMED.search(text)) and (name := _named(match[0])):
        return (name,)
    text = re.sub(r"(?i)(time|date|stamp)(?=utc|gmt|cet)|(utc|gmt)(?=time|date)", r"\1\2 ", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", text).lower().replace("_", " ").replace("−", "-")
    text = _STANDARD.sub(r"\1\2t", text).replace("ce(s)t", "cet/cest").replace("me(s)z", "mez/mesz")

    def has(names: str) -> bool:
        return bool(re.search(rf"\b(?:{names})\b", text))

    def marks(names: str) -> re.Match[str] | None:
        """Short words mean other things too, as in `est. arrival`. A zone comes last."""
        return re.search(rf"\b({names})(?: time)? ?(?:[)\]]|\.?$)", text)

    for zone, standard, summer, _ in _RULES:
        if has(standard) and has(summer):
            return (zone,)
    if (offset := _OFFSET.search(text)) and int(offset[2]) <= 14 and int(offset[3] or 0) < 60:
        hours = int(offset[2]) + int(offset[3] or 0) / 60 + float(offset[4] or 0)
        return (fixed_zone(int(offset[1] + "1") * hours * HOUR_S),)
    if has("utc|gmt|zulu") or text in ("z", "0"):
        return ("UTC",)
    if marks("bst"):
        return "Europe/London", "UTC+01:00"
    for zone, standard, summer, prevailing in _RULES:
        if word := marks(standard) or re.search(r"\b(cet)\b", text):
            both = (zone, fixed_zone(_HOURS[word[1]] * HOUR_S))
            return both if zone.startswith("Europe") else both[::-1]
        if word := marks(summer):
            return fixed_zone(_HOURS[word[1]] * HOUR_S), zone
        if marks(prevailing):
            return (zone,)
    return (fixed_zone(_HOURS[word[1]] * HOUR_S),) if (word := marks("jst")) else ()
