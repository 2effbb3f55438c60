"""An electric water heater. Its state is the heat in the tank above the cold water's temperature."""

import numpy as np

from firmflex.devices.battery import BAND_IN_ORDER
from firmflex.devices.fittings import LOSS, LOSS_IN_PART, fill_loss
from firmflex.devices.kinds import DeviceType, Key, Settings
from firmflex.devices.rules import SWITCHING
from firmflex.devices.stores import Stores
from firmflex.timeline import STEP_HOURS


def _fill(settings: Settings, stores: Stores) -> None:
    size = settings["store_kwh"]
    fill_loss(settings, stores)
    stores.initial_kwh[:] = size[:, 0] * settings["soc"][:, 0]
    stores.min_kw[:] = -settings["power_kw"]
    stores.inflow_kwh[:] = -STEP_HOURS * settings["heat_demand_kw"]
    stores.per_kw_drawn[:] = STEP_HOURS * settings["cop"]
    stores.low_kwh[:] = size * settings["min_soc"]
    stores.high_kwh[:] = size * settings["max_soc"]
    stores.low_kwh[:, -1] = np.maximum(stores.low_kwh[:, -1], size[:, -1] * settings["final_soc"][:, -1])


WATER_HEATER = DeviceType(
    name="water_heater",
    keys=(
        Key("power_kw", "kW", "Most electric power"),
        Key("cop", "kW/kW", "Heat delivered for each unit of electricity", default=1, above_least=True),
        Key("heat_demand_kw", "kW", "Heat drawn off as hot water"),
        Key("store_kwh", "kWh", "Heat in the full tank", varies=False),
        Key("soc", "share", "Fill of the tank at the start", most=1, varies=False),
        Key("min_soc", "share", "Lowest fill", default=0, most=1),
        Key("max_soc", "share", "Highest fill", default=1, most=1),
        Key("final_soc", "share", "Least fill at the end", default="soc", most=1, varies=False),
        LOSS,
    ),
    fill=_fill,
    rules=(BAND_IN_ORDER, LOSS_IN_PART),
    unmet_demand="Lower heat_demand_kw, or raise power_kw, store_kwh or soc",
    running_rules=SWITCHING,
)
