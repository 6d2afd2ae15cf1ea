"""A grid's `devices`: the user's own, each as its kind and the values of its fields."""

import math
from typing import Annotated, Any

from pydantic import ConfigDict, Field, JsonValue, PlainSerializer, PlainValidator

from gridnest_data.section import Section
from hierarchy.settings.names import Bus, Label


class ClassName(str):
    """The `kind` of a device that was made in Python. Unlike a file's, it comes with its class."""

    made_by: type


def _kind(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError("should be the name of a kind of device")
    return value


def _finite(value: Any) -> Any:
    """Infinity as the text that a field reads back, since neither JSON nor our YAML has it."""
    if isinstance(value, list):
        return [_finite(item) for item in value]
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


class DeviceSettings(Section):
    """Every other key is a field of the device's class, which checks it."""

    model_config = ConfigDict(extra="allow", allow_inf_nan=True)
    __pydantic_extra__: dict[str, Annotated[JsonValue, PlainSerializer(_finite)]] = Field(
        init=False
    )

    kind: Annotated[str, PlainValidator(_kind), PlainSerializer(lambda kind: "".join(kind))]
    name: Label | None = None
    bus: Bus
