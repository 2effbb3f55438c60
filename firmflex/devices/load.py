"""Consumption that cannot move."""

from firmflex.devices.kinds import DeviceType, Key, Settings
from firmflex.devices.stores import Stores


def _fill(settings: Settings, stores: Stores) -> None:
    stores.min_kw[:] = stores.max_kw[:] = -settings["peak_kw"] * settings["profile"]


LOAD = DeviceType(
    name="load",
    keys=(
        Key("peak_kw", "kW", "Power at a profile of 1"),
        Key("profile", "share", "Consumption over peak_kw"),
    ),
    fill=_fill,
)
