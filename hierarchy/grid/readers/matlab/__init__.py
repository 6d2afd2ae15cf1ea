"""Reads the assignments of a MATLAB case file as data."""

from hierarchy.grid.readers.matlab.script import read_variables
from hierarchy.grid.readers.matlab.values import Unapplied

__all__ = ["Unapplied", "read_variables"]
