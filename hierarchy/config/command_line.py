"""Hydra's flags, and those that answer a question instead of running a study."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from string import Template
from typing import Any, NoReturn

from hierarchy import __version__
from hierarchy.config.compose import ROOT_CONFIG
from hierarchy.config.composition import built_in_folder
from hierarchy.config.hints import closest, nearest
from hierarchy.config.hydra_internals import Repository, hydra_answer
from hierarchy.config.hydra_keys import asks_for_sweep, repository
from hierarchy.config.interpolation import escaped
from hierarchy.config.loading import Point, load_settings, primary_config, sweep_points
from hierarchy.errors import InputError
from hierarchy.settings.text import config_values
from hierarchy.settings.yaml_files import yaml_text

_SWITCH = {"action": "store_true"}
_TOPICS = ["all", "config", "defaults", "defaults-tree", "plugins", "searchpath"]
_FLAGS: dict[str, tuple[str, dict[str, Any]]] = {
    "--help -h": ("Show gridnest's help", _SWITCH),
    "--hydra-help": ("Show Hydra's help", _SWITCH),
    "--version": ("Show the version", _SWITCH),
    "--cfg -c": ("Show the config, and do not run", {"choices": ["job", "hydra", "all"]}),
    "--resolve": ("Changes nothing: --cfg job always resolves interpolations", _SWITCH),
    "--package -p": ("The key that --cfg job shows", {}),
    "--run -r": ("Run once, whatever hydra.mode says", _SWITCH),
    "--multirun -m": ("Run a sweep", _SWITCH),
    "--shell-completion -sc": ("With install=bash, zsh or fish, print its script", _SWITCH),
    "--config-path -cp": ("A folder of configs, searched before --config-dir", {}),
    "--config-name -cn": ("The primary config", {}),
    "--config-dir -cd": ("A folder of configs", {}),
    "--experimental-rerun": ("Refused, since it reads a pickle", {}),
    "--info -i": ("Show what Hydra found", {"nargs": "?", "const": "all", "choices": _TOPICS}),
}


@dataclass(frozen=True)
class Command:
    flags: argparse.Namespace
    folders: list[Path]
    config_name: str

    @cached_property
    def is_sweep(self) -> bool:
        flags = self.flags
        if flags.multirun or flags.run:
            return bool(flags.multirun)
        return asks_for_sweep(flags.overrides, self.folders, self.config_name)

    def points(self) -> list[Point]:
        """The runs that were asked for: one, or those of a sweep."""
        lines, name = self.flags.overrides, self.config_name
        if not self.is_sweep:
            return [({}, load_settings(lines, self.folders, config_name=name))]
        parallel = ["runtime=ray"] * (name == ROOT_CONFIG)
        return sweep_points(lines, self.folders, config_name=name, defaults=parallel)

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
        """Hydra sees the checked settings in place of the files' values, so it resolves nothing."""
        flags, name = self.flags, self.config_name
        lines = [] if flags.shell_completion else flags.overrides
        configs = repository(lines, self.folders, name)
        values = escaped(config_values(load_settings(lines, self.folders, config_name=name)))
        if folder := values["output"]["dir"]:
            values["hydra"] = {"run": {"dir": folder}}
        configs.shown[name] = values
        groups = [line for line in lines if configs.group_exists(line.partition("=")[0])]
        return hydra_answer(configs, name, groups, flags, _parser())


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See gridnest --help.")


def _parser() -> _Parser:
    parser = _Parser(prog="gridnest", add_help=False)
    parser.add_argument("overrides", nargs="*", help="group=option or key=value")
    for names, (text, options) in _FLAGS.items():
        parser.add_argument(*names.split(), help=text, **options)
    return parser


def parse_command(arguments: Sequence[str]) -> Command:
    parser = _parser()
    flags, unknown = parser.parse_known_intermixed_args(arguments)
    if unknown:
        close = closest(unknown[0], " ".join(_FLAGS).split())
        hint = "settings take no dashes, as in horizon.steps=24."
        hint = f"did you mean {close}?" if close else hint
        raise InputError(f"{unknown[0]} is not a known flag: {hint} See gridnest --help.")
    if flags.experimental_rerun:
        parser.error("--experimental-rerun reads a pickle; use --config-name FOLDER/config.yaml")
    folders = [Path(folder) for folder in (flags.config_path, flags.config_dir) if folder]
    return Command(flags, *primary_config(folders, flags.config_name))
