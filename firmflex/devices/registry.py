"""The device types by name: our own, and those of other packages."""

from functools import cache

from firmflex.devices.battery import BATTERY
from firmflex.devices.central_heat import BOILER, CENTRAL_CHP, CENTRAL_HEAT_PUMP
from firmflex.devices.chp import CHP
from firmflex.devices.cold_store import COLD_STORE
from firmflex.devices.ev import EV
from firmflex.devices.heat_pump import HEAT_PUMP
from firmflex.devices.kinds import DeviceType
from firmflex.devices.load import LOAD
from firmflex.devices.pv import PV
from firmflex.devices.vetting import declaration_fault
from firmflex.devices.water_heater import WATER_HEATER
from firmflex.devices.whole_runs import BLACK_BOX, JOB
from firmflex.devices.wind import WIND
from firmflex.entry_points import with_plug_ins

_ONE_STORE = (BATTERY, EV, HEAT_PUMP, CHP, PV, LOAD, WATER_HEATER, COLD_STORE, WIND)
_AT_SITES = (CENTRAL_HEAT_PUMP, CENTRAL_CHP, BOILER, JOB, BLACK_BOX)
BUILT_IN = {kind.name: kind for kind in (*_ONE_STORE, *_AT_SITES)}


@cache
def device_types() -> dict[str, DeviceType]:
    """Another package adds a type with a `firmflex.device_types` entry point that names a `DeviceType`."""
    return with_plug_ins("firmflex.device_types", BUILT_IN, declaration_fault)
