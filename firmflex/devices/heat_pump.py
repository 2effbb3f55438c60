"""A heat pump that heats one room directly. Its state is the room's heat capacity times its temperature."""

import numpy as np

from firmflex.devices.kinds import DeviceType, Key, Rule, Settings
from firmflex.devices.rules import SWITCHING
from firmflex.devices.stores import Stores
from firmflex.timeline import STEP_HOURS


def _fill(settings: Settings, stores: Stores) -> None:
    mass, resistance = settings["capacity_kwh_per_k"], settings["resistance_k_per_kw"]
    stores.initial_kwh[:] = mass[:, 0] * settings["room_c"][:, 0]
    stores.min_kw[:] = -settings["power_kw"]
    stores.keep[:] = 1 - STEP_HOURS / (resistance * mass)
    stores.inflow_kwh[:] = STEP_HOURS * settings["outdoor_c"] / resistance
    stores.per_kw_drawn[:] = STEP_HOURS * settings["cop"]
    stores.low_kwh[:] = mass * settings["min_room_c"]
    stores.high_kwh[:] = mass * settings["max_room_c"]
    stores.low_kwh[:, -1] = np.maximum(stores.low_kwh[:, -1], mass[:, -1] * settings["final_room_c"][:, -1])


def temperature_key(name: str, meaning: str, default: str | None = None, varies: bool = True) -> Key:
    return Key(name, "°C", meaning, default=default, least=-100, most=150, varies=varies)


HEAT_PUMP = DeviceType(
    name="heat_pump",
    keys=(
        Key("power_kw", "kW", "Most electric power"),
        Key("cop", "kW/kW", "Heat delivered for each unit of electricity", above_least=True),
        temperature_key("outdoor_c", "Outdoor temperature"),
        Key("resistance_k_per_kw", "K/kW", "Thermal resistance to the outside", above_least=True),
        Key("capacity_kwh_per_k", "kWh/K", "Heat capacity of the room", above_least=True, varies=False),
        temperature_key("room_c", "Room temperature at the start", varies=False),
        temperature_key("min_room_c", "Lower comfort limit"),
        temperature_key("max_room_c", "Upper comfort limit"),
        temperature_key("final_room_c", "Least room temperature at the end", default="min_room_c"),
    ),
    fill=_fill,
    running_rules=SWITCHING,
    rules=(
        Rule(
            lambda s: s["min_room_c"] > s["max_room_c"],
            "min_room_c is above max_room_c",
            "Swap or correct them",
        ),
        Rule(
            lambda s: s["resistance_k_per_kw"] * s["capacity_kwh_per_k"] < STEP_HOURS,
            "the room cools down within one step, since resistance times capacity is under 0.25 h",
            "Check the units of resistance_k_per_kw and capacity_kwh_per_k",
        ),
    ),
)
