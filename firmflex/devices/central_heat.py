"""Units without a store of their own, which heat that of their site."""

from firmflex.devices.chp import CHP
from firmflex.devices.heat_pump import HEAT_PUMP
from firmflex.devices.kinds import DeviceType, Key, Settings
from firmflex.devices.rules import SWITCHING
from firmflex.devices.stores import Stores


def _keys(kind: DeviceType, *names: str) -> tuple[Key, ...]:
    return tuple(key for key in kind.keys if key.name in names)


def _fill_heat_pump(settings: Settings, stores: Stores) -> None:
    stores.min_kw[:] = -settings["power_kw"]


def _fill_chp(settings: Settings, stores: Stores) -> None:
    stores.max_kw[:] = settings["power_kw"]
    stores.feed_cost_eur_per_mwh[:] = settings["fuel_eur_per_mwh"] / settings["electric_efficiency"]


def _fill_boiler(settings: Settings, stores: Stores) -> None:
    stores.max_kw[:] = settings["heat_kw"]
    stores.feed_cost_eur_per_mwh[:] = settings["fuel_eur_per_mwh"] / settings["efficiency"]


CENTRAL_HEAT_PUMP = DeviceType(
    name="central_heat_pump",
    keys=_keys(HEAT_PUMP, "power_kw", "cop"),
    fill=_fill_heat_pump,
    running_rules=SWITCHING,
    needs_site=True,
    heat_per_kw=lambda s: s["cop"],
)
CENTRAL_CHP = DeviceType(
    name="central_chp",
    keys=_keys(CHP, "power_kw", "electric_efficiency", "thermal_efficiency", "fuel_eur_per_mwh"),
    fill=_fill_chp,
    running_rules=SWITCHING,
    needs_site=True,
    heat_per_kw=lambda s: s["thermal_efficiency"] / s["electric_efficiency"],
)
BOILER = DeviceType(
    name="boiler",
    keys=(
        Key("heat_kw", "kW", "Most heat"),
        # A condensing boiler exceeds 1 on the fuel's lower heating value.
        Key("efficiency", "share", "Heat for each unit of fuel", most=1.15, above_least=True),
        *_keys(CHP, "fuel_eur_per_mwh"),
    ),
    fill=_fill_boiler,
    running_rules=SWITCHING,
    needs_site=True,
    heat_per_kw=lambda s: 1 + 0 * s["heat_kw"],
    metered=False,
)
