"""Reads and writes on one Modbus TCP connection, which is opened again when it is needed."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from firmflex.connectors.link import LinkError
from firmflex.connectors.modbus.settings import ModbusSettings

MOST_WORDS_A_READ = 125


class Refused(LinkError):
    """The device answered with an exception code."""


class Bus:
    """`on_loss` hears when the device cannot be reached."""

    def __init__(self, settings: ModbusSettings, on_loss: Callable[[str], None]) -> None:
        self._settings, self._on_loss, self._turn = settings, on_loss, asyncio.Lock()
        self._client = AsyncModbusTcpClient(
            settings.host, port=settings.port, timeout=settings.timeout_s, retries=0, reconnect_delay=0
        )

    async def _ask(self, call: Callable[..., Awaitable[ModbusPDU]], address: int, **more: Any) -> ModbusPDU:
        async with self._turn:
            if not self._client.connected and not await self._client.connect():
                fault = f"{self._settings.host}, port {self._settings.port} cannot be reached"
                self._on_loss(fault)
                raise LinkError(fault)
            try:
                reply = await call(address, device_id=self._settings.unit_id, **more)
            except ModbusException:
                # What is left of a broken answer would spoil the next one.
                self._client.close()
                raise LinkError(f"no valid answer came for register {address}") from None
        if reply.isError():
            raise Refused(f"register {address} was refused with exception code {reply.exception_code}")
        return reply

    async def read(self, address: int, count: int, table: str = "holding") -> list[int]:
        client, words = self._client, list[int]()
        call = client.read_input_registers if table == "input" else client.read_holding_registers
        if table == "coil":
            words = [
                int(bit) for bit in (await self._ask(client.read_coils, address, count=count)).bits[:count]
            ]
        for first in range(len(words), count, MOST_WORDS_A_READ):
            wanted = min(count - first, MOST_WORDS_A_READ)
            words += (await self._ask(call, address + first, count=wanted)).registers
        if len(words) != count:
            raise LinkError(f"{len(words)} registers came from {address} on, instead of {count}")
        return words

    async def write(self, address: int, words: list[int], table: str = "holding") -> None:
        if table == "coil":
            await self._ask(self._client.write_coil, address, value=any(words))
        else:
            await self._ask(self._client.write_registers, address, values=words)

    def close(self) -> None:
        self._client.close()
