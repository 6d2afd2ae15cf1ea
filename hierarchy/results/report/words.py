"""Numbers in the report's sentences and tables."""

import math


def amount(value: float | None, unit: str = "") -> str:
    """About four significant digits, without an exponent unless the value is tiny or huge."""
    if value is None or not math.isfinite(value):
        return "–"
    size = abs(value)
    if size >= 1e15 or 0 < size < 1e-3:
        text = f"{value:.1e}"
    else:
        decimals = 0 if size >= 1000 or size == 0 else 1 if size >= 100 else 2 if size >= 1 else 3
        text = f"{value:z,.{decimals}f}"
    return f"{text}{' ' * (unit not in ('', '%'))}{unit}"


def money(value: float | None) -> str:
    return "–" if value is None or not math.isfinite(value) else f"{value:z,.2f}"


def count(number: int, noun: str) -> str:
    ending = "" if number == 1 else "es" if noun.endswith(("s", "ch")) else "s"
    return f"{number:,} {noun}{ending}"


def phrase(key: str) -> str:
    """A key of the summary as the start of a sentence."""
    text = key.replace("_", " ")
    return text[:1].upper() + text[1:]
