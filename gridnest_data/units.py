"""Units as people write them: in a header, or in a cell of their own."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from gridnest_data.names import plain

# `yield` is energy for each unit of rating, such as kWh/kWp. `money` is a currency alone.
Kind = Literal["power", "energy", "price", "money", "share", "yield", "unknown"]


@dataclass(frozen=True)
class Unit:
    kind: Kind
    factor: float  # to MW, MWh, a price per MWh, or a share of 1
    text: str  # as the file has it
    place: str = "header"
    certain: bool = True  # False for a title that may speak of other columns
    as_price: float | None = None  # the factor, if a name such as `price_kwh` can mean a price


_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_WATTS = re.compile(
    r"(?<![^\W\d])(?P<prefix>[kmg]|t(?=wh)|)w(?P<hour>h|[ ·*.-]h(?!\w))?"
    r"(?P<suffix>ac|dc|peak|p|(?:(?<=[kmg]w)|(?<=[kmg]wh))(?:el|e|th|t|net|s))?(?![^\W\d])"
)
_QUANTITIES = "pv|load|last|power|solar|wind|demand|gen|generation|output|energy|consumption|price"
# From words and glued names to symbols that stand alone.
_SPELLINGS = [
    (re.compile(pattern), symbol)
    for pattern, symbol in (
        (r"(?:(k)ilo|(m)ega|(g)iga|(t)era)[ -]?watt(?:s\b)?", r" \1\2\3\4w"),
        (r"\b([kmg]) w(h?)\b", r"\1w\2"),
        (r"\bwatts?(?=\b|hour|stunde)", "w"),
        (r"(?:(?<=[kmg]w)|(?<=\bw))[ ·*.-]?(?:hours?|hrs?|stunden?|heures?)\b", "h"),
        (r"(?<=[^\W\d])([kmg]wh)", r" \1"),
        (r"([kmg]wh)(?=[^\W\d]{3})", r"\1 "),
        (rf"({_QUANTITIES})([kmg]?wh?(?:ac|dc|el)?)\b", r"\1 \2"),
        (r"(\b(?:p|ac|dc|net|max)|total|active|actual|import|export|per)([kmg]w)\b", r"\1 \2"),
        (rf"\b([kmg]w)({_QUANTITIES})", r"\1 \2"),
        (r" ?(?:per|\b(?:pro|par|por|je|pr\.?)) (?=[kmg]?w)", "/"),
        (r" ?/ ?", "/"),
    )
]
_CAMEL = re.compile(
    r"(?<=[a-z])(?=[KMG]W|kW)|(?<=[a-z]{2})(?<![kmg])(?=Wh?$|EUR|USD|GBP|Eur|Usd|Gbp)"
)
_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]")
_PRICE_WORD = re.compile("price|preis|pri[sx]|prijs|precio|prezzo|lb?mp|cost|tarif|rate|spot|hinta")
_CENTS = (
    r"c|cts?|(?:euro?|us|€|\$) ?-?(?:c|cts?|cents?|¢)|cents?|centimes?|c[eé]ntimos?|¢|p|pence|"
    r"(?:c|cts?|cents?) ?(?:€|euro?|usd)|penny|gbx|[øöo]re|rp|rappen|snt|sentti[aä]?|gr|groszy?|"
    r"paise|paisa|fen|sen|kuruş"
)
_MONEY = (
    r"[a-z]{0,2}[$€£¥₹₩]|euros?|dollars?|pounds?|yen|yuan|rmb|kr|kroner|kronor|fr|zł|kč|ft|rs|currency|"
    "eur|usd|gbp|chf|nok|sek|dkk|isk|pln|czk|huf|ron|bgn|try|uah|cad|aud|nzd|jpy|cny|inr|krw|sgd|"
    "hkd|twd|php|brl|mxn|clp|cop|zar"
)
_CURRENCIES = [
    (re.compile(rf"(?:^|[^\w$€£¢]|(?=[$€£¥¢]))(?:{names})\.?$"), worth)
    for names, worth in (
        (_CENTS, 0.01),
        ("mills?", 0.001),
        ("[kt] ?(?:€|eur|usd)|k[$£]", 1e3),
        (_MONEY, 1.0),
    )
]
_PERIOD = re.compile(r"(?:/| per )(\d+|half|quarter)?[ -]?(hours?|hrs?|hh|h|min\w*|days?|d)\b")
_SHARE = re.compile(
    r"(%|percent|pct|prozent)(?: of .*)?|p\.?u\.?|per[ -]unit|-|1|0 ?(?:-|\.\.|to) ?1|"
    r"(?:capacity )?factors?|fraction|share|ratio|dimensionless|unitless|normali[sz]ed"
)
_JOULES = {"j": 1 / 3.6e9, "kj": 1 / 3.6e6, "mj": 1 / 3600, "gj": 1 / 3.6, "tj": 1000 / 3.6}
# Units of other things. A word in round brackets that is none of these is a remark.
_FOREIGN = re.compile(
    r"[kmg]?(?:var|va)h?|[km]?[va]|[km]?ah|amps?|amperes?|volts?|hz|[mµ]w.*\d|hp|bhp|ps|horsepower|"
    r"(?:k|m|mm)?btu|d?therms?|[kmg]?cal|[km]?toe|°.*|deg(?:rees?)?\b.*|[ckf]|kelvin|celsius|"
    r"deg[cfk]|fahrenheit|k?m|mi|miles|m[23]|kg|t|tons?|tonnes?|bar|[hk]?pa|s|h|min|"
    r"\S+/(?:h|hr|s|d|day|a|yr|year|t|kg|l|m\^?[23]|mmbtu|therm|gj|bbl)"
)
_LABEL = re.compile(r"\([^\WwW]\)|[(\[](?!.W|WH|PU)[A-Z]{2}[)\]]")  # such as (1), (b) and [FR]
_COMPASS = re.compile(r"(?i)(?:^|[\W_])[nse]\W*$")

# The factor and the offset to °C, by the scale's first letter.
_SCALES = {"c": (1.0, 0.0), "f": (5 / 9, -160 / 9), "k": (1.0, -273.15)}
_DEGREES = r"(?:[°º]|\bo(?=[cf](?:[)\]]|$))|deg(?:rees?|\.)?|grad) ?"
_TEMPERATURE = re.compile(
    rf"(?:{_DEGREES}|(?<![^\s(\[,/])(?=\w\w|.[)\]]|.$))"
    r"(c|f|k|celsius|centigrade|fahrenheit|kelvins?)\b"
)


def _tidy(text: str) -> str:
    text = plain(text[:300]).replace("GBp", "GBX").replace("C$", "CAD")
    text = " ".join(_CAMEL.sub(" ", text).lower().replace("_", " ").split())
    for pattern, symbol in _SPELLINGS if "w" in text else ():
        text = pattern.sub(symbol, text)
    return " ".join(text.split())


def _worth(text: str) -> float | None:
    """Of the currency with which `text` ends, in whole units of it."""
    return next((worth for names, worth in _CURRENCIES if names.search(text)), None)


def _in_watts(text: str, shown: str) -> Unit | None:
    """The first unit in a tidy text that is built on the watt."""
    for match in _WATTS.finditer(text):
        before, after = text[: match.start()], text[match.end() :]
        factor, is_energy = _PREFIXES[match["prefix"]], bool(match["hour"])
        if match[0] == "w" and after and not after.startswith(("/", " per ", " ac", " dc")):
            continue  # as in `W Texas`
        if match["suffix"] in ("p", "peak") and re.search(r"\d ?$", before):
            continue  # the rating of a plant
        if re.search(r"(?:^|\W)x?[\d.,]+$|(?:^|x ?)1[0,. ]+$", before) and not before.endswith("/"):
            return Unit(
                "unknown", 1.0, shown, certain=factor != 1 or is_energy or " " in before[-1]
            )
        if before.endswith("/"):
            return _price(before[:-1], factor, is_energy, after, shown)
        unit = Unit("energy" if is_energy else "power", factor, shown)
        if after.startswith("/") and (rating := _WATTS.match(after[1:])) and not rating["hour"]:
            return Unit(
                "yield" if is_energy else "share", factor / _PREFIXES[rating["prefix"]], shown
            )
        if period := _PERIOD.match(after):
            count = {"half": 0.5, "quarter": 0.25}.get(period[1]) or int(period[1] or 1) or 1
            hours = count * (
                0.5 if period[2] == "hh" else {"h": 1, "m": 1 / 60, "d": 24}[period[2][0]]
            )
            return Unit("power", factor / hours, shown) if is_energy else unit
        if re.match(r"/(?!interval|period|step)| ?m[-^ ]*2\b| per m", after):
            return Unit("unknown", 1.0, shown)
        if is_energy and (worth := _worth(before := before.rstrip(" -"))) is not None:
            if re.search(r"(?:[$€£¥¢]|eur|usd|gbp|cents?|pence)$", before):
                return Unit("price", worth / factor, shown)
            # P is power too, and GR is Greece.
            return replace(unit, as_price=worth / factor if factor != 1 else 1.0)
        return unit
    return None


def _price(currency: str, factor: float, is_energy: bool, after: str, shown: str) -> Unit:
    worth = _worth(currency)
    if worth is None and not re.search(r"co2|\b(?:k?g|t|lbs?|[kmg]?wh?)$", currency):
        # An unknown coin per kWh may be a hundredth of the currency.
        is_plain = not currency or _PRICE_WORD.search(currency.split()[-1])
        worth = 1.0 if is_plain or factor == 1 else None
    if worth is None or (not is_energy and (factor != 1 or re.match(r"[-/](?!h)", after))):
        return Unit("unknown", 1.0, shown)
    return Unit("price", worth / factor, shown)


@lru_cache(maxsize=4096)
def unit_of(text: str) -> Unit | None:
    """The unit of a text that is meant to be one, or None if it is not known."""
    shown = plain(text).strip(" ()[]")
    tidy = _tidy(shown).removeprefix("in ")
    if unit := _in_watts(tidy, shown):
        return unit
    if share := _SHARE.fullmatch(tidy):
        return Unit("share", 0.01 if share[1] else 1.0, shown)
    if tidy in _JOULES:
        return Unit("energy", _JOULES[tidy], shown)
    if re.fullmatch(_MONEY, tidy):
        return Unit("money", 1.0, shown)
    is_foreign = _FOREIGN.fullmatch(tidy) or (len(tidy) > 1 and re.fullmatch(_CENTS, tidy))
    return Unit("unknown", 1.0, shown) if is_foreign else None


def temperature_scales(text: str) -> list[tuple[str, float, float]]:
    """Each scale that a name or a unit states, with its factor and offset to °C.

    A bare letter counts only at the end or in brackets.
    """
    words = re.sub(r"(?<=[a-z])(?=[CFK]$)", " ", plain(text[:300])).lower().replace("_", " ")
    return [(found[0], *_SCALES[found[1][0]]) for found in _TEMPERATURE.finditer(words)]


def is_unit(text: str) -> bool:
    """Whether the cell is a unit and nothing else. `load_kw` is a name."""
    unit = unit_of(text) if len(text) <= 20 and not text[:1].isdigit() else None
    if unit is None or unit.kind == "unknown":
        return unit is not None and len(text) > 1 and not _BRACKETS.search(text)
    tidy = _tidy(unit.text).removeprefix("in ")
    if unit.kind == "price":
        return "/" in tidy and len(tidy.split()) == 1 and not _PRICE_WORD.search(tidy)
    if unit.kind in ("share", "money"):
        return len(tidy) <= 4
    return tidy in _JOULES or bool(_WATTS.fullmatch(tidy.partition("/")[0]))


def unit_in_cell(text: str, place: str) -> tuple[Unit, ...]:
    """Of a cell or an attribute that is there to give the unit."""
    if text.strip(" ()[]").lower() in ("", "none", "n/a", "na", "nan", "-"):
        return ()
    return (replace(unit_of(text) or Unit("unknown", 1.0, text), place=place),)


def units_in_name(name: str, others: Sequence[str] = ()) -> tuple[Unit, ...]:
    """Those in brackets, and that of the rest. `others` are the names beside this one."""
    name = plain(name[:300])
    if not re.search(r"(?i)[w(\[%]|pu$|pct|percent|va", name):
        return ()
    found = []
    for match in _BRACKETS.finditer(name):
        inside = match[1] or match[2] or ""
        unit = unit_of(inside)
        # Square brackets are the usual mark of a unit. Codes such as [DE] are none.
        if unit is None and match[2] and inside.isalpha() and not inside.isupper():
            unit = Unit("unknown", 1.0, inside)
        if unit is not None and not _LABEL.fullmatch(match[0]):
            found.append(unit)
    rest = _tidy(_BRACKETS.sub(" ", name))
    unit = _in_watts(rest, name)
    if unit is None and (last := re.search(r"(?:^| )(pu|pct|percent|[km]va[rh]*)$|(%)$", rest)):
        unit = unit_of(last[1] or last[2])
    if unit and not (found and (unit.kind == "unknown" or re.search(r"\d ?[kmg]?w", rest))):
        found.append(unit)
    if found and re.search(r"(?i)(?:^|[\W_])w\W*$", name) and any(map(_COMPASS.search, others)):
        return ()  # west
    if re.search("(?i)cumul|reading|zählerstand", name):  # a meter's count is no energy of a row
        found = [replace(u, kind="unknown", text=name) if u.kind == "energy" else u for u in found]
    if _PRICE_WORD.search(rest):
        found = [
            replace(u, as_price=u.as_price or 1 / u.factor) if u.kind == "energy" else u
            for u in found
        ]
    return tuple(found)


def without_unit(name: str) -> str:
    """`18 (kW)` and `energy_wh` without their units."""
    bare = _BRACKETS.sub(
        lambda match: "" if unit_of(match[0]) else match[0], plain(name[:300])
    ).strip()
    last = re.fullmatch(r"(?i)(.+?)(?:[ _]in)?[ _,]*([kmg]wh?|(?<=[ _])wh?|wh|(?<=power)w)", bare)
    return last[1] if last else bare
