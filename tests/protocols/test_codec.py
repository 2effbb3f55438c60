import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmflex.market.products import Product
from firmflex.protocols import codec
from firmflex.protocols import messages as m


def reserve(share_kw):
    return m.Message("a", ["b"], 7, False, 1.0, 2.0, m.Reserve(Product("fcr", range(4, 8)), share_kw))


def packed(*messages):
    (payload,) = codec.encode(messages, 10**6)
    return payload


@pytest.mark.parametrize("shape", [(1,), (1, 4), (3, 16), (0, 4)])
def test_arrays_arrive_exactly(shape):
    share_kw = np.random.default_rng(0).random(shape)
    (message,) = codec.decode(packed(reserve(share_kw)))
    assert message.body.product == Product("fcr", range(4, 8))
    np.testing.assert_array_equal(message.body.share_kw, share_kw, strict=True)


def test_wire_form_is_plain_msgpack_with_a_version():
    body = {
        "type": "Reserve",
        "product": {"name": "fcr", "steps": [4, 8]},
        "share_kw": [[1.0, 1.0, 1.0, 1.0]],
    }
    head = {"sender": "a", "to": ["b"], "id": 7, "reply": False, "sent_at": 1.0, "expires_at": 2.0}
    assert msgpack.unpackb(packed(reserve(np.ones((1, 4))))) == {"v": 1, "messages": [{**head, "body": body}]}


def test_another_version_is_refused():
    (refusal,) = codec.decode(msgpack.packb({"v": 2, "messages": []}))
    assert "version 2" in str(refusal)


@pytest.mark.parametrize(
    "share_kw",
    [[float("nan")], [[1], [1, 2]], ["1"], None, msgpack.ExtType(1, b"\x02\x00"), msgpack.ExtType(9, b"")],
)
def test_bad_message_is_dropped_alone(share_kw):
    batch = msgpack.unpackb(packed(reserve(np.ones(2)), reserve(np.ones(2))))
    batch["messages"][0]["body"]["share_kw"] = share_kw
    assert [type(message) for message in codec.decode(msgpack.packb(batch))] == [codec.Undecodable, m.Message]


def test_batches_are_split_by_size_and_keep_their_order():
    payloads = list(codec.encode([reserve(np.full(100, float(number))) for number in range(10)], 2000))
    assert len(payloads) == 4
    assert [message.body.share_kw[0] for payload in payloads for message in codec.decode(payload)] == list(
        range(10)
    )


@settings(max_examples=1500)
@given(st.lists(st.tuples(st.integers(0, 300), st.binary(max_size=3)), min_size=1, max_size=4))
def test_damaged_bytes_never_raise(damage):
    payload = bytearray(packed(reserve(np.ones((1, 16)))))
    for place, replacement in damage:
        payload[place : place + 1] = replacement
    assert all(isinstance(message, m.Message | codec.Undecodable) for message in codec.decode(bytes(payload)))
