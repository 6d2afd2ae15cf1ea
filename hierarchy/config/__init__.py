"""From Hydra's overrides and YAML files to frozen settings. Hydra is known only here."""

from hierarchy.config.loading import load_settings, sweep_points

__all__ = ["load_settings", "sweep_points"]
