"""Reads the assignments of a MATLAB case file as data."""

from hierarchy.grid.readers.matlab.script import read_variables

__all__ = ["read_variables"]
