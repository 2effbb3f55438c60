import asyncio
import base64
import logging
import ssl
import time
from contextlib import suppress
from datetime import UTC, datetime

import pytest
from ocpp import v16, v201
from ocpp.routing import after, on
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidStatus

from firmflex.containers.credentials import Request, provide
from tests.connectors.steps import CAR, RESTING, deliver, offers_again, reports, sell_and_call, withdraws

PASSWORD = "open-sesame-42"
both_versions = pytest.mark.parametrize("version", ["ocpp1.6", "ocpp2.0.1"])


def stamp(at=None):
    return datetime.fromtimestamp(at or time.time(), UTC).isoformat()


class Charger:
    """A charge point on the `ocpp` library, which checks each message against the protocol's schemas."""

    def __init__(self, port, version, password=PASSWORD, tls=None):
        self.port, self.version, self.password, self.tls = port, version, password, tls
        self.library = v16 if version == "ocpp1.6" else v201
        self.units, self.phases, self.amps = {"A", "W"}, 3, 0.0
        self.profile = self.transaction = self.socket = self.answer = None
        self.tasks = []

    async def start(self):
        login = base64.b64encode(f"garage:{self.password}".encode()).decode()
        self.socket = await connect(
            f"{'wss' if self.tls else 'ws'}://127.0.0.1:{self.port}/ocpp/garage",
            ssl=self.tls,
            subprotocols=[self.version],
            additional_headers={"Authorization": f"Basic {login}"},
            proxy=None,
        )
        charger, results = self, self.library.call_result

        class Point(self.library.ChargePoint):
            @on("SetChargingProfile", skip_schema_validation=self.answer is not None)
            def limit(self, **request):
                profile = request.get("cs_charging_profiles") or request["charging_profile"]
                return results.SetChargingProfile(charger.answer or charger.follow(profile))

            @on("ClearChargingProfile")
            def clear(self, **_):
                charger.profile = None
                return results.ClearChargingProfile("Accepted")

            @after("SetChargingProfile")
            def report(self, **_):
                charger.tasks.append(asyncio.create_task(charger.meter()))

        self.point = Point("garage", self.socket)
        self.tasks.append(asyncio.create_task(self.point.start()))

    async def stop(self):
        for task in self.tasks:
            task.cancel()
        await asyncio.gather(*self.tasks, return_exceptions=True)
        if self.socket:
            await self.socket.close()

    def follow(self, profile):
        schedule = profile["charging_schedule"] if self.library is v16 else profile["charging_schedule"][0]
        if schedule["charging_rate_unit"] not in self.units or profile["transaction_id"] != self.transaction:
            return "Rejected"
        limit = float(schedule["charging_schedule_period"][0]["limit"])
        amps = limit if schedule["charging_rate_unit"] == "A" else limit / 230 / self.phases
        self.profile, self.amps = profile, amps if amps >= 6 else 0.0
        return "Accepted"

    async def call(self, name, *arguments, **keys):
        return await self.point.call(getattr(self.library.call, name)(*arguments, **keys), suppress=False)

    async def event(self, kind, **more):
        info = {"transaction_id": self.transaction}
        return await self.call("TransactionEvent", kind, stamp(), "Trigger", 0, info, evse={"id": 1}, **more)

    async def plug_in(self, card="card"):
        if self.library is v16:
            await self.call("BootNotification", "Model", "Vendor")
            answer = await self.call("StartTransaction", 1, card, 1000, stamp())
            self.transaction = answer.transaction_id
            return answer.id_tag_info["status"]
        await self.call("BootNotification", {"model": "Model", "vendor_name": "Vendor"}, "PowerUp")
        self.transaction = "visit-1"
        return (await self.event("Started", id_token={"id_token": card, "type": "Local"})).id_token_info[
            "status"
        ]

    async def unplug(self):
        await (
            self.call("StopTransaction", 0, stamp(), self.transaction)
            if self.library is v16
            else self.event("Ended")
        )

    async def meter(self, samples=None, at=None):
        samples = samples or [
            {
                "measurand": "Current.Import",
                "phase": f"L{phase + 1}",
                "value": self.amps * (phase < self.phases),
            }
            for phase in range(3)
        ]
        if self.library is v16:
            samples = [sample | {"value": str(sample["value"])} for sample in samples]
        values = [{"timestamp": stamp(at), "sampled_value": samples}]
        with suppress(ConnectionClosed):
            await (
                self.call("MeterValues", 1, values, self.transaction)
                if self.library is v16
                else self.event("Updated", meter_value=values)
            )


@pytest.fixture
def version():
    return "ocpp1.6"


@pytest.fixture
async def side(serve, testbed, config):
    connector = {"type": "ocpp", "port": 0, "charger_id": "garage", "password": PASSWORD, "id_tags": ["card"]}
    return await testbed.add_real_device(config(CAR, connector, car=RESTING))


@pytest.fixture
async def charger(serve, testbed, side, version):
    charger = await serve(Charger(side.connector.link.port, version))
    assert await charger.plug_in() == "Accepted"
    await charger.meter()
    await testbed.plan()
    return charger


@both_versions
async def test_transaction_becomes_a_session_that_delivers_by_profiles_that_expire(testbed, side, charger):
    await deliver(testbed, side, "afrr_neg", 6.9, -6.9)
    assert charger.amps == 10
    assert datetime.fromisoformat(charger.profile["valid_to"]).timestamp() - time.time() == pytest.approx(
        960, abs=60
    )
    # The car tells no state of charge, so it follows from the assumed one and the energy drawn.
    assert side.connector.telemetry.situation().state_kwh == pytest.approx(30 + 6.9 / 4)
    await charger.unplug()
    assert await testbed.sell("afrr_neg", testbed.step("12:00")) == 0


