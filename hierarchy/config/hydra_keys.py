"""The keys under `hydra`: the search path, the mode, a sweep's parameters and the folders."""

import warnings
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from gridnest_data.errors import InputError
from hierarchy.config.compose import chooses_group, compose
from hierarchy.config.composition import Composition, Key, dotted
from hierarchy.config.hydra_internals import Repository
from hierarchy.config.interpolation import interpolate
from hierarchy.config.overrides import parse
from hierarchy.config.paths import absolute

Folders = str | Path | Sequence[str | Path] | None
Mode = Literal["run", "sweep"]

_FILE = "file://"
_INSTEAD = {
    "mode": " This is a single run.",
    "sweeper.params": " Add --multirun to the command.",
    "sweep.subdir": " The points of a sweep are numbered.",
    "searchpath": " It takes file:// folders, in the primary config or on the command line.",
}


def repository(lines: Sequence[str], config_dir: Folders, config_name: str) -> Repository:
    """The config folders, with those of `hydra.searchpath`."""
    configs = Repository([config_dir] if isinstance(config_dir, str | Path) else config_dir or ())
    origin, data, _ = configs.primary(config_name)
    entries = _at(data, "hydra", "searchpath")
    for override in (parse(line) for line in lines if "hydra.searchpath=" in line):
        if not override.is_sweep_override():
            origin, entries = None, override.value()
    folders = [absolute(entry.removeprefix(_FILE), origin) for entry in _folders(entries)]
    return Repository([*configs.folders, *folders]) if folders else configs


def asks_for_sweep(lines: Sequence[str], config_dir: Folders, config_name: str) -> bool:
    """Whether `hydra.mode` is MULTIRUN."""
    configs = repository(lines, config_dir, config_name)
    return _is_multirun(_at(_unswept(lines, configs, config_name).data, "hydra", "mode"))


def sweep_parameters(lines: Sequence[str], configs: Repository, config_name: str) -> list[str]:
    """`hydra.sweeper.params` as overrides, but for the keys that `lines` set themselves."""
    composition, key = _unswept(lines, configs, config_name), ("hydra", "sweeper", "params")
    typed = {line.partition("=")[0].lstrip("+~") for line in lines}
    stated = []
    for name, values in _leaves(_at(composition.data, *key) or {}, ()):
        if not name or not isinstance(values, str | int | float):
            message = (
                f"{dotted((*key, *name))}={values!r:.60}: write each key with its values as on "
                "the command line, as in `hierarchy.depth: 1,2,3`."
            )
            raise InputError(composition.located((*key, *name), message))
        if dotted(name).lstrip("+~") not in typed:
            stated.append(f"{dotted(name)}={values}")
    return stated


def apply_hydra_keys(composition: Composition, mode: Mode, now: datetime) -> None:
    """Interpolate, with this mode's folder as `output.dir`. A key without effect gets a note."""
    node, output = composition.data.get("hydra", {}), composition.data.get("output", {})
    is_resumed = mode == "sweep" and composition.data.get("resume") is not None
    is_open = isinstance(output, dict) and output.get("dir") is None and not is_resumed
    if is_used := is_open and _at(node, mode, "dir") is not None:
        composition.set(("output", "dir"), f"${{hydra.{mode}.dir}}", None)
    if _at(node, "job", "name") is None:
        composition.set(("hydra", "job", "name"), "gridnest", None)
    named = interpolate(composition, now)
    for key, value in _leaves(node, (), levels=2):
        name = dotted(key)
        if name == "mode" and value is not None and str(value).upper() not in ("RUN", "MULTIRUN"):
            message = f"hydra.mode={value!r:.60}: should be RUN or MULTIRUN."
            raise InputError(composition.located(("hydra", "mode"), message))
        reason = _INSTEAD.get(name, "")
        if name in ("run.dir", "sweep.dir"):
            is_heeded = is_used or is_resumed  # the other mode's is then no surprise
            reason = f" This {mode} writes to output.dir, or else to hydra.{mode}.dir."
        elif name == "searchpath":
            is_heeded = _folders(value) == value
        elif name == "mode":
            is_heeded = mode == "sweep" or not _is_multirun(value)
        else:
            is_heeded = name == "sweeper.params" and mode == "sweep"
        if value is not None and not is_heeded and ("hydra", *key) not in named:
            said = f"{dotted(('hydra', *key))} has no effect{'' if reason else ' in gridnest'}."
            warnings.warn(said + reason, stacklevel=2)


def _unswept(lines: Sequence[str], configs: Repository, config_name: str) -> Composition:
    """Enough to show the keys under `hydra`, which cannot differ between the points."""
    overrides = [override for override in map(parse, lines) if not override.is_sweep_override()]
    kept = [o for o in overrides if o.key_or_group.startswith("hydra") or chooses_group(o, configs)]
    try:
        return compose([str(override.input_line) for override in kept], configs, config_name)
    except InputError:  # a swept group may mend it, and if not, each point raises it
        return Composition()


def _folders(searchpath: Any) -> list[str]:
    """A pkg:// entry is never among them, since finding it imports that package."""
    entries = searchpath if isinstance(searchpath, list) else []
    return [e for e in entries if isinstance(e, str) and "://" not in e.removeprefix(_FILE)]


def _is_multirun(mode: Any) -> bool:
    return str(mode).upper() == "MULTIRUN"


def _at(node: Any, *key: str) -> Any:
    for name in key:
        node = node.get(name) if isinstance(node, dict) else None
    return node


def _leaves(node: Any, key: Key, levels: int = -1) -> list[tuple[Key, Any]]:
    if not isinstance(node, dict) or len(key) == levels:
        return [(key, node)]
    return [leaf for name, own in node.items() for leaf in _leaves(own, (*key, name), levels)]
