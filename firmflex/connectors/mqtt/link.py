"""Readings from topics, and setpoints as messages that are never retained or queued."""

import asyncio
import json
import math
from typing import Any

from firmflex.connectors.link import Link, LinkError
from firmflex.connectors.mqtt.client import PlainClient
from firmflex.connectors.mqtt.settings import MqttSettings
from firmflex.connectors.telemetry import Telemetry

# A message at QoS 0 may get lost, so even a device without a timeout hears its setpoint again.
REFRESH_S = 60.0
GUARD_TIMEOUT_S = 10.0
_WORDS = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}


def number_in(payload: bytes, path: str) -> float:
    """Raises `ValueError` where the payload has no number at this path."""
    try:
        found: Any = json.loads(payload) if path else payload.decode()
        for part in path.split(".") if path else ():
            found = found[int(part)] if isinstance(found, list) else found[part]
        if isinstance(found, str) and (word := found.strip().lower()) in _WORDS:
            return _WORDS[word]
        return float(found)
    except (LookupError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError from error


class MqttLink(Link):
    """While a setpoint is in force, each `release` message is lodged with the broker as a last will.

    A connection has one will, so each of them has a connection of its own.
    """

    def __init__(self, settings: MqttSettings, telemetry: Telemetry) -> None:
        self._settings, self._telemetry = settings, telemetry
        self.least_kw, self.shortest_spell_s = settings.least_kw, settings.shortest_spell_s
        self.refresh_s = min((settings.device_timeout_s or math.inf) / 3, REFRESH_S)
        topics = [source.topic for source in settings.read.values()]
        self._client = PlainClient(settings, topics, self._receive, self._change)
        self._guards: list[PlainClient] = []

    async def start(self) -> None:
        self._client.start()

    def _change(self, fault: str | None) -> None:
        self._telemetry.lose(fault or "nothing has come on its topics since the broker was reached")

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        for name, source in self._settings.read.items():
            # A retained message may be of any age. Whether a car is plugged in is often sent only on change,
            # and counts only together with a fresh power.
            if source.topic != topic or (retained and name != "plugged"):
                continue
            try:
                value = source.ours(number_in(payload, source.path))
            except ValueError:
                self._telemetry.complain(f"a message on {topic} has no number for {name}")
                continue
            # evcc and others send 0 for a car that does not tell its charge.
            if value or name != "soc" or not self._telemetry.model.kind.has_sessions:
                self._telemetry.note(name, value)

    async def poll(self) -> None:
        for command in self._settings.ask if self._client.connected else ():
            self._client.publish(command.topic, command.payload)

    async def send(self, power_kw: float, valid_s: float) -> None:
        await self._lodge_wills()
        for command in (not power_kw and self._settings.off) or self._settings.write:
            self._client.publish(command.topic, command.text(power_kw, valid_s))

    async def _lodge_wills(self) -> None:
        for command in self._settings.release[len(self._guards) :]:
            self._guards.append(PlainClient(self._settings, on_change=self._guard_changed))
            self._guards[-1].start(will=(command.topic, command.payload))
        for _ in range(round(GUARD_TIMEOUT_S / 0.02)):
            if all(guard.connected for guard in self._guards):
                return
            await asyncio.sleep(0.02)
        raise LinkError("the broker did not take the release messages as last wills")

    def _guard_changed(self, fault: str | None) -> None:
        if fault:  # The broker may have sent the will.
            self._telemetry.epoch += 1

    async def release(self) -> None:
        for command in self._settings.release:
            self._client.publish(command.topic, command.payload)
        await self._withdraw_wills()

    async def _withdraw_wills(self) -> None:
        guards, self._guards = self._guards, []
        await asyncio.gather(*(guard.stop() for guard in guards))

    async def stop(self) -> None:
        await asyncio.gather(self._withdraw_wills(), self._client.stop())
