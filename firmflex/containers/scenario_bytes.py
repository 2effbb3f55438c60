"""A scenario as msgpack, to hand it to another process or to compare it with another machine's."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from firmflex.errors import InputError, Problem
from firmflex.scenario import Scenario


def pack(scenario: Scenario) -> bytes:
    return msgspec.msgpack.encode(scenario, enc_hook=_plain)


def unpack(packed: bytes) -> Scenario:
    try:
        return msgspec.msgpack.decode(packed, type=Scenario, dec_hook=_rebuilt, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(
            Problem("scenario", str(error), "Give it the type that `Scenario` declares")
        ) from None


def fingerprint(scenario: Scenario) -> str:
    """The same for the same content, wherever its files lie."""
    devices = [replace(device, place="") for device in scenario.devices]
    sites, feeders = ([replace(one, place="") for one in own] for own in (scenario.sites, scenario.feeders))
    bare = replace(scenario, title="", devices=devices, sites=sites, feeders=feeders)
    return hashlib.sha256(pack(bare)).hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, range):
        return value.start, value.stop
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Sequence):
        return list(value)
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    cause = f"a {type(value).__name__} cannot be handed to another process"
    raise InputError(Problem("scenario", cause, "Use numbers, text and numpy arrays"))


def _rebuilt(kind: type, given: Any) -> Any:
    return range(*given) if kind is range else np.array(given)
