"""Composes config groups and overrides into plain data.

Hydra resolves the defaults lists. The values never enter OmegaConf, so users' text is not an
interpolation, and Hydra's global state stays as a calling program left it.
"""

import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra._internal.config_repository import ConfigRepository
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.defaults_list import create_defaults_list
from hydra.core.override_parser.types import Override, OverrideType
from hydra.errors import HydraException, MissingConfigException
from hydra.plugins.config_source import ConfigResult
from hydra.version import VersionBase, setbase
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gridnest_data.errors import InputError
from hierarchy.config.composition import Composition, built_in_folder
from hierarchy.config.hints import nearest
from hierarchy.config.overrides import parse
from hierarchy.settings.yaml_files import read_yaml

ROOT_CONFIG = "gridnest"


class _Source(FileConfigSource):
    """A config folder that shows Hydra only each file's header and defaults list."""

    def __init__(self, folder: Path, files: dict[str, tuple[Path, str, dict[str, Any]]]) -> None:
        super().__init__(provider="gridnest", path=f"file://{folder}")
        self.files = files

    def _normalize_file_name(self, filename: str) -> str:  # type: ignore[override]
        """Hydra lists a `.yml` file among the options, but would not open it."""
        if filename.endswith((".yaml", ".yml")):
            return filename
        ends = (end for end in (".yaml", ".yml") if os.path.isfile(f"{self.path}/{filename}{end}"))  # noqa: PTH113
        return filename + next(ends, ".yaml")

    def load_config(self, config_path: str) -> ConfigResult:
        if config_path not in self.files:
            path = Path(self.path, self._normalize_file_name(config_path))
            self.files[config_path] = (path, *read_yaml(path))
        path, text, data = self.files[config_path]
        if "${" in str(data.get("defaults")):
            raise InputError(f"{path}: `defaults` takes plain names, not ${{...}}.")
        config = OmegaConf.create({"defaults": data.get("defaults", [])})
        return ConfigResult(self.provider, self.path, config, self._get_header_dict(text[:512]))


class Repository(ConfigRepository):
    """The user's config folders, and after them the built-in one."""

    def __init__(self, folders: Sequence[str | Path] = ()) -> None:
        for folder in folders:
            if not Path(folder).is_dir():
                raise InputError(
                    f"The config folder {folder} does not exist. Name the folder that holds "
                    "topology/NAME.yaml."
                )
        self.files: dict[str, tuple[Path, str, dict[str, Any]]] = {}
        found = [*(Path(folder).absolute() for folder in folders), built_in_folder()]
        self.sources = [_Source(folder, self.files) for folder in found]

    def group_exists(self, config_path: str) -> bool:
        return bool(self.get_group_options(config_path))


def compose(
    lines: Sequence[str],
    repository: Repository,
    config_name: str,
    topology: dict[str, Any] | None = None,
) -> Composition:
    """`topology` is read as if it were the file of that group."""
    overrides = [parse(line) for line in lines]
    if topology is not None:
        for chosen in (o for o in overrides if o.key_or_group == "topology"):
            if _chooses_group(chosen, repository) and chosen.value() != "file":
                raise InputError(f"{chosen.input_line} and the Grid are two topologies. Keep one.")
        overrides.insert(0, parse("topology=file"))
    for override in overrides:
        _check(override, repository)
        if override.key_or_group.startswith("hydra/"):
            warnings.warn(f"{override.input_line} has no effect in gridnest.", stacklevel=2)
    overrides = [o for o in overrides if not o.key_or_group.startswith("hydra/")]
    composition = Composition()
    with hydra_errors():
        primary = repository.load_config(config_name)
        # A saved config has no defaults list to override, so a group is laid over it.
        is_flat = primary is not None and not primary.defaults_list
        laid_over = [o for o in overrides if is_flat and _chooses_group(o, repository)]
        for override in laid_over:
            override.type = OverrideType.ADD
        plan = create_defaults_list(repository, config_name, overrides, False, False)
    for entry in plan.defaults:
        path, _, data = repository.files[str(entry.config_path)]
        values = {key: value for key, value in data.items() if key != "defaults"}
        composition.set(tuple(filter(None, (entry.package or "").split("."))), values, path)
        if topology is not None and entry.config_path == "topology/file":
            composition.set(("topology",), None, None)
            composition.set(("topology",), topology, None)
        if entry.primary and any(o.key_or_group == "topology" for o in laid_over):
            composition.set(("topology",), None, None)
    for override in plan.config_overrides:
        key = tuple(override.key_or_group.split("."))
        if override.package is not None:
            raise InputError(f"{override.input_line}: {key[0]} is not a config group.")
        if override.is_delete():
            composition.delete(key)
        else:
            composition.set(key, override.value(), None)
    return composition


def _chooses_group(override: Override, repository: Repository) -> bool:
    return (
        repository.group_exists(override.key_or_group)
        and not override.is_delete()
        and not isinstance(override.value(), dict)
    )


def _check(override: Override, repository: Repository) -> None:
    line, group = override.input_line, override.key_or_group
    if override.is_sweep_override():
        raise InputError(
            f"{line} has several values. Add --multirun to sweep over them; write a list as "
            f"{group}=[a,b], and text with a comma as \"{group}='a,b'\"."
        )
    if not _chooses_group(override, repository):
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
    folders = [*(Path(source.path) for source in repository.sources[:-1]), Path(), Path(group)]
    for file in (folder / (name + end) for folder in folders for end in (".yaml", ".yml")):
        if os.path.isfile(file):  # noqa: PTH113 (Path's can raise)
            if file.parent.name == group:
                return f" Type --config-dir {file.parent.parent} {group}={file.stem}."
            return (
                f" Move {file} into {file.parent / group}{os.sep} and type "
                f"--config-dir {file.parent} {group}={file.stem}."
            )
    return ""


@contextmanager
def hydra_errors() -> Iterator[None]:
    """Run as Hydra 1.3, whichever version a calling program chose, and speak plainly."""
    versions = VersionBase.instance()
    before = versions.version_base
    try:
        setbase("1.3")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*Defaults list is missing `_self_`")
            yield
    except MissingConfigException as error:
        missing = str(error.missing_cfg_file)
        raise InputError(
            f"The config {missing}.yaml was not found. Check its name, and --config-dir."
            + nearest(missing.rpartition("/")[2], error.options or [])
        ) from None
    except RecursionError:
        raise InputError("The `defaults` lists include each other in a cycle.") from None
    except (HydraException, OmegaConfBaseException, ValueError, AssertionError) as error:
        raise InputError(str(error) or "A `defaults` list is malformed.") from None
    finally:
        versions.version_base = before
