"""The connectors that a device's config can name."""

from functools import cache
from importlib.metadata import entry_points

from firmflex.connectors.link import LinkSettings
from firmflex.connectors.modbus.settings import ModbusSettings
from firmflex.connectors.mqtt.settings import MqttSettings
from firmflex.connectors.mqtt.templates import EvccSettings, VenusSettings
from firmflex.connectors.ocpp.settings import OcppSettings
from firmflex.connectors.s2.settings import S2Settings
from firmflex.connectors.simulated_link import SimulatedSettings


@cache
def link_types() -> dict[str, type[LinkSettings]]:
    """Another package adds one with a `firmflex.connectors` entry point that names its `LinkSettings`."""
    plugged_in = {point.name: point.load() for point in entry_points(group="firmflex.connectors")}
    return plugged_in | {
        "evcc": EvccSettings,
        "modbus": ModbusSettings,
        "mqtt": MqttSettings,
        "ocpp": OcppSettings,
        "s2": S2Settings,
        "simulated": SimulatedSettings,
        "venus": VenusSettings,
    }
