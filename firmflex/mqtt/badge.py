"""Whose credentials a folder holds."""

from pathlib import Path
from typing import Literal

import msgspec

from firmflex.errors import InputError, Problem
from firmflex.mqtt.address import BrokerAddress

BADGE_FILE = "member.json"


class Badge(msgspec.Struct, kw_only=True):
    """Lies beside a member's key or password, and says whose it is."""

    v: Literal[1] = 1
    network: str
    name: str


def check_badge(broker: BrokerAddress, network: str, name: str) -> None:
    """MQTT 3.1.1 drops a forbidden message without a word, so wrong credentials would look like a hang."""
    if not broker.credentials or not (file := Path(broker.credentials) / BADGE_FILE).exists():
        return
    try:
        badge = msgspec.json.decode(file.read_bytes(), type=Badge)
    except (OSError, ValueError, msgspec.DecodeError) as error:
        raise InputError(Problem(str(file), f"it cannot be read ({error})", "Copy it again")) from None
    if (badge.network, badge.name) != (network, name):
        cause = f"they are for {badge.name} in network {badge.network}, not for {name} in network {network}"
        remedy = "Start each role with `firmflex container`, its own folder and the deployment's --network"
        raise InputError(Problem(f"credentials {broker.credentials}", cause, remedy))
