"""pandapower networks, through pandapower's own models of lines, transformers and switches."""

from hierarchy.grid.readers.pandapower.loading import as_json, is_net, read_json, read_object

__all__ = ["as_json", "is_net", "read_json", "read_object"]
