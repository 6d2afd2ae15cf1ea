"""Settings as a config file that can be run again."""

from typing import Any

from hierarchy.settings.root import CONFIG_VERSION, Settings
from hierarchy.settings.yaml_files import yaml_text


def config_values(settings: Settings) -> dict[str, Any]:
    """Every key, defaults included."""
    return {"format_version": CONFIG_VERSION, **settings.model_dump(mode="json")}


def config_text(settings: Settings) -> str:
    return yaml_text(config_values(settings))
