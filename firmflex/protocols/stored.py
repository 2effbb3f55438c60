"""State as msgpack for an agent's own disk. The limits of the wire do not apply to it."""

from typing import Any, TypeVar

import msgspec
import numpy as np

from firmflex.errors import FirmFlexError

_State = TypeVar("_State")


def pack(state: object) -> bytes:
    return msgspec.msgpack.encode(state, enc_hook=_plain)


def unpack(packed: bytes, kind: type[_State]) -> _State:
    try:
        return msgspec.msgpack.decode(packed, type=kind, dec_hook=_rebuilt)
    except msgspec.DecodeError as error:
        raise FirmFlexError(f"The journal is damaged or of another version ({error}).") from None


def _plain(value: Any) -> Any:
    return (value.start, value.stop) if isinstance(value, range) else value.tolist()


def _rebuilt(kind: type, given: Any) -> Any:
    return range(*given) if kind is range else np.array(given, dtype=float)
