import math
import struct
import tracemalloc

import msgpack
import numpy as np
import pytest

from firmflex.aggregation.size import Size
from firmflex.market.bidding import Lot
from firmflex.mqtt.address import BrokerAddress
from firmflex.mqtt.container import BATCH_BYTES, MqttContainer
from firmflex.protocols import codec, limits, topics
from firmflex.protocols import messages as m
from firmflex.protocols.limits import Rate, Throttle
from tests.protocols.parties import DAY, OUTLOOK, PRODUCT

HEAD = {"sender": "a", "to": ["b"], "id": 7, "reply": True, "sent_at": 1.0, "expires_at": 2.0}
GOOD = HEAD | {"body": {"type": "Done"}}


def batch(*messages, **options):
    return msgpack.packb({"v": 1, "messages": messages}, **options)


def nested(depth):
    return [nested(depth - 1)] if depth else 0


def schedule(power_kw):
    return {"body": {"type": "Schedule", "power_kw": power_kw}}


def empty_array(*shape):
    return msgpack.ExtType(1, struct.pack(f"<B{len(shape)}I", len(shape), *shape))


EDGES = {
    "deep": (limits.MOST_DEPTH, lambda depth: {"more": nested(depth - 1)}),
    "items": (limits.MOST_ITEMS, lambda count: {"more": [0] * count}),
    "string": (limits.MOST_STRING_BYTES, lambda size: {"more": "x" * size}),
    "name": (limits.MOST_NAME_CHARACTERS, lambda size: {"sender": "x" * size}),
    "axis": (limits.MOST_AXES, lambda axes: schedule(nested(axes))),
    "room": (limits.MOST_ARRAY_VALUES, lambda size: schedule(empty_array(0, size))),
    "first step": (limits.MOST_STEPS, lambda steps: {"body": {"type": "FinishPlan", "day": [0, steps]}}),
}


@pytest.mark.parametrize("word", EDGES)
def test_message_at_a_limit_passes_and_one_beyond_it_is_dropped_alone(word):
    limit, make = EDGES[word]
    beyond, at = codec.decode(batch(GOOD | make(limit + 1), GOOD | make(limit)))
    assert isinstance(beyond, codec.Undecodable) and word in str(beyond)
    assert isinstance(at, m.Message)


def test_messages_of_a_payload_share_its_allowance_of_values(monkeypatch):
    monkeypatch.setattr(limits, "MOST_VALUES", 1000)
    long = GOOD | {"more": [0] * 600}
    kinds = [type(message) for message in codec.decode(batch(long, long, GOOD))]
    assert kinds == [m.Message, codec.Undecodable, m.Message]


@pytest.mark.parametrize(
    ("make", "word"),
    [
        (lambda: bytes(limits.MAX_PAYLOAD_BYTES + 1), "bytes"),
        (lambda: batch(*[{}] * 500_000), "messages"),
        (lambda: batch(GOOD | schedule([[]] * 1_100_000)), "items"),
        (lambda: batch(0)[:-1] + b"\x91" * 100_000 + b"\0", "recursion"),
    ],
)
def test_excess_is_refused_before_it_is_unpacked(make, word):
    payload = make()
    tracemalloc.start()
    (refusal,) = codec.decode(payload)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert word in str(refusal)
    assert peak_bytes < 3_000_000


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("number", [math.nan, math.inf, -math.inf])
def test_number_that_is_not_finite_is_refused_wherever_it_stands(number, single):
    delivered = {"type": "Delivered", "power_kw": 0.0, "working_kw": 0.0, "delivered_kw": {}}
    changes = [
        {"sent_at": number},
        schedule([number]),
        schedule(msgpack.ExtType(1, struct.pack("<BId", 1, 1, number))),
        {"body": delivered | {"power_kw": number}},
        {"body": delivered | {"delivered_kw": {"fcr": number}}},
    ]
    decoded = list(codec.decode(batch(*(GOOD | change for change in changes), use_single_float=single)))
    assert len(decoded) == len(changes) and all("NaN" in str(refusal) for refusal in decoded)


def sent(*bodies, to=("b",)):
    messages = [m.Message("a", list(to), 1, True, 0.0, 0.0, body) for body in bodies]
    return list(codec.encode(messages, BATCH_BYTES))


def test_lot_may_have_no_largest_size():
    lot = Lot(PRODUCT, Size(), np.zeros(4), 0.0, np.empty(0))
    (payload,) = sent(m.Tender([lot]), m.Plan(DAY, OUTLOOK, [lot]))
    assert [message.body.lots[0].size.max_kw for message in codec.decode(payload)] == [math.inf] * 2


def test_bad_reply_stands_as_a_failure_and_a_bad_request_as_nothing():
    bad = GOOD | schedule([math.nan])
    reply, request = codec.decode(batch(bad, bad | {"reply": False}))
    assert (reply.stand_in.id, reply.stand_in.to, type(reply.stand_in.body)) == (7, ["b"], m.Failure)
    assert request.stand_in is None


def container(rate=None):
    return MqttContainer("here", "test", BrokerAddress("127.0.0.1"), rate)


async def test_sender_over_its_rate_is_dropped_unread_and_others_are_not():
    here = container(Rate(messages_per_s=0.01, burst_s=1000))
    for _ in range(50):
        here._receive(topics.topic("test", "here", "loud"), batch(GOOD, GOOD, GOOD))
    here._receive(topics.topic("test", "here", "quiet"), batch(GOOD))
    assert here.dropped_messages == 50 - 4


@pytest.mark.parametrize("use", [(30, 0, 0.0), (0, 300, 0.0), (0, 0, 1.5)])
def test_throttle_counts_messages_bytes_and_time_and_forgives_after_a_pause(use):
    throttle = Throttle(Rate(messages_per_s=10, bytes_per_s=100, busy_share=0.5, burst_s=2))
    throttle.book("loud", 0.0, *use)
    assert [throttle.admits("loud", now_s) for now_s in (0.9, 1.1)] == [False, True]


def test_throttle_remembers_a_bounded_number_of_senders(monkeypatch):
    monkeypatch.setattr(limits, "MOST_SENDERS_TRACKED", 100)
    throttle = Throttle(Rate())
    for number in range(1000):
        throttle.book(str(number), 0.0, 1, 1, 0.0)
    assert len(throttle._booked_until_s) <= 100


@pytest.mark.slow
async def test_largest_messages_of_100_000_devices_are_within_all_limits():
    count, here = 100_000, container()
    payloads = [
        *sent(m.Activate(1, {"fcr": 1.0}), to=[f"device-{number:07d}" for number in range(count)]),
        *sent(*[m.Reading(np.ones(1), np.ones(1))] * count),
        *sent(m.Payment(DAY, {f"item {number}": [-12345] * count for number in range(20)})),
        *sent(m.Reserve(PRODUCT, np.ones((count, 16)))),
    ]
    for payload in payloads:
        here._receive(topics.topic("test", "here", "fleet"), payload)
    assert here.received_bytes > 25e6 and not here.dropped_messages
