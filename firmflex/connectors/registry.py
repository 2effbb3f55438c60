"""The connectors that a device's config can name."""

from dataclasses import is_dataclass
from functools import cache

from firmflex.connectors.link import LinkSettings
from firmflex.connectors.modbus.settings import ModbusSettings
from firmflex.connectors.mqtt.settings import MqttSettings
from firmflex.connectors.mqtt.templates import EvccSettings, VenusSettings
from firmflex.connectors.ocpp.settings import OcppSettings
from firmflex.connectors.s2.settings import S2Settings
from firmflex.connectors.simulated_link import SimulatedSettings
from firmflex.entry_points import with_plug_ins


@cache
def link_types() -> dict[str, type[LinkSettings]]:
    """Another package adds one with a `firmflex.connectors` entry point that names its `LinkSettings`."""
    built_in: dict[str, type[LinkSettings]] = {
        "evcc": EvccSettings,
        "modbus": ModbusSettings,
        "mqtt": MqttSettings,
        "ocpp": OcppSettings,
        "s2": S2Settings,
        "simulated": SimulatedSettings,
        "venus": VenusSettings,
    }
    return with_plug_ins("firmflex.connectors", built_in, _fault)


def _fault(name: str, settings: object) -> str | None:
    if name != name.lower():
        return "its name is not in lower case"
    fits = isinstance(settings, type) and is_dataclass(settings) and {"check", "open"} <= set(dir(settings))
    return None if fits else "it is not a dataclass with the methods of LinkSettings"
