"""All that gridnest uses of Hydra's private parts.

Hydra resolves the defaults lists. Its public `compose` would pass the values through OmegaConf,
whose resolvers read the environment, and would need Hydra's global state, which a calling program
may hold.
"""

import argparse
import contextlib
import io
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hydra._internal.config_repository import ConfigRepository
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.defaults_list import DefaultsList, create_defaults_list
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException, MissingConfigException
from hydra.plugins.config_source import ConfigResult
from hydra.version import VersionBase, setbase
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gridnest_data.errors import InputError
from hierarchy.config.composition import built_in_folder
from hierarchy.config.hints import nearest
from hierarchy.settings.yaml_files import read_yaml


class Repository(ConfigRepository):
    """The user's config folders, and after them the built-in one."""

    def __init__(self, folders: Sequence[str | Path] = ()) -> None:
        for folder in folders:
            if not Path(folder).is_dir():
                raise InputError(
                    f"The config folder {folder} does not exist. Name the folder that holds "
                    "topology/NAME.yaml."
                )
        self.folders = [Path(folder).absolute() for folder in folders]
        self.files: dict[str, tuple[Path, str, dict[str, Any]]] = {}  # each with text and keys
        self.shown: dict[str, dict[str, Any]] = {}  # the only values that Hydra sees, by config
        self.sources = [_Source(folder, self) for folder in (*self.folders, built_in_folder())]

    def group_exists(self, config_path: str) -> bool:
        return bool(self.get_group_options(config_path))

    def primary(self, config_name: str) -> tuple[Path | None, dict[str, Any], bool]:
        """Its path and keys, and whether it has a defaults list."""
        with _hydra_errors():
            found = self.load_config(config_name)
        if found is None:
            return None, {}, True  # `plan` says what is wrong
        path, _, data = self.files[config_name]
        return path, data, bool(found.defaults_list)

    def plan(self, config_name: str, overrides: list[Override]) -> DefaultsList:
        """The files to merge, in order, and the overrides that choose no group."""
        with _hydra_errors():
            return create_defaults_list(self, config_name, overrides, False, False)


class _Source(FileConfigSource):
    """A config folder that shows Hydra only each file's header and defaults list."""

    def __init__(self, folder: Path, repository: Repository) -> None:
        super().__init__(provider="gridnest", path=f"file://{folder}")
        self.files, self.shown = repository.files, repository.shown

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
        defaults = data.get("defaults", [])
        if isinstance(defaults, list):
            defaults = [entry for entry in defaults if not _is_plugin(entry, config_path, path)]
        if "${" in str(defaults):
            raise InputError(f"{path}: `defaults` takes plain names, not ${{...}}.")
        config = OmegaConf.create({"defaults": defaults, **self.shown.get(config_path, {})})
        return ConfigResult(self.provider, self.path, config, self._get_header_dict(text[:512]))


def _is_plugin(entry: Any, config_path: str, path: Path) -> bool:
    """Whether an entry of `defaults` chooses Hydra's launcher, logging or the like. It is noted."""
    if not isinstance(entry, dict) or len(entry) != 1:
        return False
    group = str(next(iter(entry))).rpartition(" ")[2]
    if config_path.startswith("hydra/") and not group.startswith("/"):
        group = f"hydra/{group}"
    if is_plugin := group.lstrip("/").startswith("hydra/"):
        warnings.warn(f"{path}: {group.lstrip('/')} has no effect in gridnest.", stacklevel=2)
    return is_plugin


def hydra_answer(
    configs: Repository,
    config_name: str,
    groups: list[str],
    flags: argparse.Namespace,
    parser: argparse.ArgumentParser,
) -> str:
    """What Hydra prints for --hydra-help, --shell-completion, --info or --cfg hydra."""
    from hydra._internal.config_loader_impl import ConfigLoaderImpl
    from hydra._internal.hydra import Hydra
    from hydra._internal.utils import create_config_search_path

    with _hydra_errors(), contextlib.redirect_stdout(io.StringIO()) as printed:
        loader = ConfigLoaderImpl(create_config_search_path(None))
        loader.repository.sources[:0] = configs.sources
        hydra = Hydra("gridnest", loader)
        if flags.hydra_help:
            hydra.hydra_help(config_name, parser, argparse.Namespace(overrides=[]))
        elif flags.shell_completion:
            hydra.shell_completion(config_name, flags.overrides)
        elif flags.info:
            hydra.show_info(flags.info, config_name, groups)
        else:
            hydra.show_cfg(config_name, groups, "hydra", None)
    return printed.getvalue()


@contextlib.contextmanager
def _hydra_errors() -> Iterator[None]:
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
