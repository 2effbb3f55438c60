"""Devices with a register map of their own, and SG-Ready heat pumps."""

import math
from collections.abc import Iterable

from firmflex.connectors.link import Link
from firmflex.connectors.modbus.bus import Bus
from firmflex.connectors.modbus.settings import ModbusSettings, SgReady, Write
from firmflex.connectors.telemetry import Telemetry

# A device that restarts between two polls forgets its setpoint unnoticed.
REFRESH_S = 60.0
BLOCKED, NORMAL = 1, 2


class RegisterLink(Link):
    def __init__(self, settings: ModbusSettings, telemetry: Telemetry) -> None:
        self.settings, self.telemetry = settings, telemetry
        self.refresh_s = min((settings.device_timeout_s or math.inf) / 3, REFRESH_S)

    async def start(self) -> None:
        self.bus = Bus(self.settings, self.lose)

    def lose(self, reason: str) -> None:
        self.telemetry.lose(reason)

    async def poll(self) -> None:
        for name, register in self.settings.read.items():
            number = register.decode(await self.bus.read(register.address, register.count, register.table))
            if number == register.missing:
                self.telemetry.complain(f"the device has no value for {name}")
            else:
                self.telemetry.note(name, register.ours(number))

    async def _write(self, writes: Iterable[Write], power_kw: float = 0.0, valid_s: float = 0.0) -> None:
        # All are encoded first, so that a value that does not fit leaves the device as it was.
        for write, words in [(write, write.encode(write.number(power_kw, valid_s))) for write in writes]:
            await self.bus.write(write.address, words, write.table)

    async def send(self, power_kw: float, valid_s: float) -> None:
        await self._write(self.settings.write, power_kw, valid_s)

    async def release(self) -> None:
        await self._write(self.settings.release)

    async def stop(self) -> None:
        self.bus.close()


class SgReadyLink(RegisterLink):
    """Knows only on and off. After the longest block, the heat pump decides until it is next switched on."""

    def __init__(self, settings: ModbusSettings, contacts: SgReady, telemetry: Telemetry) -> None:
        super().__init__(settings, telemetry)
        self._contacts = contacts
        self.least_kw, self.shortest_spell_s = telemetry.model.rated_kw, contacts.shortest_spell_s
        self._blocked_since = math.inf

    async def send(self, power_kw: float, valid_s: float) -> None:
        now, contacts = self.telemetry.clock.now(), self._contacts
        self._blocked_since = math.inf if power_kw else min(self._blocked_since, now)
        resting = NORMAL if now - self._blocked_since >= contacts.longest_block_s else BLOCKED
        writes = contacts.writes(contacts.on_state if power_kw else resting)
        await self._write([*self.settings.write, *writes], power_kw, valid_s)

    async def release(self) -> None:
        await self._write([*self._contacts.writes(NORMAL), *self.settings.release])
        self._blocked_since = math.inf
