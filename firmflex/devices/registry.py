"""The device types by name: our own, and those of other packages."""

from functools import cache
from importlib.metadata import entry_points

from firmflex.devices.battery import BATTERY
from firmflex.devices.chp import CHP
from firmflex.devices.ev import EV
from firmflex.devices.heat_pump import HEAT_PUMP
from firmflex.devices.kinds import DeviceType
from firmflex.devices.load import LOAD
from firmflex.devices.pv import PV


@cache
def device_types() -> dict[str, DeviceType]:
    """Another package adds a type with a `firmflex.device_types` entry point that names a `DeviceType`."""
    plugged_in = (point.load() for point in entry_points(group="firmflex.device_types"))
    return {kind.name: kind for kind in (*plugged_in, BATTERY, EV, HEAT_PUMP, CHP, PV, LOAD)}
