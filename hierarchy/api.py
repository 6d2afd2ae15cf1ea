"""The Python entry."""

import signal
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hierarchy.config import load_settings
from hierarchy.errors import InfeasibleError
from hierarchy.interrupts import interruptible
from hierarchy.results.console import Console
from hierarchy.settings.root import Settings

if TYPE_CHECKING:
    import xarray as xr


def run(
    overrides: Sequence[str] = (),
    *,
    config_dir: str | Path | None = None,
    networks: Mapping[str, Any] | None = None,
    quiet: bool = True,
) -> "xr.Dataset":
    """Run a study, as the `gridnest` command would with these overrides.

    `config_dir` is the command's `--config-dir`. `networks` holds pandapower objects, each under
    the name that a grid's `file` gives. Files are written only if `output.dir` is given.

    The result's `attrs` hold its `status`, its `objective`, and the whole `summary` as JSON. Notes
    and warnings go to the `gridnest` logger, or with `quiet=False` to the screen beside the
    progress and the closing tables. Raises `InputError` or `InfeasibleError`.
    """
    settings = load_settings(overrides, config_dir, network_names=networks or ())
    return run_settings(settings, networks=networks, quiet=quiet)


def run_settings(
    settings: Settings, *, networks: Mapping[str, Any] | None = None, quiet: bool = True
) -> "xr.Dataset":
    """`run`, from checked settings."""
    from hierarchy.studies.execute import execute

    is_default = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with interruptible([signal.SIGINT] if is_default else []):  # a caller's own handler stays
        console = Console(None if quiet else sys.stdout)
        outcome = execute(settings, networks=networks, console=console)
    if outcome.summary["status"] == "infeasible":
        raise InfeasibleError(outcome.summary.get("message", "No schedule meets every limit."))
    return outcome.dataset


def plots(result: "str | Path | xr.Dataset") -> dict[str, Any]:
    """The report's Plotly figures by name, from a result or from the folder that holds one."""
    from hierarchy.results.report import figures

    return figures(result)
