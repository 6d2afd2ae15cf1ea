"""Devices of one's own: subclass `Device`, and return a `Model`.

`Horizon` and `AppliedStep` are the arguments of its methods, for annotations.
"""

from gridnest_data.horizon import Horizon
from hierarchy.devices.custom.public import AppliedStep, Device, Model

__all__ = ["AppliedStep", "Device", "Horizon", "Model"]
