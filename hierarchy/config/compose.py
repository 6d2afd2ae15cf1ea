"""Composes config groups and overrides into plain data."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Override, OverrideType

from gridnest_data.errors import InputError
from hierarchy.config.composition import Composition
from hierarchy.config.hints import nearest
from hierarchy.config.hydra_internals import Repository
from hierarchy.config.overrides import parse

ROOT_CONFIG = "gridnest"


def compose(
    lines: Sequence[str],
    repository: Repository,
    config_name: str,
    topology: dict[str, Any] | None = None,
) -> Composition:
    """`topology` takes the place of all that files set under that key."""
    overrides = [parse(line) for line in lines]
    for override in overrides:
        _check(override, repository)
        if override.key_or_group.startswith("hydra/"):
            warnings.warn(f"{override.input_line} has no effect in gridnest.", stacklevel=2)
    overrides = [o for o in overrides if not o.key_or_group.startswith("hydra/")]
    *_, has_defaults = repository.primary(config_name)
    chosen = [o for o in overrides if chooses_group(o, repository)]
    if topology is not None:
        for other in (o for o in chosen if o.key_or_group == "topology" and o.value() != "file"):
            raise InputError(f"{other.input_line} and the Grid are two topologies. Keep one.")
        if has_defaults:  # a study's own case sets other keys too, such as its voltage limits
            overrides.insert(0, parse("topology=file"))
    # A saved config has no defaults list to override, so a group is laid over it.
    laid_over = [] if has_defaults else chosen
    for override in laid_over:
        override.type = OverrideType.ADD
    plan, composition = repository.plan(config_name, overrides), Composition()
    for entry in plan.defaults:
        path, _, data = repository.files[str(entry.config_path)]
        values = {key: value for key, value in data.items() if key != "defaults"}
        composition.set(tuple(filter(None, (entry.package or "").split("."))), values, path)
        if "format_version" in data:
            composition.saved.append(path)
        if entry.primary and any(o.key_or_group == "topology" for o in laid_over):
            composition.set(("topology",), None, None)
    if topology is not None:
        composition.set(("topology",), None, None)
        composition.set(("topology",), topology, None)
    for override in plan.config_overrides:
        key = tuple(override.key_or_group.split("."))
        if override.package is not None:
            raise InputError(f"{override.input_line}: {key[0]} is not a config group.")
        if not override.is_delete():
            composition.set(key, override.value(), None)
        elif override.value() not in (None, removed := composition.delete(key)):
            raise InputError(
                f"{override.input_line}: its value is {removed!r:.60}. To remove the key whatever "
                f"its value, type ~{override.key_or_group}."
            )
    return composition


def chooses_group(override: Override, repository: Repository) -> bool:
    """Whether it is such as `topology=rbts`, and no key's value."""
    return (
        repository.group_exists(override.key_or_group)
        and not override.is_delete()
        and not isinstance(override.value(), dict)
    )


def _check(override: Override, repository: Repository) -> None:
    line, group = override.input_line, override.key_or_group
    if override.is_sweep_override():
        raise InputError(
            f"{line} has several values. Add --multirun to the command to sweep over them; write a "
            f"list as {group}=[a,b], and text with a comma as \"{group}='a,b'\"."
        )
    if not chooses_group(override, repository):
        return
    value, options = override.value(), repository.get_group_options(group)
    if not isinstance(value, list) and not repository.config_exists(f"{group}/{value}"):
        advice = _misplaced(group, str(value), repository) or nearest(value, options) + (
            " For a grid file, type topology=file topology.file=PATH; for your own YAML, put it "
            "in FOLDER/topology/NAME.yaml and type --config-dir FOLDER topology=NAME."
        ) * (group == "topology")
        raise InputError(f"{line}: there is no such {group}.{advice}")


def _misplaced(group: str, option: str, repository: Repository) -> str:
    """What to do if the option's file is near, but not where Hydra looks."""
    name = re.sub(r"\.ya?ml$", "", option)
    folders = [*repository.folders, Path(), Path(group)]
    for file in (folder / (name + end) for folder in folders for end in (".yaml", ".yml")):
        if os.path.isfile(file):  # noqa: PTH113 (Path's can raise)
            if file.parent.name == group:
                return f" Type --config-dir {file.parent.parent} {group}={file.stem}."
            return (
                f" Move {file} into {file.parent / group}{os.sep} and type "
                f"--config-dir {file.parent} {group}={file.stem}."
            )
    return ""
