"""Overrides in, checked settings out."""

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from gridnest_data.errors import InputError
from gridnest_data.readers.memory import MemoryFile
from gridnest_data.readers.settings import TableFile
from hierarchy.config.compose import ROOT_CONFIG, compose
from hierarchy.config.composition import Composition, Key, dotted
from hierarchy.config.faults import input_error
from hierarchy.config.hydra_keys import (
    Folders,
    Mode,
    apply_hydra_keys,
    repository,
    sweep_parameters,
)
from hierarchy.config.objects import topology_data
from hierarchy.config.overrides import expand
from hierarchy.config.paths import absolute, grid_file, input_file
from hierarchy.settings.root import CONFIG_VERSION, Settings
from hierarchy.settings.topology import GridSettings

Point = tuple[dict[str, Any], Settings | InputError]  # the swept keys' values, and what they give

_PATH_KEYS = {("output", "dir"), ("resume",), ("warm_start",)}  # besides every `file`


def primary_config(folders: list[Path], name: str | Path | None) -> tuple[list[Path], str]:
    """The config folders and the primary config's name, which may be given as a file's path."""
    name = str(name or ROOT_CONFIG)
    if name.endswith((".yaml", ".yml")) and Path(name).is_file():
        return [*folders, Path(name).parent], Path(name).name
    return folders, name


def load_settings(
    overrides: Sequence[str] = (),
    config_dir: Folders = None,
    *,
    config_name: str = ROOT_CONFIG,
    network_names: Collection[str] = (),
    topology: Mapping[str, Any] | None = None,
) -> Settings:
    """The settings that the command would use for one run, with every path made absolute.

    A grid's `file` that is one of `network_names` stays as it is. `topology` takes the place of
    that config group.
    """
    if isinstance(overrides, str):
        raise InputError(f"Give the overrides as a list, as in {overrides.split()}.")
    if isinstance(overrides, Mapping) or not all(isinstance(line, str) for line in overrides):
        raise InputError(
            'Give the overrides as a list of texts, as in ["horizon.steps=24"], and a Grid as '
            "topology=."
        )
    configs = repository(overrides, config_dir, config_name)
    data = None if topology is None else topology_data(topology)
    composition = compose(overrides, configs, config_name, data)
    return _settings(composition, "run", datetime.now(), network_names)


def sweep_points(
    overrides: Sequence[str],
    config_dir: Folders = None,
    *,
    config_name: str = ROOT_CONFIG,
    defaults: Sequence[str] = (),
) -> list[Point]:
    """Each point of a `--multirun`. A fault that all of them have is raised instead.

    `defaults` are overrides that give way to `hydra.sweeper.params` and to `overrides`.
    """
    configs, now, points = repository(overrides, config_dir, config_name), datetime.now(), []
    stated = sweep_parameters(overrides, configs, config_name)
    for swept, lines in expand([*defaults, *stated, *overrides], configs):
        result: Settings | InputError
        try:
            result = _settings(compose(lines, configs, config_name), "sweep", now, ())
        except InputError as fault:
            result = fault
        points.append((swept, result))
    faults = [result for _, result in points if isinstance(result, InputError)]
    if len(faults) == len(points):
        raise faults[0]
    return points


def _settings(
    composition: Composition, mode: Mode, now: datetime, network_names: Collection[str]
) -> Settings:
    _check_version(composition)
    apply_hydra_keys(composition, mode, now)
    try:
        settings = Settings.model_validate(composition.data)
    except ValidationError as error:
        raise input_error(error, composition) from None
    return _finished(settings, composition.data, (), composition, network_names)


def _check_version(composition: Composition) -> None:
    version = composition.data.pop("format_version", CONFIG_VERSION)
    if type(version) is not int or not 1 <= version <= CONFIG_VERSION:
        message = (
            f"format_version is {version!r}, and this gridnest reads up to {CONFIG_VERSION}. "
            "Install a newer gridnest."
        )
        raise InputError(composition.located(("format_version",), message))


def _finished(
    value: Any, raw: Any, key: Key, composition: Composition, network_names: Collection[str]
) -> Any:
    """`value`, which was validated from `raw`, with paths anchored at the file that set them."""
    if isinstance(value, tuple):
        is_list = isinstance(raw, list)
        places = [(raw[i], (*key, i)) if is_list else (raw, key) for i in range(len(value))]
        return tuple(
            _finished(item, *place, composition, network_names)
            for item, place in zip(value, places, strict=True)
        )
    if isinstance(raw, bool) and not isinstance(value, bool):
        message = f"{dotted(key)}={str(raw).lower()}: should be a number."
        raise InputError(composition.located(key, message))
    if isinstance(value, str) and "${" in value and composition.origin(key) in composition.saved:
        warnings.warn(f"{dotted(key)}={value} is plain text in a saved config.", stacklevel=2)
    if key in _PATH_KEYS and value is not None:
        return _path(absolute, value, key, composition)
    if not isinstance(value, BaseModel):
        return value
    given = raw if isinstance(raw, dict) else {"file": raw}
    changes = {
        name: _finished(getattr(value, name), given[name], (*key, name), composition, network_names)
        for name in value.model_fields_set & given.keys()
    }
    if isinstance(given.get("file"), MemoryFile):  # validation has kept only its text
        changes["file"] = given["file"]
    elif isinstance(value, TableFile):
        changes["file"] = _path(input_file, value.file, (*key, "file"), composition)
    elif isinstance(value, GridSettings) and value.file and value.file not in network_names:
        changes["file"] = _path(grid_file, value.file, (*key, "file"), composition)
    return value.model_copy(update=changes)


def _path(
    resolve: Callable[[str, Path | None], str], path: str, key: Key, composition: Composition
) -> str:
    try:
        return resolve(path, composition.origin(key))
    except InputError as fault:
        place = dotted(key).removesuffix(".file")
        raise InputError(composition.located(key, f"{place}: {fault}")) from None
