"""OpenDSS circuits, solved by OpenDSS and reduced to a balanced equivalent."""

from hierarchy.grid.readers.opendss.process import read_dss

__all__ = ["read_dss"]
