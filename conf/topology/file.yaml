# A bare grid file: give topology.file.
file: null
