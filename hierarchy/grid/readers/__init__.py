"""Networks from MATPOWER, pandapower and OpenDSS. A file is data: it is never executed."""

from hierarchy.grid.readers.sources import case_names, read_network

__all__ = ["case_names", "read_network"]
