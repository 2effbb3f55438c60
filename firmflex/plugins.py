"""All that a package needs to add a device type. The names in `__all__` are public."""

from firmflex.devices.kinds import DeviceType, Key, Rule, Settings
from firmflex.devices.stores import Stores
from firmflex.timeline import STEP_HOURS

__all__ = ["STEP_HOURS", "DeviceType", "Key", "Rule", "Settings", "Stores"]
