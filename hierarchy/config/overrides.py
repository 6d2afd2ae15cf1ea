"""Overrides and sweeps in Hydra's grammar."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from gridnest_data.errors import InputError
from hierarchy.settings.yaml_files import MAX_YAML_DEPTH

MAX_SWEEP_POINTS = 10_000
MAX_OVERRIDE_CHARACTERS = 20_000

_SYNTAX = re.compile(r"""\s*([\[{'"]|(range|choice|glob|sort|shuffle|int|float|str|bool)\()""")
_TEXT_KEYS = ("file", "dir", "name", "column", "sheet", "resume", "warm_start")


def parse(line: str, groups: Any = None) -> Override:
    """One override. A path needs no quotes. `groups` lists the options for a `glob`."""
    key, equals, text = line.partition("=")
    nesting = itertools.accumulate((c in "[{(") - (c in "]})") for c in line)
    if len(line) > MAX_OVERRIDE_CHARACTERS or max(nesting, default=0) > MAX_YAML_DEPTH:
        raise InputError(
            f"{line[:40]}... is past the limit of {MAX_OVERRIDE_CHARACTERS:,} characters or "
            f"{MAX_YAML_DEPTH} levels for one override. Put long values in a file."
        )
    if not equals and not line.startswith("~"):
        raise InputError(f"{line!r} is not of the form key=value. {_instead_of(line)}")
    as_text = f"{key}={QuotedString(text, Quote.single).with_quotes()}"
    parser = OverridesParser.create(groups)
    try:
        (override,) = parser.parse_overrides([line])
    except HydraException as error:
        if as_text == line or _SYNTAX.match(text):
            reason = str(error).split("\nSee http")[0]
            raise InputError(f"{line}: cannot be read: {' '.join(reason.split())}.") from None
        if not re.fullmatch(r"[+~]*[A-Za-z_][\w./@-]*", key, re.ASCII):
            raise InputError(f"{line}: {key!r} is not a key. Write one as in a.b.0.c.") from None
        return parse(as_text)
    if override.is_sweep_override():
        return override
    # The folder 007 and the file 1.10 are not numbers.
    is_number = isinstance(override.value(), int | float)
    return parse(as_text) if is_number and key.rpartition(".")[2] in _TEXT_KEYS else override


def _instead_of(word: str) -> str:
    if word.startswith("--config-dir"):
        return "In Python, pass the folder as config_dir=."
    if word in ("--multirun", "-m"):
        return (
            "Only the command runs a sweep. From Python, run once with output.dir=FOLDER, and then "
            "type gridnest --config-name FOLDER/config.yaml --multirun KEY=a,b."
        )
    if word.lower().endswith((".yaml", ".yml")):
        return (
            "For a topology in FOLDER/topology/NAME.yaml, type --config-dir FOLDER topology=NAME; "
            f"for a whole config, --config-name {word}."
        )
    spaces = "Put no spaces around =, and quote a value that has spaces. See gridnest --help."
    if re.search(r"(?i)^case\w+$|\.(m|mat|json|dss)$", word):
        return f"For a grid file, type topology=file topology.file={word}. {spaces}"
    return spaces


def expand(lines: Sequence[str], groups: Any) -> list[tuple[dict[str, Any], list[str]]]:
    """Every point of a sweep: its swept keys with their values, and all its overrides."""
    axes, swept = [], {}
    for position, line in enumerate(lines):
        override = parse(line, groups)
        if not override.is_sweep_override():
            axes.append([line])
            continue
        if not override.is_discrete_sweep():
            raise InputError(f"{line}: a sweep needs a list of values, or range(start,stop,step).")
        values = list(itertools.islice(override.sweep_string_iterator(), MAX_SWEEP_POINTS + 1))
        if not values:
            raise InputError(f"{line} has no values to sweep over.")
        axes.append([f"{override.get_key_element()}={value}" for value in values])
        swept[position] = override.key_or_group
    if math.prod(map(len, axes)) > MAX_SWEEP_POINTS:
        raise InputError(f"The sweep is past the limit of {MAX_SWEEP_POINTS:,} points. Split it.")
    return [
        ({key: parse(point[position]).value() for position, key in swept.items()}, list(point))
        for point in itertools.product(*axes)
    ]
