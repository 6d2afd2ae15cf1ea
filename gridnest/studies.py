"""Runs a study, and opens the result of an earlier one."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from gridnest.grid import Grid
from hierarchy.api import run_settings
from hierarchy.config.loading import load_settings, primary_config

if TYPE_CHECKING:
    import xarray as xr


def run(
    overrides: Sequence[str] = (),
    *,
    topology: Grid | None = None,
    config_dir: str | Path | None = None,
    config_name: str | Path | None = None,
    quiet: bool = True,
) -> "xr.Dataset":
    """Run a study, as the `gridnest` command would with these overrides.

    `topology` replaces any that the configs give, and overrides such as `topology.areas=2` apply
    to it. `config_dir` and `config_name` are the command's flags, so the latter may be a result's
    config.yaml. Files are written only if `output.dir` is given, and then include the data that
    `topology` holds.

    The result's `attrs` hold its `status`, its `objective`, and the whole `summary` as JSON. Notes
    and warnings go to the `gridnest` logger, or with `quiet=False` to the screen beside the
    progress and the closing tables. Raises `InputError` or `InfeasibleError`.
    """
    folders, name = primary_config([Path(config_dir)] if config_dir else [], config_name)
    settings = load_settings(overrides, folders, config_name=name, topology=topology)
    return run_settings(settings, quiet=quiet)


def open(folder: str | Path) -> "xr.Dataset":
    """The result that a run or a sweep of any release stored, from its folder or its result.nc.

    It is read into memory and its file is closed. Raises `InputError` if there is none.
    """
    from hierarchy.results.report.result import open_result

    return open_result(os.path.expanduser(folder)).dataset  # noqa: PTH111 (Path's can raise)
