"""The messages of OCPP 1.6J and 2.0.1, as the central system answers and sends them."""

# The library has no types.
# mypy: disable-error-code="import-untyped, misc, untyped-decorator"

import logging
import time
import zlib
from datetime import UTC, datetime
from typing import Any

from ocpp import v16, v201
from ocpp.routing import on
from ocpp.v16 import call as call16
from ocpp.v16 import call_result as result16
from ocpp.v201 import call as call201
from ocpp.v201 import call_result as result201

from firmflex.connectors.ocpp.outlet import Outlet, unix_time

PROFILE_ID = 7401
HEARTBEAT_S = 60
# At lower levels the library logs every message, with the drivers' cards.
_library_log = logging.getLogger(f"{__name__}.library")
_library_log.setLevel(logging.WARNING)


def _stamp(later_s: float = 0.0) -> str:
    """On the wall clock, which the charger takes from the central system."""
    return datetime.fromtimestamp(time.time() + later_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _profile(valid_s: float) -> dict[str, Any]:
    return {
        "stack_level": 0,
        "charging_profile_purpose": "TxProfile",
        "charging_profile_kind": "Absolute",
        "valid_to": _stamp(valid_s),
    }


def _schedule(limit: float, unit: str, valid_s: float) -> dict[str, Any]:
    # It starts a little in the past, in case the charger's clock is behind.
    return {
        "start_schedule": _stamp(-HEARTBEAT_S),
        "duration": round(valid_s + HEARTBEAT_S),
        "charging_rate_unit": unit,
        "charging_schedule_period": [{"start_period": 0, "limit": limit}],
    }


class Central16(v16.ChargePoint):
    def __init__(self, connection: Any, outlet: Outlet) -> None:
        super().__init__(outlet.settings.charger_id, connection, outlet.settings.timeout_s, _library_log)
        self._outlet, self._number = outlet, outlet.settings.outlet

    def limit(self, limit: float, unit: str, valid_s: float) -> object:
        profile = _profile(valid_s) | {
            "charging_profile_id": PROFILE_ID,
            "transaction_id": int(self._outlet.transaction or 0),
            "charging_schedule": _schedule(limit, unit, valid_s),
        }
        return call16.SetChargingProfile(self._number, profile)

    def clearing(self) -> object:
        return call16.ClearChargingProfile(id=PROFILE_ID)

    def trigger(self) -> object:
        return call16.TriggerMessage("MeterValues", self._number)

    def _verdict(self, tag: str) -> Any:
        return {"status": "Accepted" if self._outlet.allows(tag) else "Invalid"}

    @on("BootNotification")
    def _boot(self, **_: Any) -> object:
        self._outlet.telemetry.epoch += 1
        return result16.BootNotification(_stamp(), HEARTBEAT_S, "Accepted")

    @on("Heartbeat")
    def _heartbeat(self) -> object:
        return result16.Heartbeat(_stamp())

    @on("Authorize")
    def _authorize(self, id_tag: str) -> object:
        return result16.Authorize(self._verdict(id_tag))

    @on("StatusNotification")
    def _status(self, connector_id: int, status: str, **_: Any) -> object:
        if connector_id == self._number and status in ("Available", "Finishing"):
            self._outlet.end(self._outlet.transaction)
        return result16.StatusNotification()

    @on("StartTransaction")
    def _start(self, connector_id: int, id_tag: str, meter_start: int, timestamp: str, **_: Any) -> object:
        # The number follows from the request, so a repeat gets the same one, even after a restart.
        number = zlib.crc32(f"{connector_id} {meter_start} {timestamp}".encode()) % (2**31 - 1) + 1
        if connector_id == self._number and self._outlet.allows(id_tag):
            self._outlet.begin(str(number))
            self._outlet.telemetry.note_meter(meter_start / 1000)
        return result16.StartTransaction(number, self._verdict(id_tag))

    @on("StopTransaction")
    def _stop(self, transaction_id: int, **_: Any) -> object:
        self._outlet.end(str(transaction_id))
        return result16.StopTransaction()

    @on("MeterValues")
    def _meter(self, connector_id: int, meter_value: list[Any], transaction_id: int | None = None) -> object:
        if connector_id == self._number:
            if transaction_id:
                self._outlet.begin(str(transaction_id))
            self._outlet.take(meter_value)
        return result16.MeterValues()


class Central201(v201.ChargePoint):
    def __init__(self, connection: Any, outlet: Outlet) -> None:
        super().__init__(outlet.settings.charger_id, connection, outlet.settings.timeout_s, _library_log)
        self._outlet, self._number = outlet, outlet.settings.outlet

    def limit(self, limit: float, unit: str, valid_s: float) -> object:
        profile = _profile(valid_s) | {
            "id": PROFILE_ID,
            "transaction_id": self._outlet.transaction,
            "charging_schedule": [_schedule(limit, unit, valid_s) | {"id": PROFILE_ID}],
        }
        return call201.SetChargingProfile(self._number, profile)

    def clearing(self) -> object:
        return call201.ClearChargingProfile(charging_profile_id=PROFILE_ID)

    def trigger(self) -> object:
        # Only a transaction's own event names it, and so tells of one that began before the agent did.
        wanted = "MeterValues" if self._outlet.transaction else "TransactionEvent"
        return call201.TriggerMessage(wanted, {"id": self._number})

    def _verdict(self, token: dict[str, str]) -> Any:
        return {"status": "Accepted" if self._outlet.allows(token["id_token"]) else "Invalid"}

    @on("BootNotification")
    def _boot(self, **_: Any) -> object:
        self._outlet.telemetry.epoch += 1
        return result201.BootNotification(_stamp(), HEARTBEAT_S, "Accepted")

    @on("Heartbeat")
    def _heartbeat(self, **_: Any) -> object:
        return result201.Heartbeat(_stamp())

    @on("Authorize")
    def _authorize(self, id_token: dict[str, str], **_: Any) -> object:
        return result201.Authorize(self._verdict(id_token))

    @on("StatusNotification")
    def _status(self, evse_id: int, connector_status: str, **_: Any) -> object:
        if evse_id == self._number and connector_status == "Available":
            self._outlet.end(self._outlet.transaction)
        return result201.StatusNotification()

    @on("TransactionEvent")
    def _transaction(self, event_type: str, transaction_info: dict[str, Any], **event: Any) -> object:
        outlet, name = self._outlet, transaction_info["transaction_id"]
        verdict = self._verdict(event["id_token"]) if "id_token" in event else None
        # The EVSE need only be named in a transaction's first event.
        if name == outlet.transaction or event.get("evse", {}).get("id") == self._number:
            outlet.begin(name)
            outlet.use_phases(event.get("number_of_phases_used", 0))
            outlet.take(event.get("meter_value", ()))
            if event_type == "Ended" or (verdict and verdict["status"] != "Accepted"):
                outlet.end(name)
        return result201.TransactionEvent(id_token_info=verdict)

    @on("MeterValues")
    def _meter(self, evse_id: int, meter_value: list[Any], **_: Any) -> object:
        if evse_id == self._number:
            self._outlet.take(meter_value)
        return result201.MeterValues()

    @on("NotifyEVChargingNeeds")
    def _needs(self, evse_id: int, charging_needs: dict[str, Any], **_: Any) -> object:
        if evse_id == self._number:
            needs = charging_needs.get("ac_charging_parameters") or charging_needs.get(
                "dc_charging_parameters"
            )
            wanted_wh, leave = (needs or {}).get("energy_amount"), charging_needs.get("departure_time")
            self._outlet.telemetry.note_needs(leave and unix_time(leave), wanted_wh and wanted_wh / 1000)
            self._outlet.telemetry.epoch += 1
        return result201.NotifyEVChargingNeeds("Processing")

    @on("NotifyEvent")
    def _event(self, **_: Any) -> object:
        return result201.NotifyEvent()

    @on("SecurityEventNotification")
    def _security(self, **_: Any) -> object:
        return result201.SecurityEventNotification()


VERSIONS: dict[str, type[Central16 | Central201]] = {"ocpp2.0.1": Central201, "ocpp1.6": Central16}
