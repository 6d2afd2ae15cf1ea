"""PSS/E RAW and CGMES, through PowSyBl's importers and its model of a grid."""

from hierarchy.grid.readers.powsybl.cgmes import read_cgmes
from hierarchy.grid.readers.powsybl.psse import read_raw

__all__ = ["read_cgmes", "read_raw"]
