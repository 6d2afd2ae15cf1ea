"""The tree of operators, and the problem that each one solves."""
