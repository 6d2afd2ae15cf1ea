"""Numbers in the report's sentences and tables."""

import math

from hierarchy.devices.registry import KINDS

_PARTIES = {name: kind.title for name, kind in KINDS.items()} | {
    "tso": "TSO areas",
    "dso": "DSOs",
    "load": "Firm load",
    "user": "End users",
    "market": "Real-time market",
}


def amount(value: float | None, unit: str = "") -> str:
    """Three or four significant digits, without an exponent unless the value is tiny or huge."""
    if value is None or not math.isfinite(value):
        return "–"
    size = abs(value)
    if size >= 1e15 or 0 < size < 1e-3:
        text = f"{value:.1e}"
    else:
        decimals = sum(size < limit for limit in (1000, 100, 1, 0.1, 0.01)) if size else 0
        text = f"{value:z,.{decimals}f}"
    return f"{text}{' ' * (unit not in ('', '%'))}{unit}"


def money(value: float | None) -> str:
    return "–" if value is None or not math.isfinite(value) else f"{value:z,.2f}"


def spelled(value: float | None, unit: str) -> str:
    """A figure in a table. `unit` may also be `money`, `count` or `ratio`."""
    if value is None or unit == "money":
        return money(value)
    if unit in ("count", "ratio"):
        return format(value, ",.0f" if unit == "count" else ".3f")
    return amount(round(value, 5), unit)


def count(number: int, noun: str) -> str:
    ending = "" if number == 1 else "es" if noun.endswith(("s", "ch")) else "s"
    return f"{number:,} {noun}{ending}"


def party(kind: str) -> str:
    """A kind of participant or a tier of operators, in the plural."""
    return _PARTIES.get(kind, phrase(kind))


def phrase(key: str) -> str:
    """A key of the summary as the start of a sentence."""
    text = key.replace("_", " ")
    return text[:1].upper() + text[1:]
