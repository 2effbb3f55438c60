"""Each access rule refuses, on a Mosquitto with the rules that `firmflex credentials` writes."""

import asyncio
import socket
from contextlib import AsyncExitStack
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from firmflex.agents.base import PartyAgent
from firmflex.agents.device import DeviceAgent
from firmflex.cli import main
from firmflex.connectors.simulated import SimulatedDevices
from firmflex.containers.layout import AGGREGATOR
from firmflex.errors import InputError
from firmflex.mqtt.broker import embedded_broker
from firmflex.mqtt.connection import Connection
from firmflex.mqtt.container import MqttContainer
from firmflex.protocols import messages as m
from firmflex.protocols.clock import SimulatedClock
from tests.containers.secured import secured_broker
from tests.protocols.parties import DAY, OUTLOOK, PRODUCT, battery_side

MEMBERS = ["market", "aggregator", "rival", "anna", "ben", "devices-1", "screen"]
OPTIONS = ["--aggregators", "rival", "--devices", "anna", "ben", "--containers", "1", "--observers", "screen"]
LOGINS = {"certificates": [], "passwords": ["--passwords"]}
ROOT = "firmflex/default/"


def make(folder, *options):
    assert main(["credentials", str(folder), *options]) == 0


@pytest.fixture(scope="module", params=LOGINS)
def broker(request, tmp_path_factory):
    make(folder := tmp_path_factory.mktemp("keys"), *OPTIONS, *LOGINS[request.param])
    with secured_broker(folder) as broker:
        yield broker


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


async def heard_by_each(broker, attempts):
    """All members listen to everything. Returns the (publisher, topic) pairs that reach each."""
    heard, links = {name: set() for name in MEMBERS}, {}
    async with AsyncExitStack() as stack:
        for name in MEMBERS:

            def note(topic, payload, own=heard[name]):
                own.add((payload.decode(), topic.removeprefix(ROOT)))

            links[name] = Connection(broker.address(name), "listener", ["#"], note)
            await links[name].start()
            stack.push_async_callback(links[name].stop)
        for name, topic in attempts:
            links[name].publish(ROOT + topic, name.encode())
        # Once all attempts are acknowledged, whatever the broker lets through is ahead of these last words.
        await until(lambda: not any(link._unsent for link in links.values()))
        last = {name: ("end", f"{'aggregator' if name == 'screen' else name}/market") for name in MEMBERS}
        for _, topic in last.values():
            links["market"].publish(ROOT + topic, b"end")
        await until(lambda: all(last[name] in heard[name] for name in MEMBERS))
    return {name: {pair for pair in pairs if pair[0] != "end"} for name, pairs in heard.items()}


@pytest.fixture(scope="module")
def heard(broker):
    """Every member tries every topic, under every name."""
    receivers, channels = [*MEMBERS, "all", "presence"], ["", "/roll", "/report"]
    topics = [f"{to}/{sender}{channel}" for to, sender, channel in product(receivers, MEMBERS, channels)]
    return asyncio.run(heard_by_each(broker, product(MEMBERS, topics)))


def published_by(heard, member):
    return {topic for pairs in heard.values() for name, topic in pairs if name == member}


def test_nobody_publishes_under_another_name(heard):
    pairs = set().union(*heard.values())
    assert pairs and all(topic.split("/")[1] == name for name, topic in pairs)


def test_device_writes_to_aggregators_alone(heard):
    assert published_by(heard, "anna") == {"aggregator/anna", "rival/anna", "presence/anna"}


def test_simulated_container_also_reaches_roll_call_and_recorder_but_not_the_market(heard):
    to_market = {topic for topic in published_by(heard, "devices-1") if topic.startswith("market/")}
    assert to_market == {"market/devices-1/roll", "market/devices-1/report"}


def test_offer_reaches_only_its_aggregator_and_the_observer(heard):
    assert {name for name in MEMBERS if ("anna", "aggregator/anna") in heard[name]} == {
        "aggregator",
        "screen",
    }


def test_device_hears_nothing_from_or_for_another_device(heard):
    assert {name for name, _ in heard["ben"]} == {"market", "aggregator", "rival"}
    assert {topic.split("/")[0] for _, topic in heard["ben"]} == {"ben", "all", "presence"}


def test_observer_hears_both_ways_and_says_nothing(heard):
    assert {("aggregator", "anna/aggregator"), ("market", "aggregator/market")} <= heard["screen"]
    assert ("market", "anna/market") not in heard["screen"]
    assert not published_by(heard, "screen")


async def test_aggregator_learns_of_a_broken_connection_but_not_of_a_clean_stop(broker):
    gone = []
    async with MqttContainer("aggregator", "default", broker.address("aggregator"), on_gone=gone.append):
        async with MqttContainer("ben", "default", broker.address("ben")):
            pass
        async with MqttContainer("anna", "default", broker.address("anna")) as anna:
            socket.socket.shutdown(anna._connection._client.socket(), socket.SHUT_RDWR)
            await until(lambda: gone)
    assert gone == ["anna"]


