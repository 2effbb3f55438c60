import asyncio
import json
import sys
from queue import SimpleQueue

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from firmflex.connectors.mqtt.link import number_in
from tests.connectors.steps import (
    BATTERY,
    CAR,
    RESTING,
    deliver,
    offers_again,
    planned,
    reports,
    sell_and_call,
    withdraws,
)


class Gadget:
    """A paho client that hears everything. `react` runs on each message, in paho's thread."""

    def __init__(self, port, react):
        self.port, self.react, self.heard, self.mood = port, react, {}, "willing"

    async def start(self):
        ready, self.client = SimpleQueue(), Client(CallbackAPIVersion.VERSION2)
        self.client.reconnect_delay_set(0.1, 0.1)
        self.client.on_connect = lambda client, *_: client.subscribe("#")
        self.client.on_subscribe = lambda *_: ready.put(True)
        self.client.on_message = self._hear
        self.client.connect("127.0.0.1", self.port)
        self.client.loop_start()
        ready.get(timeout=30)

    def _hear(self, _client, _data, message):
        self.heard[message.topic] = text = message.payload.decode()
        if message.retain:
            self.heard.setdefault("retained", []).append(message.topic)
        self.react(self, message.topic, text)

    def say(self, topic, value, retain=False):
        self.client.publish(topic, value if isinstance(value, str) else json.dumps(value), retain=retain)

    async def stop(self):
        self.client.disconnect()
        self.client.loop_stop()
        self.client.on_subscribe = self.client.on_message = self.client = None


def battery(gadget, topic, _):
    """Answers each question with its state. It charges at 0.1 kW for each count that it is set to."""
    if topic == "battery/get" and gadget.mood != "silent":
        counts = json.loads(gadget.heard.get("battery/set", "{}")).get("charge", 0) * (
            gadget.mood == "willing"
        )
        state = {"meters": [{"watts": -100 * counts}], "full": "50"}
        gadget.say("battery/state", '{"meters": [' if gadget.mood == "garbled" else state)


def mapped(port):
    return {
        "type": "mqtt",
        "host": "127.0.0.1",
        "port": port,
        "read": {
            "power": {"topic": "battery/state", "path": "meters.0.watts", "unit": "W"},
            "soc": {"topic": "battery/state", "path": "full", "unit": "%"},
        },
        "ask": {"topic": "battery/get", "payload": "?"},
        "write": {
            "topic": "battery/set",
            "payload": '{"charge": $value}',
            "unit": "kW",
            "scale": 0.1,
            "sign": -1,
        },
        "release": {"topic": "battery/set", "payload": '{"mode": "auto"}'},
    }


@pytest.fixture
async def gadget(mosquitto, serve):
    return await serve(Gadget(mosquitto.port, battery))


@pytest.fixture
async def side(gadget, testbed, config):
    return await planned(testbed, config(BATTERY, mapped(gadget.port)))


async def test_mapped_device_delivers_and_no_command_is_retained(serve, gadget, testbed, side):
    await deliver(testbed, side, "afrr_neg", 3, -3)
    latecomer = await serve(Gadget(gadget.port, lambda *_: None))
    await testbed.until(lambda: "battery/state" in latecomer.heard, 30)
    assert "retained" not in latecomer.heard


@pytest.mark.slow
async def test_broker_outage_withdraws_offers_and_the_setpoint_follows_the_reconnect(
    mosquitto, gadget, testbed, side
):
    await sell_and_call(testbed, side, "afrr_neg", 3, -3)
    mosquitto.stop()
    await withdraws(testbed, side, "the broker at")
    gadget.heard.clear()
    side.connector.link.refresh_s = 0.5
    mosquitto.start()
    await reports(testbed, side, -3)
    await offers_again(testbed, side)


async def test_device_that_ignores_its_setpoint_makes_no_offers(gadget, testbed, config):
    side = await planned(testbed, config(BATTERY, mapped(gadget.port), safety={"follow_within_s": 0.1}))
    gadget.mood = "stubborn"
    await sell_and_call(testbed, side, "afrr_neg", 3, runs_at_kw=0)
    await withdraws(testbed, side, "does not follow")
    assert (await testbed.activate(testbed.step("00:15"))).delivered_kw == {"afrr_neg": 0}


async def test_malformed_readings_go_stale_and_release_the_device(gadget, testbed, side):
    await sell_and_call(testbed, side, "afrr_neg", 3, -3)
    gadget.mood, side.connector.telemetry.stale_after_s = "garbled", 0.2
    await withdraws(testbed, side, "has no number")
    await testbed.until(lambda: "auto" in gadget.heard["battery/set"], 30)


