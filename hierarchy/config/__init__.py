"""From Hydra's overrides and YAML files to frozen settings. Hydra is known only here."""

from hierarchy.config.loading import config_text, load_settings, sweep_points

__all__ = ["config_text", "load_settings", "sweep_points"]