async def test_only_its_own_aggregator_activates_a_device_and_only_within_what_it_holds(broker, monkeypatch):
    setpoints_kw, apply = [], SimulatedDevices.apply
    monkeypatch.setattr(
        SimulatedDevices, "apply", lambda self, step, kw: (setpoints_kw.append(kw[0]), apply(self, step, kw))
    )
    own, rival, home = (
        MqttContainer(name, "default", broker.address(name)) for name in ("aggregator", "rival", "anna")
    )
    # The rival's agent has the very name of the device's own aggregator.
    askers = [PartyAgent(AGGREGATOR.agent, container.post, SimulatedClock()) for container in (own, rival)]
    own.add(askers[0]), rival.add(askers[1])
    home.add(DeviceAgent("battery", home.post, SimulatedClock(), battery_side(), 1))
    device, held_kw = m.Address("battery", "anna"), np.full((1, len(PRODUCT.steps)), 2.0)

    async def ask(body, expected):
        return await askers[0].exchange.ask(device, body, expected, 300)

    async with own, rival, home:
        await ask(m.Plan(DAY, OUTLOOK), m.Schedule)
        await ask(m.Reserve(PRODUCT, held_kw * 100), m.Refuse)
        await ask(m.Reserve(PRODUCT, held_kw), m.Accept)
        await ask(m.Confirm(PRODUCT, held_kw * 2), m.Failure)
        await ask(m.Confirm(PRODUCT, held_kw), m.Done)
        received_bytes = home.received_bytes
        for body in (m.Activate(DAY[0], {PRODUCT.name: 1.0}), m.Release(PRODUCT)):
            assert not await askers[1].exchange.ask_each([([device], body)], 0.05)
            await until(lambda before=received_bytes: home.received_bytes > before)
            received_bytes = home.received_bytes
        for shares in ({}, {PRODUCT.name: 50.0}, {PRODUCT.name: -1.0}, {"mfrr_pos": 1.0}):
            await ask(m.Activate(DAY[0], shares), m.Reading)
    assert np.array(setpoints_kw) - setpoints_kw[0] == pytest.approx([0, 2, 0, 0])


def test_credentials_of_another_member_are_refused_before_connecting(broker):
    with pytest.raises(InputError, match="they are for anna"):
        MqttContainer("ben", "default", broker.address("anna"))


@pytest.mark.parametrize("login", LOGINS)
async def test_removed_member_loses_its_rights_and_the_others_keep_theirs(tmp_path, login):
    make(tmp_path, *OPTIONS, "--devices", "carl", *LOGINS[login])
    make(tmp_path, "--remove", "carl", "--renew", "ben")
    with secured_broker(tmp_path) as broker:
        heard = []
        pool = Connection(broker.address("aggregator"), "pool", ["#"], lambda topic, _: heard.append(topic))
        await pool.start()
        for name in ("carl", "anna", "ben"):
            link = Connection(broker.address(name), name, [], print)
            if (name, login) == ("carl", "passwords"):
                with pytest.raises(InputError, match="refused the login"):
                    await link.start()
                continue
            await link.start()
            link.publish(f"{ROOT}aggregator/{name}", b"")
            await link.stop()
        await until(lambda: len(heard) >= 2)
        await pool.stop()
    assert heard == [f"{ROOT}aggregator/anna", f"{ROOT}aggregator/ben"]


async def refused(address):
    with pytest.raises(InputError, match="refused the login") as error:
        await Connection(address, "stranger", ["#"], print).start()
    return str(error.value)


async def test_password_is_only_good_for_its_own_name_and_is_kept_private(tmp_path, capsys):
    make(tmp_path, *OPTIONS, "--passwords")
    with secured_broker(tmp_path) as broker:
        anna = broker.address("anna")
        texts = [await refused(replace(anna, username=name)) for name in ("ben", None)]
    texts += [
        capsys.readouterr().out,
        repr(anna),
        *(file.read_text() for file in broker.log.parent.iterdir()),
    ]
    assert not any(anna.password in text for text in texts)
    assert (tmp_path / "devices/anna/password").stat().st_mode & 0o077 == 0


def test_deployment_keeps_its_kind_of_login(tmp_path, capsys):
    make(tmp_path)
    assert main(["credentials", str(tmp_path), "--passwords"]) == 2
    assert "uses client certificates" in capsys.readouterr().err


async def test_embedded_broker_refuses_a_client_without_the_secret_of_its_run():
    with embedded_broker() as broker:
        await refused(replace(broker, password="guess"))
        await refused(replace(broker, username=None, password=None))
