"""Runs a study from Python."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from gridnest.grid import Grid, as_data
from hierarchy.api import run_settings
from hierarchy.config import load_settings

if TYPE_CHECKING:
    import xarray as xr


def run(
    overrides: Sequence[str] = (),
    *,
    topology: Grid | None = None,
    config_dir: str | Path | None = None,
    quiet: bool = True,
) -> "xr.Dataset":
    """Run a study, as the `gridnest` command would with these overrides."""
    settings = load_settings(overrides, config_dir, topology=as_data(topology))
    return run_settings(settings, quiet=quiet)