async def test_retained_reading_is_not_fresh(gadget, testbed, config):
    gadget.mood = "silent"
    gadget.say("battery/state", {"meters": [{"watts": 5000}], "full": 90}, retain=True)
    await testbed.until(lambda: "battery/state" in gadget.heard, 30)
    side = await testbed.add_real_device(config(BATTERY, mapped(gadget.port)))
    await testbed.until(lambda: "battery/get" in gadget.heard, 30)
    gadget.say("battery/state", {"full": 50})
    await testbed.until(lambda: side.connector.telemetry.values.get("soc") == 0.5, 30)
    assert "power" not in side.connector.telemetry.values


AGENT = """
import asyncio, sys, numpy
from firmflex.connectors.live import LiveConnector
from firmflex.containers.device_config import load_device_config
from firmflex.protocols.clock import SimulatedClock

async def main(config):
    async with LiveConnector(config.model, config.link, config.safety, SimulatedClock()) as connector:
        connector.apply(0, numpy.array([-3.0]))
        await asyncio.sleep(120)

asyncio.run(main(load_device_config(sys.argv[1])))
"""


@pytest.mark.slow
async def test_killed_agent_leaves_the_device_on_its_own_control(gadget, testbed, config):
    agent = await asyncio.create_subprocess_exec(
        sys.executable, "-c", AGENT, config(BATTERY, mapped(gadget.port))
    )
    try:
        await testbed.until(lambda: gadget.heard.get("battery/set") == '{"charge": 30}')
    finally:
        agent.kill()
        await agent.wait()
    await testbed.until(lambda: "auto" in gadget.heard["battery/set"], 30)


async def test_evcc_loadpoint_gets_amps_and_a_mode(mosquitto, serve, testbed, config):
    point = "evcc/loadpoints/1"

    def evcc(gadget, topic, _):
        if topic.endswith("/set"):
            amps = float(gadget.heard.get(f"{point}/maxCurrent/set", 0))
            gadget.say(f"{point}/chargePower", 690 * amps * (gadget.heard.get(f"{point}/mode/set") == "now"))

    gadget = await serve(Gadget(mosquitto.port, evcc))
    gadget.say(f"{point}/connected", True, retain=True)
    side = await testbed.add_real_device(
        config(CAR, {"type": "evcc", "host": "127.0.0.1", "port": gadget.port}, car=RESTING)
    )
    await testbed.until(lambda: side.connector.telemetry.car, 30)
    gadget.say(f"{point}/vehicleSoc", 0)
    gadget.say(f"{point}/chargePower", 0)
    await reports(testbed, side, 0)
    assert side.connector.telemetry.situation().state_kwh == 30
    await testbed.plan()
    await deliver(testbed, side, "afrr_neg", 6.9, -6.9)
    await testbed.activate(testbed.step("00:30"))
    await reports(testbed, side, 0)
    assert gadget.heard[f"{point}/mode/set"] == "off"


@pytest.mark.slow
async def test_venus_splits_the_setpoint_over_its_phases(mosquitto, serve, testbed, config):
    def venus(gadget, topic, _):
        taken_w = sum(json.loads(text)["value"] for at, text in gadget.heard.items() if at.startswith("W/"))
        values = {"R/abc/vebus/276/Ac/ActiveIn/P": taken_w, "R/abc/system/0/Dc/Battery/Soc": 50}
        if topic in values:
            gadget.say(f"N{topic[1:]}", {"value": values[topic]})

    gadget = await serve(Gadget(mosquitto.port, venus))
    keys = {
        "type": "venus",
        "host": "127.0.0.1",
        "port": gadget.port,
        "portal_id": "abc",
        "instance": 276,
        "phases": 3,
    }
    await deliver(testbed, await planned(testbed, config(BATTERY, keys)), "afrr_pos", 3, 3)
    assert gadget.heard["W/abc/vebus/276/Hub4/L3/AcPowerSetpoint"] == '{"value": -1000}'


async def test_home_assistant_discovers_the_agents_state(gadget, testbed, config):
    shown = {"host": "127.0.0.1", "port": gadget.port, "every_s": 0.03}
    side = await planned(testbed, config(BATTERY, mapped(gadget.port), home_assistant=shown))
    await sell_and_call(testbed, side, "afrr_neg", 3, -3)
    topic = "homeassistant/sensor/firmflex_battery/reserved_down_kw/config"
    await testbed.until(lambda: topic in gadget.heard, 30)
    sensor = json.loads(gadget.heard[topic])
    assert sensor["value_template"] == "{{ value_json.reserved_down_kw }}"
    wanted = {"status": "steered", "power_kw": -3, "setpoint_kw": -3, "reserved_down_kw": 3}.items()
    await testbed.until(
        lambda: wanted <= json.loads(gadget.heard.get(sensor["state_topic"], "{}")).items(), 30
    )


@pytest.mark.parametrize(
    ("payload", "path"),
    [
        (b"", ""),
        (b"\xff", ""),
        (b'{"value": null}', "value"),
        (b"[1]", "1"),
        (b"[1]", "a"),
        (b"[" * 99999, "a"),
    ],
    ids=range(6),
)
def test_payload_without_a_number_is_refused(payload, path):
    with pytest.raises(ValueError):
        number_in(payload, path)
