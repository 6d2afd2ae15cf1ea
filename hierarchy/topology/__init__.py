"""From a topology description to a tree of grids."""
