"""Frozen, typed settings, one module per section of the configuration."""
