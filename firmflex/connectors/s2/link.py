"""An S2 session: handshake, choice of the control type, measurements and instructions."""

import asyncio
import json
import time
from contextlib import suppress
from typing import Any
from uuid import UUID, uuid4

from s2python import common
from s2python.s2_parser import S2Parser
from s2python.s2_validation_error import S2ValidationError
from s2python.version import S2_VERSION
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from firmflex.connectors.link import LinkError
from firmflex.connectors.listener import ListeningLink, same_secret
from firmflex.connectors.s2.controls import FillRate, PowerEnvelope, is_electric
from firmflex.connectors.s2.settings import S2Settings
from firmflex.connectors.telemetry import Telemetry

# A timer may have kept the device from the best mode, so the choice is made again.
REFRESH_S = 60.0
# How long an instruction's first status is waited for. Not every resource manager sends one.
STATUS_WAIT_S = 1.0
_Status = common.ReceptionStatusValues
_FAILED = (common.InstructionStatus.REJECTED, common.InstructionStatus.ABORTED)


class S2Link(ListeningLink):
    refresh_s = REFRESH_S

    def __init__(self, settings: S2Settings, telemetry: Telemetry) -> None:
        super().__init__(settings, telemetry)
        self._settings = settings
        self._control = self._new_control()
        self._awaited: dict[UUID, asyncio.Future[Any]] = {}
        self._instruction: UUID | None = None
        self._power_w: dict[common.CommodityQuantity, float] = {}

    def _new_control(self) -> FillRate | PowerEnvelope:
        model = self.telemetry.model
        return (FillRate if model.state_key or model.kind.has_sessions else PowerEnvelope)(self.telemetry)

    def admits(self, path: str, authorization: str) -> bool:
        return not self._settings.token or same_secret(authorization, f"Bearer {self._settings.token}")

    async def converse(self, connection: ServerConnection) -> None:
        self._control, self._power_w = self._new_control(), {}
        role = common.EnergyManagementRole.CEM
        await self._post(
            common.Handshake(message_id=uuid4(), role=role, supported_protocol_versions=[S2_VERSION])
        )
        async for text in connection:
            try:
                message = S2Parser.parse_as_any_message(text)
            except (S2ValidationError, ValueError, TypeError, AttributeError, RecursionError):
                self.telemetry.complain("it sent a malformed message")
                await self._post(_rejection(text))
                continue
            if isinstance(message, common.ReceptionStatus):
                self._settle(message.subject_message_id, message.status)
                continue
            await self._post(_receipt(message.message_id, _Status.OK))
            await self._take(connection, message)

    async def _take(self, connection: ServerConnection, message: object) -> None:
        if isinstance(message, common.Handshake):
            if S2_VERSION not in (message.supported_protocol_versions or ()):
                await connection.close(reason=f"Only S2 {S2_VERSION} is spoken here.")
            await self._post(
                common.HandshakeResponse(message_id=uuid4(), selected_protocol_version=S2_VERSION)
            )
        elif isinstance(message, common.ResourceManagerDetails):
            if self._control.control_type in message.available_control_types:
                await self._post(_selection(self._control.control_type))
            else:
                self.telemetry.refusal = f"it does not offer {self._control.control_type.value}"
                self.telemetry.complain(self.telemetry.refusal)
        elif isinstance(message, common.PowerMeasurement):
            self._measure(message)
        elif isinstance(message, common.InstructionStatusUpdate):
            self._settle(message.instruction_id, message.status_type)
            if message.instruction_id == self._instruction and message.status_type in _FAILED:
                self.telemetry.refusal = f"its instruction was {message.status_type.value.lower()}"
        elif isinstance(message, common.SessionRequest):
            await connection.close()
        else:
            self._control.take(message)

    def _measure(self, message: common.PowerMeasurement) -> None:
        age_s = time.time() - message.measurement_timestamp.timestamp()
        given = {v.commodity_quantity: v.value for v in message.values if is_electric(v.commodity_quantity)}
        if abs(age_s) > self.telemetry.stale_after_s:
            self.telemetry.complain(f"its measurements are {age_s:.0f} s old, or its clock is wrong")
        elif given:
            self._power_w |= given
            total_w = self._power_w.get(common.CommodityQuantity.ELECTRIC_POWER_3_PHASE_SYMMETRIC)
            self.telemetry.note(
                "power", -(sum(self._power_w.values()) if total_w is None else total_w) / 1000
            )

    def _settle(self, subject: UUID, status: object) -> None:
        if (future := self._awaited.get(subject)) and not future.done():
            future.set_result(status)

    async def _post(self, message: Any) -> None:
        if self._connection:
            await self._connection.send(message.to_json())

    async def _request(self, message: Any) -> None:
        if self._connection is None:
            raise LinkError("the resource manager is not connected")
        self._awaited[message.message_id] = received = asyncio.get_running_loop().create_future()
        try:
            await self._post(message)
            async with asyncio.timeout(self._settings.timeout_s):
                status = await received
        except ConnectionClosed:
            raise LinkError("the resource manager has disconnected") from None
        finally:
            del self._awaited[message.message_id]
        if status is not _Status.OK:
            raise LinkError(f"it answered {status.value} to {message.message_type}")

    async def poll(self) -> None:
        if self._connection:
            self._control.report()

    async def send(self, power_kw: float, valid_s: float) -> None:
        if (instruction := self._control.instruction(-1000 * power_kw, valid_s)) is None:
            return
        self._instruction, status = instruction.id, None
        self._awaited[instruction.id] = first_status = asyncio.get_running_loop().create_future()
        try:
            await self._request(instruction)
            with suppress(TimeoutError):
                async with asyncio.timeout(STATUS_WAIT_S):
                    status = await first_status
        finally:
            del self._awaited[instruction.id]
        if status is not None and status in _FAILED:
            raise LinkError(f"the instruction was {status.value.lower()}")

    async def release(self) -> None:
        """Leaving the control type ends its instructions. Choosing it again keeps the reports coming."""
        if self._connection:  # A session's instructions end with it.
            await self._request(_selection(common.ControlType.NO_SELECTION))
            await self._request(_selection(self._control.control_type))


def _selection(control_type: common.ControlType) -> common.SelectControlType:
    return common.SelectControlType(message_id=uuid4(), control_type=control_type)


def _rejection(text: str | bytes) -> common.ReceptionStatus:
    try:
        subject, status = UUID(json.loads(text)["message_id"]), _Status.INVALID_MESSAGE
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        subject, status = UUID(int=0), _Status.INVALID_DATA
    return _receipt(subject, status)


def _receipt(subject: UUID, status: common.ReceptionStatusValues) -> common.ReceptionStatus:
    return common.ReceptionStatus(subject_message_id=subject, status=status, diagnostic_label=None)
