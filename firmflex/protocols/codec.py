"""The wire form: a msgpack map with the protocol's version and a batch of messages."""

import math
import struct
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import msgspec
import numpy as np
from msgspec.msgpack import Decoder, Encoder, Ext
from msgspec.structs import replace

from firmflex.arrays import FloatArray
from firmflex.protocols import limits
from firmflex.protocols.messages import Failure, Message
from firmflex.protocols.plausible import check_terms
from firmflex.protocols.screening import Screen, item_count

VERSION = 1
# Larger arrays travel as this msgpack extension: a byte for the number of axes, their lengths, the values.
ARRAY_EXTENSION = 1
MOST_LISTED_VALUES = 4


class Undecodable(Exception):
    """Bytes that are no batch or no message of this version.

    Where they are meant as a reply, `stand_in` is a `Failure` in its place, so that nobody waits for it.
    """

    def __init__(self, why: str, stand_in: Message | None = None) -> None:
        super().__init__(why)
        self.stand_in = stand_in


class _Head(msgspec.Struct):
    sender: str
    to: tuple[str]
    id: int
    reply: bool


class _Batch(msgspec.Struct):
    v: int
    messages: msgspec.Raw


def _to_wire(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if 0 < value.size <= MOST_LISTED_VALUES:
            return value.tolist()
        head = struct.pack(f"<B{value.ndim}I", value.ndim, *value.shape)
        return Ext(ARRAY_EXTENSION, head + value.astype("<f8", copy=False).tobytes())
    if isinstance(value, range):
        return value.start, value.stop
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"{type(value).__name__} has no wire form")


def _array(given: Any) -> FloatArray:
    if type(given) is list:
        if len(given) == 1 and type(given[0]) is float and math.isfinite(given[0]):
            return np.array(given)  # Most messages are readings of one device.
        values = _listed(given)
    elif isinstance(given, Ext) and given.code == ARRAY_EXTENSION and given.data:
        values = _packed(bytes(given.data))
    else:
        raise ValueError("expected an array")
    if not 1 <= values.ndim <= limits.MOST_AXES:
        raise ValueError(f"an array has no axis or more than {limits.MOST_AXES}")
    if not np.isfinite(values).all():
        raise ValueError("an array holds NaN or infinity")
    return values


def _listed(given: list[Any]) -> FloatArray:
    # Checked first, since numpy would give every item the room of the longest string among them.
    leaves = given
    while (kinds := set(map(type, leaves))) == {list}:
        leaves = list(chain.from_iterable(leaves))
    if not kinds <= {float, int}:
        raise ValueError("an array holds something other than numbers")
    return np.array(given, np.float64)


def _packed(data: bytes) -> FloatArray:
    if len(data) < (start := 1 + 4 * data[0]):
        raise ValueError("an array is cut short")
    shape = struct.unpack_from(f"<{data[0]}I", data, 1)
    # An empty array costs its sender nothing, however long its other axes are.
    if math.prod(filter(None, shape)) > limits.MOST_ARRAY_VALUES:
        raise ValueError(f"an array has room for more than {limits.MOST_ARRAY_VALUES:,} values")
    return np.frombuffer(data, "<f8", offset=start).reshape(shape).astype(np.float64)


def _from_wire(kind: type, given: Any) -> Any:
    if kind is not range:
        return _array(given)
    start, stop = given if type(given) is list else (None, None)
    if not (type(start) is int and type(stop) is int and 0 < stop - start <= limits.MOST_STEPS):
        raise ValueError("expected a first step and the step after the last")
    return range(start, stop)


_encoder = Encoder(enc_hook=_to_wire)
_batch_decoder = Decoder(_Batch)
_head_decoder = Decoder(_Head)
_list_decoder = Decoder(list[msgspec.Raw])
_message_decoder = Decoder(Message, dec_hook=_from_wire)
_DECODING_ERRORS = ValueError, msgspec.DecodeError, RecursionError, OverflowError


def encode(messages: Sequence[Message], most_bytes: int) -> Iterator[bytes]:
    """Batches of these messages. A batch ends with the message that takes it beyond `most_bytes`."""
    batch, size = [], 0
    for count, message in enumerate(messages, 1):
        if type(message.body) is Failure:
            # A character takes four bytes at most.
            reason = message.body.reason[: limits.MOST_STRING_BYTES // 4]
            message = replace(message, body=replace(message.body, reason=reason))
        batch.append(msgspec.Raw(encoded := _encoder.encode(message)))
        size += len(encoded)
        if size > most_bytes or count == len(messages) or len(batch) == limits.MOST_MESSAGES:
            yield _encoder.encode({"v": VERSION, "messages": batch})
            batch, size = [], 0


def decode(payload: bytes) -> Iterator[Message | Undecodable]:
    """Each message of a batch, or what is wrong with it. A bad message does not spoil the others."""
    try:
        batch = _unbatched(payload)
    except _DECODING_ERRORS as error:
        yield Undecodable(str(error))
        return
    screen = Screen()
    for raw in batch:
        try:
            yield _message(bytes(raw), screen)
        except _DECODING_ERRORS as error:
            yield Undecodable(str(error), _as_failure(bytes(raw), str(error)))


def _unbatched(payload: bytes) -> list[msgspec.Raw]:
    if len(payload) > limits.MAX_PAYLOAD_BYTES:
        raise ValueError(f"the payload has more than {limits.MAX_PAYLOAD_BYTES:,} bytes")
    batch = _batch_decoder.decode(payload)
    if batch.v != VERSION:
        raise ValueError(f"protocol version {batch.v} is not {VERSION}")
    if item_count(memoryview(batch.messages)) > limits.MOST_MESSAGES:
        raise ValueError(f"the payload has more than {limits.MOST_MESSAGES:,} messages")
    return _list_decoder.decode(batch.messages)


def _message(data: bytes, screen: Screen) -> Message:
    screen.check(data)
    message: Message = _message_decoder.decode(data)
    if len(message.sender) > limits.MOST_NAME_CHARACTERS:
        raise ValueError(f"the sender's name has more than {limits.MOST_NAME_CHARACTERS} characters")
    check_terms(message.body)
    return message


def _as_failure(data: bytes, why: str) -> Message | None:
    try:
        head = _head_decoder.decode(data)
    except _DECODING_ERRORS:
        return None
    if not head.reply or len(head.sender) > limits.MOST_NAME_CHARACTERS:
        return None
    return Message(head.sender, list(head.to), head.id, True, 0.0, 0.0, Failure(f"a bad reply: {why:.200}"))
