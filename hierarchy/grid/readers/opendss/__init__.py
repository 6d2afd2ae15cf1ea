"""OpenDSS circuits, solved by OpenDSS and reduced to a balanced equivalent."""

from hierarchy.grid.readers.opendss.reduction import read_dss, source_impedances

__all__ = ["read_dss", "source_impedances"]
