"""A cooled room. Its state is minus its heat capacity times its temperature."""

import numpy as np

from firmflex.devices.heat_pump import HEAT_PUMP, temperature_key
from firmflex.devices.kinds import DeviceType, Key, Settings
from firmflex.devices.rules import SWITCHING
from firmflex.devices.stores import Stores
from firmflex.timeline import STEP_HOURS


def _fill(settings: Settings, stores: Stores) -> None:
    # Cooling is heating with the sign of every temperature turned round.
    mass = settings["capacity_kwh_per_k"]
    HEAT_PUMP.fill(settings, stores)
    stores.initial_kwh[:] *= -1
    stores.inflow_kwh[:] = -STEP_HOURS * settings["outdoor_c"] / settings["resistance_k_per_kw"]
    stores.low_kwh[:] = -mass * settings["max_room_c"]
    stores.high_kwh[:] = -mass * settings["min_room_c"]
    stores.low_kwh[:, -1] = np.maximum(stores.low_kwh[:, -1], -mass[:, -1] * settings["final_room_c"][:, -1])


_OWN_KEYS = (
    Key("cop", "kW/kW", "Heat removed for each unit of electricity", above_least=True),
    temperature_key("final_room_c", "Highest room temperature at the end", default="max_room_c"),
)
COLD_STORE = DeviceType(
    name="cold_store",
    keys=(*(key for key in HEAT_PUMP.keys if key.name not in ("cop", "final_room_c")), *_OWN_KEYS),
    fill=_fill,
    rules=HEAT_PUMP.rules,
    running_rules=SWITCHING,
)
