"""A combined heat and power unit with a heat store. Its state is minus the heat stored."""

from firmflex.devices.fittings import LOSS, LOSS_IN_PART, fill_loss
from firmflex.devices.kinds import DeviceType, Key, Settings
from firmflex.devices.rules import SWITCHING
from firmflex.devices.stores import Stores
from firmflex.timeline import STEP_HOURS


def _fill(settings: Settings, stores: Stores) -> None:
    size, electric = settings["store_kwh"], settings["electric_efficiency"]
    stores.initial_kwh[:] = -size[:, 0] * settings["soc"][:, 0]
    fill_loss(settings, stores)
    stores.max_kw[:] = settings["power_kw"]
    stores.inflow_kwh[:] = STEP_HOURS * settings["heat_demand_kw"]
    stores.per_kw_fed[:] = STEP_HOURS * settings["thermal_efficiency"] / electric
    stores.low_kwh[:] = -size
    stores.high_kwh[:] = 0
    stores.high_kwh[:, -1] = -size[:, -1] * settings["final_soc"][:, -1]
    stores.feed_cost_eur_per_mwh[:] = settings["fuel_eur_per_mwh"] / electric


CHP = DeviceType(
    name="chp",
    keys=(
        Key("power_kw", "kW", "Most electric power"),
        Key("electric_efficiency", "share", "Electricity for each unit of fuel", most=1, above_least=True),
        Key("thermal_efficiency", "share", "Heat for each unit of fuel", most=1, above_least=True),
        Key("heat_demand_kw", "kW", "Heat taken from the store"),
        Key("store_kwh", "kWh", "Size of the heat store", varies=False),
        Key("soc", "share", "Fill of the store at the start", most=1, varies=False),
        Key("final_soc", "share", "Least fill at the end", default=0, most=1, varies=False),
        Key("fuel_eur_per_mwh", "EUR/MWh", "Price of the fuel burnt"),
        LOSS,
    ),
    fill=_fill,
    rules=(LOSS_IN_PART,),
    running_rules=SWITCHING,
    unmet_demand="Lower heat_demand_kw, or raise power_kw, store_kwh or soc",
)
