"""A stationary battery. Its state is the energy stored."""

import numpy as np

from firmflex.devices.fittings import INVERTER, LOSS, LOSS_IN_PART, fill_loss, fit_inverter
from firmflex.devices.kinds import DeviceType, Key, Rule, Settings
from firmflex.devices.rules import CHARGING
from firmflex.devices.stores import Stores
from firmflex.timeline import STEP_HOURS

CELL_KEYS = (
    Key("capacity_kwh", "kWh", "Energy stored when full", above_least=True, varies=False),
    Key("efficiency", "share", "Efficiency each way", most=1, above_least=True),
    Key("min_soc", "share", "Lowest state of charge", default=0, most=1),
    Key("max_soc", "share", "Highest state of charge", default=1, most=1),
    Key("wear_eur_per_mwh", "EUR/MWh", "Cost of wear on the energy fed", default=0),
)
BAND_IN_ORDER = Rule(
    lambda s: s["min_soc"] > s["max_soc"], "min_soc is above max_soc", "Swap or correct them"
)


def fill_cells(settings: Settings, stores: Stores) -> None:
    """Losses and wear, which a battery shares with a car."""
    stores.per_kw_drawn[:] = STEP_HOURS * settings["efficiency"]
    stores.per_kw_fed[:] = STEP_HOURS / settings["efficiency"]
    stores.feed_cost_eur_per_mwh[:] = settings["wear_eur_per_mwh"]


def _fill(settings: Settings, stores: Stores) -> None:
    fill_cells(settings, stores)
    capacity = settings["capacity_kwh"]
    stores.initial_kwh[:] = capacity[:, 0] * settings["soc"][:, 0]
    stores.min_kw[:] = -settings["power_kw"]
    stores.max_kw[:] = settings["power_kw"]
    fit_inverter(settings, stores)
    fill_loss(settings, stores)
    stores.low_kwh[:] = capacity * settings["min_soc"]
    stores.high_kwh[:] = capacity * settings["max_soc"]
    target = capacity[:, 0] * settings["final_soc"][:, 0]
    stores.low_kwh[:, -1] = np.maximum(stores.low_kwh[:, -1], target)


BATTERY = DeviceType(
    name="battery",
    keys=(
        Key("power_kw", "kW", "Most power either way"),
        *CELL_KEYS,
        Key("soc", "share", "State of charge at the start", most=1, varies=False),
        Key("final_soc", "share", "Least state of charge at the end", default="soc", most=1, varies=False),
        LOSS,
        INVERTER,
    ),
    fill=_fill,
    rules=(BAND_IN_ORDER, LOSS_IN_PART),
    running_rules=CHARGING,
)
