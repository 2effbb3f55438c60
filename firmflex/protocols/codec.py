"""The wire form: a msgpack map with the protocol's version and a batch of messages."""

import math
import struct
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np
from msgspec.msgpack import Decoder, Encoder, Ext

from firmflex.arrays import FloatArray
from firmflex.protocols.messages import Message

VERSION = 1
# Larger arrays travel as this msgpack extension: a byte for the number of axes, their lengths, the values.
ARRAY_EXTENSION = 1
MOST_LISTED_VALUES = 4
MOST_STEPS = 366 * 100


class Undecodable(Exception):
    """Bytes that are no batch or no message of this version."""


class _Batch(msgspec.Struct):
    v: int
    messages: list[msgspec.Raw]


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
        values = np.array(given)
        if values.dtype.kind not in "fiu":
            raise ValueError("an array holds something other than numbers")
    elif isinstance(given, Ext) and given.code == ARRAY_EXTENSION and (data := bytes(given.data)):
        if len(data) < (start := 1 + 4 * data[0]):
            raise ValueError("an array is cut short")
        values = np.frombuffer(data, "<f8", offset=start).reshape(struct.unpack_from(f"<{data[0]}I", data, 1))
    else:
        raise ValueError("expected an array")
    if not np.isfinite(values).all():
        raise ValueError("an array holds NaN or infinity")
    return values.astype(np.float64)


def _from_wire(kind: type, given: Any) -> Any:
    if kind is not range:
        return _array(given)
    start, stop = given
    if not (type(start) is type(stop) is int and 0 < stop - start <= MOST_STEPS):
        raise ValueError("expected a first step and the step after the last")
    return range(start, stop)


_encoder = Encoder(enc_hook=_to_wire)
_batch_decoder = Decoder(_Batch)
_message_decoder = Decoder(Message, dec_hook=_from_wire)


def encode(messages: Sequence[Message], most_bytes: int) -> Iterator[bytes]:
    """Batches of these messages. A batch ends with the message that takes it beyond `most_bytes`."""
    batch, size = [], 0
    for count, message in enumerate(messages, 1):
        batch.append(msgspec.Raw(encoded := _encoder.encode(message)))
        size += len(encoded)
        if size > most_bytes or count == len(messages):
            yield _encoder.encode(_Batch(VERSION, batch))
            batch, size = [], 0


def decode(payload: bytes) -> Iterator[Message | Undecodable]:
    """Each message of a batch, or what is wrong with it. A bad message does not spoil the others."""
    try:
        batch = _batch_decoder.decode(payload)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        yield Undecodable(str(error))
        return
    if batch.v != VERSION:
        yield Undecodable(f"protocol version {batch.v} is not {VERSION}")
        return
    for raw in batch.messages:
        try:
            yield _message_decoder.decode(raw)
        except (ValueError, msgspec.DecodeError, RecursionError, OverflowError) as error:
            yield Undecodable(str(error))
