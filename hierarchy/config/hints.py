"""Suggestions for mistyped names."""

import difflib
from collections.abc import Iterable


def closest(given: object, choices: Iterable[str]) -> str | None:
    by_case = {choice.casefold(): choice for choice in choices}
    text = str(given).casefold()[:200]
    longer = [choice for choice in by_case if len(text) > 2 and choice.startswith(text)]
    close = difflib.get_close_matches(text, longer or by_case, n=1, cutoff=0 if longer else 0.6)
    return by_case[close[0]] if close else None


def nearest(given: object, choices: Iterable[str]) -> str:
    """Sentences that suggest the nearest choice and list them all."""
    choices = list(choices)
    close = closest(given, choices)
    suggestion = f" Did you mean {close}?" if close else ""
    return suggestion + (f" The choices are {', '.join(choices)}." if choices else "")
