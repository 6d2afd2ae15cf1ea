"""`--multirun`: many runs on one Ray, and one dataset over the keys that were swept."""

from hierarchy.studies.sweep.driver import run_sweep

__all__ = ["run_sweep"]
