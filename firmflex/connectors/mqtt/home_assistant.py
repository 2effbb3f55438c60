"""Show a device agent in Home Assistant, through its MQTT discovery."""

import asyncio
import json
import logging
import re
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

from firmflex.connectors.fields import within
from firmflex.connectors.link import LinkError
from firmflex.connectors.mqtt.client import BrokerLogin, PlainClient

_POWER = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "kW"}
SENSORS: dict[str, dict[str, str]] = {
    "status": {"name": "Status"},
    "power_kw": {"name": "Feed-in", **_POWER},
    "setpoint_kw": {"name": "Setpoint", **_POWER},
    "reserved_up_kw": {"name": "Reserve up", **_POWER},
    "reserved_down_kw": {"name": "Reserve down", **_POWER},
    "income_eur": {"name": "Income of the last settled day", "unit_of_measurement": "EUR"},
}
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class HomeAssistant(BrokerLogin):
    prefix: str = "homeassistant"
    every_s: float = within(10.0, 0.01)


@asynccontextmanager
async def shown_in(
    settings: HomeAssistant, name: str, state: Callable[[], Mapping[str, object]]
) -> AsyncIterator[None]:
    """The sensors' descriptions are retained. Their state is not, and expires when the agent falls silent."""
    slug = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    node, state_topic = f"firmflex_{slug}", f"firmflex-state/{slug}"

    def announce(fault: str | None) -> None:
        if fault:
            _log.info("Home Assistant is not told of %s: %s.", name, fault)
            return
        for key, sensor in SENSORS.items():
            config = sensor | {
                "unique_id": f"{node}_{key}",
                "state_topic": state_topic,
                "value_template": f"{{{{ value_json.{key} }}}}",
                "expire_after": max(round(3 * settings.every_s), 1),
                "device": {"identifiers": [node], "name": f"FirmFlex {name}"},
            }
            with suppress(LinkError):
                client.publish(
                    f"{settings.prefix}/sensor/{node}/{key}/config", json.dumps(config), retain=True
                )

    async def keep_publishing() -> None:
        while True:
            with suppress(LinkError):
                client.publish(state_topic, json.dumps(state()))
            await asyncio.sleep(settings.every_s)

    client = PlainClient(settings, on_change=announce)
    client.start()
    task = asyncio.create_task(keep_publishing())
    try:
        yield
    finally:
        task.cancel()
        await client.stop()
