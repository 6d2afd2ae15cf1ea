"""pandapower networks, through pandapower's own models of lines, transformers and switches."""

from hierarchy.grid.readers.pandapower.loading import read_json, read_object

__all__ = ["read_json", "read_object"]