@both_versions
async def test_reconnect_keeps_the_session_and_sends_the_profile_again(testbed, side, charger):
    await sell_and_call(testbed, side, "afrr_neg", 6.9, -6.9)
    await charger.stop()
    await withdraws(testbed, side, "disconnected")
    charger.profile = None
    await charger.start()
    await charger.meter()
    await testbed.until(lambda: charger.profile, 30)
    await offers_again(testbed, side)


@both_versions
async def test_rejected_profile_withdraws_offers_and_watts_stand_in_for_amps(testbed, side, charger):
    charger.units = set()
    await sell_and_call(testbed, side, "afrr_neg", 6.9, runs_at_kw=0)
    await withdraws(testbed, side, "answered Rejected")
    charger.units = {"W"}
    await reports(testbed, side, -6.9)
    await offers_again(testbed, side)


@both_versions
async def test_malformed_messages_and_replies_do_not_end_the_connection(testbed, side, charger):
    await charger.stop()
    charger.answer = "Perhaps"
    await charger.start()
    for rubbish in ("{", "[]", '[2, "1", ["MeterValues"], {}]', '[2, "2", "MeterValues", {"x": 1}]', b"\xff"):
        await charger.socket.send(rubbish)
    await charger.meter()
    await sell_and_call(testbed, side, "afrr_neg", 6.9, runs_at_kw=0)
    await withdraws(testbed, side, "SetChargingProfile ended in")
    charger.answer = None
    await reports(testbed, side, -6.9)


async def test_power_below_six_amps_is_made_by_pausing(testbed, side, charger):
    await sell_and_call(testbed, side, "afrr_neg", 1.38, runs_at_kw=-4.14)
    await testbed.clock.until(testbed.clock.now() + 301)
    await reports(testbed, side, 0)
    measured = await testbed.activate(testbed.step("00:15"))
    assert measured.power_kw == pytest.approx(-1.38, abs=0.01)


async def test_car_on_one_phase_offers_a_third_and_gets_its_amps_for_one(testbed, side, charger):
    charger.phases, charger.amps = 1, 8.0
    await charger.meter()
    assert await testbed.sell("afrr_neg", testbed.step("08:00")) == pytest.approx(3.68)
    await deliver(testbed, side, "afrr_neg", 2.3, -2.3)
    assert charger.amps == 10


async def test_meter_values_become_state_unless_they_are_old(side, charger):
    telemetry = side.connector.telemetry
    await charger.meter([{"measurand": "Power.Active.Import", "unit": "kW", "value": 7}, {"value": 4000}])
    assert (telemetry.values["power"], telemetry.situation().state_kwh) == (-7, pytest.approx(33))
    await charger.meter([{"measurand": "SoC", "value": 70}])
    await charger.meter([{"measurand": "Power.Active.Import", "value": 11000}], at=time.time() - 3600)
    await charger.meter([{"measurand": "Power.Active.Import", "value": "lots"}])
    assert (telemetry.values["power"], telemetry.situation().state_kwh) == (-7, pytest.approx(42))


@pytest.mark.parametrize("version", ["ocpp2.0.1"])
async def test_car_that_names_its_needs_is_charged_by_then(testbed, side, charger):
    amps = {"energy_amount": 12000, "ev_min_current": 6, "ev_max_current": 16, "ev_max_voltage": 400}
    needs = {"requested_energy_transfer": "AC_three_phase", "ac_charging_parameters": amps}
    await charger.call(
        "NotifyEVChargingNeeds", needs | {"departure_time": stamp(900 * testbed.step("06:00"))}, 1
    )
    await testbed.activate(testbed.step("00:00"))
    assert side.rolling.schedule_kw(
        range(testbed.step("00:00"), testbed.step("06:00"))
    ).sum() / 4 == pytest.approx(-12)


@pytest.mark.slow
@both_versions
async def test_wrong_password_and_unknown_card_are_refused_and_no_login_is_logged(
    serve, side, version, caplog
):
    caplog.set_level(logging.DEBUG)
    with pytest.raises(InvalidStatus, match="401"):
        await serve(Charger(side.connector.link.port, version, "wrong"))
    charger = await serve(Charger(side.connector.link.port, version))
    assert await charger.plug_in("stranger") == "Invalid"
    assert side.connector.telemetry.car is None
    ours = " ".join(
        record.getMessage() for record in caplog.records if record.name not in ("websockets.client", "ocpp")
    )
    assert "wrong name or login" in ours
    assert "Basic" not in ours and PASSWORD not in ours


async def test_charger_connects_over_tls(serve, testbed, config, tmp_path):
    provide(tmp_path, Request())
    connector = {"type": "ocpp", "port": 0, "charger_id": "garage", "password": PASSWORD}
    keys = {"certificate": "broker/tls.crt", "key": "broker/tls.key"}
    side = await testbed.add_real_device(config(CAR, connector | keys, car=RESTING))
    tls = ssl.create_default_context(cafile=tmp_path / "broker" / "ca.crt")
    charger = await serve(Charger(side.connector.link.port, "ocpp1.6", tls=tls))
    assert await charger.plug_in() == "Accepted"


async def test_device_that_was_never_reached_says_so_in_the_log(testbed, side, caplog):
    await testbed.until(lambda: "car makes no new offers" in caplog.text, 30)
    assert "nothing has connected" in caplog.text
