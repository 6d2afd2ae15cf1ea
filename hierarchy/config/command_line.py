"""Hydra's flags, and those that answer a question instead of running a study."""

import argparse
import contextlib
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from string import Template
from typing import Any, NoReturn

from hydra._internal.utils import get_args_parser

from hierarchy import __version__
from hierarchy.config.compose import ROOT_CONFIG, Repository, hydra_errors
from hierarchy.config.composition import built_in_folder
from hierarchy.config.hints import closest, nearest
from hierarchy.config.loading import Point, load_settings, sweep_points
from hierarchy.errors import InputError
from hierarchy.settings.text import config_values
from hierarchy.settings.yaml_files import yaml_text


@dataclass(frozen=True)
class Command:
    parser: argparse.ArgumentParser
    flags: argparse.Namespace
    folders: list[Path]
    config_name: str

    @property
    def is_sweep(self) -> bool:
        return bool(self.flags.multirun)

    def points(self) -> list[Point]:
        """The runs that were asked for: one, or those of a sweep."""
        lines, name = self.flags.overrides, self.config_name
        if not self.is_sweep:
            return [({}, load_settings(lines, self.folders, config_name=name))]
        parallel = ["runtime=ray"] * (name == ROOT_CONFIG)  # the user's own choice comes later
        return sweep_points([*parallel, *lines], self.folders, config_name=name)

    def answer(self) -> str | None:
        """The text that a flag such as `--help` asks for, or None to run."""
        flags = self.flags
        if flags.help:
            return self._help()
        if flags.version:
            return f"gridnest {__version__}"
        if flags.cfg == "job":
            return self._config()
        if flags.cfg or flags.info or flags.hydra_help or flags.shell_completion:
            return self._from_hydra() + (self._config() if flags.cfg == "all" else "")
        return None

    def _help(self) -> str:
        configs = Repository(self.folders)
        groups = ("study", "topology", "algorithm", "uncertainty", "runtime")
        lines = [f"  {name:<13}{', '.join(configs.get_group_options(name))}" for name in groups]
        text = (built_in_folder() / "help.txt").read_text("utf-8")
        return Template(text).substitute(groups="\n".join(lines))

    def _config(self) -> str:
        settings = load_settings(self.flags.overrides, self.folders, config_name=self.config_name)
        values: Any = config_values(settings)
        for key in (self.flags.package or "_global_").split("."):
            if key != "_global_":
                keys = list(values) if isinstance(values, dict) else []
                if key not in keys:
                    raise InputError(f"--package: there is no key {key}.{nearest(key, keys)}")
                values = values[key]
        return yaml_text(values).removesuffix("...\n")

    def _from_hydra(self) -> str:
        """Hydra's own answer. It knows the config groups, but not the keys that no file sets."""
        from hydra._internal.config_loader_impl import ConfigLoaderImpl
        from hydra._internal.hydra import Hydra
        from hydra._internal.utils import create_config_search_path

        flags, name, configs = self.flags, self.config_name, Repository(self.folders)
        lines = [] if flags.shell_completion else flags.overrides
        load_settings(lines, self.folders, config_name=name)  # vets every file that Hydra will read
        groups = [line for line in lines if configs.group_exists(line.partition("=")[0])]
        search_path = create_config_search_path(None)
        for source in reversed(configs.sources):
            search_path.prepend("gridnest", source.full_path())
        with hydra_errors(), contextlib.redirect_stdout(io.StringIO()) as printed:
            hydra = Hydra("gridnest", ConfigLoaderImpl(search_path))
            if flags.hydra_help:
                hydra.hydra_help(name, self.parser, argparse.Namespace(overrides=[]))
            elif flags.shell_completion:
                hydra.shell_completion(name, flags.overrides)
            elif flags.info:
                hydra.show_info(flags.info, name, groups)
            else:
                hydra.show_cfg(name, groups, "hydra", None)
        return printed.getvalue()


def parse_command(arguments: Sequence[str]) -> Command:
    parser = get_args_parser()

    def refuse(message: str) -> NoReturn:
        raise InputError(f"{message}. See gridnest --help.")

    parser.error = refuse  # type: ignore[method-assign]
    parser.prog = "gridnest"
    parser._optionals.conflict_handler = "resolve"
    parser.add_argument("--version", action="store_true", help="Show the version and exit")
    flags, unknown = parser.parse_known_intermixed_args(arguments)
    if unknown:
        close = closest(unknown[0], parser._option_string_actions)
        hint = "settings take no dashes, as in horizon.steps=24."
        hint = f"did you mean {close}?" if close else hint
        raise InputError(f"{unknown[0]} is not a known flag: {hint} See gridnest --help.")
    if flags.experimental_rerun:
        refuse("--experimental-rerun reads a pickle; use --config-name FOLDER/config.yaml")
    folders = [Path(folder) for folder in (flags.config_path, flags.config_dir) if folder]
    name = flags.config_name or ROOT_CONFIG
    if name.endswith((".yaml", ".yml")) and Path(name).is_file():
        folders.append(Path(name).parent)
        name = Path(name).name
    return Command(parser, flags, folders, name)
