import asyncio
import random
import socket
import threading
import time
from contextlib import AsyncExitStack
from dataclasses import replace

import pytest
from paho.mqtt.publish import single

from firmflex.errors import FirmFlexError, InputError
from firmflex.mqtt import connection
from firmflex.mqtt.address import BrokerAddress
from firmflex.mqtt.broker import embedded_broker
from firmflex.mqtt.connection import MAX_PAYLOAD_BYTES, Connection


@pytest.fixture(params=["embedded", "mosquitto"])
def address(request):
    if request.param == "mosquitto":
        yield BrokerAddress.parse(request.getfixturevalue("mosquitto").url)
    else:
        with embedded_broker() as address:
            yield address


class Inbox(asyncio.Queue):
    def __call__(self, topic, payload):
        self.put_nowait((topic, payload))

    async def next(self):
        return await asyncio.wait_for(self.get(), 60)


@pytest.fixture
async def connect():
    async with AsyncExitStack() as stack:

        async def connect(address, name, subscriptions=(), on_message=print):
            link = Connection(address, name, subscriptions, on_message)
            await link.start()
            stack.push_async_callback(link.stop, flush_s=0)
            return link

        yield connect


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("mqtt://localhost", BrokerAddress("localhost", 1883)),
        ("mqtt://127.0.0.1:1884/", BrokerAddress("127.0.0.1", 1884)),
        ("mqtt://pool:a%40b%2Fc@[::1]:9", BrokerAddress("::1", 9, "pool", "a@b/c")),
    ],
)
def test_address_is_read_from_a_url(url, expected):
    assert BrokerAddress.parse(url) == expected


def test_address_never_shows_its_password():
    address = BrokerAddress.parse("mqtt://pool:hunter2@[::1]:9")
    assert str(address) == "mqtt://pool@[::1]:9"
    assert "hunter2" not in repr(address)


@pytest.mark.parametrize(
    "url",
    [
        "",
        "localhost:1883",
        "ws://pool:hunter2@localhost",
        "mqtt://pool:hunter2@",
        "mqtt://pool:hunter2",
        "mqtt://:hunter2@localhost",
        "mqtt://pool:hunter2@localhost:0",
        "mqtt://pool:hunter2@localhost:65536",
        "mqtt://pool:hunter2@localhost/topic",
        "mqtt://pool:hunter2@a..b",
        "mqtt://pool:hunter2@[::1",
    ],
)
def test_bad_address_is_refused_without_quoting_the_password(url):
    with pytest.raises(InputError) as error:
        BrokerAddress.parse(url)
    assert "hunter2" not in str(error.value)


async def test_burst_arrives_whole_and_in_order_although_the_sender_stops_at_once(address, connect):
    await connect(address, "reader", ["pool/+/up"], inbox := Inbox())
    writer = await connect(address, "writer")
    sent = [(f"pool/{number % 7}/up", b"%d" % number) for number in range(2500)]
    writer.publish("pool/0/down", b"not subscribed")
    for topic, payload in sent:
        writer.publish(topic, payload)
    await writer.stop()
    assert [await inbox.next() for _ in sent] == sent


@pytest.mark.parametrize("topic", ["a/site.7", "a/Wärme", "a/b%20c", "a/x:y=z-_", "a//b"])
async def test_topic_arrives_unchanged(address, connect, topic):
    link = await connect(address, "self", ["a/#"], inbox := Inbox())
    link.publish(topic, b"")
    assert await inbox.next() == (topic, b"")


async def test_largest_payload_arrives(address, connect):
    link = await connect(address, "self", ["big"], inbox := Inbox())
    payload = random.Random(0).randbytes(MAX_PAYLOAD_BYTES)
    link.publish("big", payload)
    arrived_intact = await inbox.next() == ("big", payload)
    assert arrived_intact


async def test_message_that_would_break_the_connection_is_refused(address, connect):
    link = await connect(address, "self", ["ok"], inbox := Inbox())
    for topic in ("", "a b", "a\tb", "a/#", "a/+", "a/*", "a/>", "a\0", "a" * 2000):
        with pytest.raises(FirmFlexError, match="topic"):
            link.publish(topic, b"")
    with pytest.raises(FirmFlexError, match="bytes"):
        link.publish("ok", bytes(MAX_PAYLOAD_BYTES + 1))
    link.publish("ok", b"1")
    assert await inbox.next() == ("ok", b"1")


async def test_retained_message_is_dropped(address, connect):
    login = {"username": address.username, "password": address.password} if address.username else None
    await connect(address, "witness", ["order"], witness := Inbox())
    single("order", b"stale", qos=1, retain=True, hostname=address.host, port=address.port, auth=login)
    assert await witness.next() == ("order", b"stale")
    link = await connect(address, "late", ["order"], inbox := Inbox())
    link.publish("order", b"fresh")
    assert await inbox.next() == ("order", b"fresh")


async def test_handler_runs_on_the_loop_and_its_exception_stops_nothing(address, connect, caplog):
    inbox = Inbox()
    link = await connect(address, "self", ["a"], lambda _, text: inbox(threading.get_ident(), int(text)))
    link.publish("a", b"not a number")
    link.publish("a", b"2")
    assert await inbox.next() == (threading.get_ident(), 2)
    assert "ValueError" in caplog.text


