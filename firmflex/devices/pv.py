"""A solar plant. It has no state and may curtail to zero."""

from firmflex.devices.fittings import INVERTER, fit_inverter
from firmflex.devices.kinds import DeviceType, Key, Settings
from firmflex.devices.stores import Stores


def _fill(settings: Settings, stores: Stores) -> None:
    stores.max_kw[:] = settings["peak_kw"] * settings["profile"]
    fit_inverter(settings, stores)


PV = DeviceType(
    name="pv",
    keys=(
        Key("peak_kw", "kW", "Rated power"),
        Key("profile", "share", "Available power over peak_kw"),
        INVERTER,
    ),
    fill=_fill,
)
