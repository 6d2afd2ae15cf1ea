"""Multi-period economic dispatch across transmission, distribution and microgrids.

`run` runs a study and `plots` draws a result. All else in this package is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hierarchy.errors import GridnestError, InfeasibleError, InputError

if TYPE_CHECKING:
    from hierarchy.api import plots, run

__version__ = "0.1.0"
__all__ = ["GridnestError", "InfeasibleError", "InputError", "plots", "run"]


def __getattr__(name: str) -> Any:
    """Ray workers import this package too, and need neither Hydra nor xarray."""
    if name in ("plots", "run"):
        return getattr(import_module("hierarchy.api"), name)
    raise AttributeError(f"module 'hierarchy' has no attribute {name!r}")