async def test_connection_outlives_a_loop_blocked_past_the_keepalive(address, connect, monkeypatch, caplog):
    monkeypatch.setattr(connection, "KEEPALIVE_S", 2)
    link = await connect(address, "self", ["a"], inbox := Inbox())
    time.sleep(4.5)  # noqa: ASYNC251
    link.publish("a", b"1")
    assert await inbox.next() == ("a", b"1")
    assert "closed" not in caplog.text


async def test_after_a_broker_restart_it_subscribes_again_and_sends_what_waited(mosquitto, connect):
    link = await connect(BrokerAddress.parse(mosquitto.url), "self", ["a", "b"], inbox := Inbox())
    mosquitto.stop()
    link.publish("a", b"1")
    link.publish("b", b"2")
    mosquitto.start()
    assert [await inbox.next(), await inbox.next()] == [("a", b"1"), ("b", b"2")]


async def test_without_a_broker_the_queue_is_bounded_and_stop_returns(
    mosquitto, connect, monkeypatch, caplog
):
    monkeypatch.setattr(connection, "MAX_BACKLOG_BYTES", 30)
    link = await connect(BrokerAddress.parse(mosquitto.url), "self")
    mosquitto.stop()
    for _ in range(3):
        link.publish("a", bytes(10))
    with pytest.raises(FirmFlexError, match="already wait"):
        link.publish("a", bytes(10))
    await link.stop(flush_s=0.1)
    assert "3 messages were not acknowledged" in caplog.text
    with pytest.raises(FirmFlexError, match="not open"):
        link.publish("a", b"")


async def test_full_inbox_drops_with_an_error_and_recovers(address, connect, monkeypatch, caplog):
    monkeypatch.setattr(connection, "MAX_UNREAD_MESSAGES", 2)
    link = await connect(address, "self", ["a"], inbox := Inbox())
    for payload in (b"1", b"2", b"3"):
        link.publish("a", payload)
    deadline = time.monotonic() + 30
    while "dropped" not in caplog.text and time.monotonic() < deadline:
        time.sleep(0.01)  # noqa: ASYNC251
    assert [await inbox.next(), await inbox.next()] == [("a", b"1"), ("a", b"2")]
    link.publish("a", b"4")
    assert await inbox.next() == ("a", b"4")


async def test_stop_returns_although_the_broker_has_stopped_reading(connect, caplog):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        starting = asyncio.create_task(connect(BrokerAddress(*server.getsockname()), "self"))
        peer, _ = await asyncio.to_thread(server.accept)
        with peer:
            peer.sendall(b"\x20\x02\x00\x00")  # CONNACK, accepted
            link = await starting
            link.publish("a", bytes(32_000_000))
            await asyncio.wait_for(link.stop(flush_s=0.1), 30)
    assert "not acknowledged" in caplog.text


async def test_unreachable_broker_is_bad_input(connect):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"127\.0\.0\.1.*(cannot be reached|no MQTT answer)"):
            await connect(BrokerAddress(*closed.getsockname()), "self")


async def test_server_that_never_answers_is_bad_input(connect, monkeypatch):
    monkeypatch.setattr(connection, "START_TIMEOUT_S", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as server, pytest.raises(InputError, match="no MQTT answer"):
        await connect(BrokerAddress(*server.getsockname()), "self")


async def test_wrong_or_missing_login_is_refused(connect):
    with embedded_broker() as address:
        for wrong in (replace(address, password="hunter2"), BrokerAddress(address.host, address.port)):
            with pytest.raises(InputError, match="refused the login") as error:
                await connect(wrong, "self")
            assert "hunter2" not in str(error.value)


async def test_start_waits_for_a_broker_that_is_not_up_yet(mosquitto, connect, caplog):
    mosquitto.stop()
    address = BrokerAddress.parse(f"{mosquitto.url}?wait_s=inf")
    starting = asyncio.create_task(connect(address, "self", ["a"], inbox := Inbox()))
    async with asyncio.timeout(30):
        while "Trying again" not in caplog.text:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    mosquitto.start()
    (await asyncio.wait_for(starting, 60)).publish("a", b"1")
    assert await inbox.next() == ("a", b"1")


async def test_waiting_for_a_broker_ends_with_the_cause(mosquitto, connect):
    mosquitto.stop()
    with pytest.raises(InputError, match="cannot be reached"):
        await connect(BrokerAddress.parse(f"{mosquitto.url}?wait_s=0.2"), "self")


async def test_refused_login_is_not_waited_out(connect):
    with embedded_broker() as address, pytest.raises(InputError, match="refused the login"):
        await asyncio.wait_for(connect(replace(address, password="wrong", wait_s=600), "self"), 60)


async def test_will_is_published_after_a_break_but_not_after_a_stop(address, connect):
    await connect(address, "witness", ["gone/+"], witness := Inbox())
    polite, cut = (Connection(address, name, [], print, will=(f"gone/{name}", b"!")) for name in "ab")
    await polite.start()
    await polite.stop()
    await cut.start()
    cut._client.socket().shutdown(socket.SHUT_RDWR)
    try:
        assert await witness.next() == ("gone/b", b"!")
    finally:
        await cut.stop(flush_s=0)
