"""Multi-period economic dispatch across transmission, distribution and microgrids.

Describe a system with `Grid`, add a `Device` of your own, `run` a study, `open` a stored result
and draw its `plots`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hierarchy import GridnestError, InfeasibleError, InputError
from hierarchy import __version__ as __version__

if TYPE_CHECKING:
    from gridnest.devices import Device, Model
    from gridnest.grid import Grid
    from gridnest.studies import open, run
    from hierarchy.api import plots

__all__ = [
    "Device",
    "Grid",
    "GridnestError",
    "InfeasibleError",
    "InputError",
    "Model",
    "open",
    "plots",
    "run",
]

# Each name is imported on first use, so that `import gridnest` loads neither cvxpy nor Hydra.
_MODULES = {
    "Device": "gridnest.devices",
    "Model": "gridnest.devices",
    "Grid": "gridnest.grid",
    "open": "gridnest.studies",
    "run": "gridnest.studies",
    "plots": "hierarchy.api",
}

if not TYPE_CHECKING:  # a type checker would let every misspelt name pass

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'gridnest' has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
