"""The configs of the devices that share a container, and so a connection and a name."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from firmflex.containers.device_config import DeviceConfig, Membership, load_device_config
from firmflex.containers.layout import AGGREGATOR
from firmflex.errors import InputError, Problem, refuse
from firmflex.mqtt.address import BrokerAddress
from firmflex.protocols import topics

NAME_IN_URL = "{name}"
_TAKEN_NAMES = (topics.MARKET, topics.EVERYONE, topics.PRESENCE)
_Value = TypeVar("_Value")


def load_configs(paths: Sequence[Path]) -> list[DeviceConfig]:
    """The faults of all files are raised at once."""
    configs, problems = [], list[Problem]()
    for path in paths:
        try:
            configs.append(load_device_config(path))
        except InputError as error:
            problems += error.problems
    ids = Counter(config.model.device.id for config in configs)
    twice = (name for name, count in ids.items() if count > 1)
    refuse(
        problems
        + [Problem(f"device {name}", "several configs have this id", "Give each its own") for name in twice]
    )
    return configs


def shared_pool(
    configs: Sequence[DeviceConfig], url: str | None, network: str | None, name: str | None
) -> Membership:
    """What is given here takes the place of what the configs say under `pool`."""
    pools = [config.pool for config in configs if config.pool]
    name = name or _agreed("container", [pool.container for pool in pools]) or configs[0].model.device.id
    aggregator = _agreed("aggregator", [pool.aggregator for pool in pools]) or AGGREGATOR
    if not topics.NAME.fullmatch(name) or name in (*_TAKEN_NAMES, aggregator.container):
        remedy = "Give a container of up to 64 letters, digits, _ and - under pool, or --index"
        raise InputError(
            Problem(f"container {name!r}", "a container of devices cannot have this name", remedy)
        )
    if url:
        broker: BrokerAddress | None = BrokerAddress.parse(url.replace(NAME_IN_URL, name))
    else:
        broker = _agreed("broker", [pool.broker for pool in pools])
    if broker is None:
        raise InputError(Problem("--broker", "no broker is named", "Give it here, or under pool in a config"))
    network = network or _agreed("network", [pool.network for pool in pools]) or "default"
    return Membership(broker, network, name, aggregator)


def _agreed(key: str, values: list[_Value]) -> _Value | None:
    if len(set(values)) > 1:
        remedy = "Give all the same under pool, or start a process for each"
        raise InputError(Problem("pool", f"the configs of this container differ in their {key}", remedy))
    return values[0] if values else None
