"""Who belongs to a deployment, and the Mosquitto settings that hold each member to its part."""

from collections.abc import Iterator
from typing import Literal

import msgspec

from firmflex.mqtt.tls import CA_FILE, CERTIFICATE_FILE, KEY_FILE
from firmflex.protocols import topics
from firmflex.protocols.limits import MAX_PAYLOAD_BYTES

ACL_FILE, PASSWORDS_FILE = "acl", "passwords"
# A simulated container plays part of a scenario, so it also answers the roll call and the recorder.
Role = Literal["market", "aggregator", "device", "simulated", "observer", "removed"]


class Deployment(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """`members` are containers, by name. With `tree`, the simulated ones may write to each other.

    With `passwords`, members log in by password in place of a client certificate.
    """

    v: Literal[1] = 1
    network: str = "default"
    hosts: list[str] = []
    port: int = 8883
    tree: bool = False
    passwords: bool = False
    members: dict[str, Role] = {}

    def named(self, role: Role) -> list[str]:
        return [name for name, given in self.members.items() if given == role]


def access_list(deployment: Deployment) -> str:
    """Mosquitto refuses whatever this does not grant."""
    lines = ["# Written by `firmflex credentials`, which replaces it."]
    aggregators, simulated = deployment.named("aggregator"), deployment.named("simulated")
    for name, role in deployment.members.items():
        if role != "removed":
            peers = simulated if deployment.tree and role == "simulated" else []
            lines += ["", f"user {name}", *_rights(deployment.network, name, role, aggregators, peers)]
    return "\n".join(lines) + "\n"


def _rights(network: str, name: str, role: Role, aggregators: list[str], peers: list[str]) -> Iterator[str]:
    def write(receiver: str, channel: str = "") -> str:
        return f"topic write {topics.topic(network, receiver, name)}{channel}"

    if role == "observer":
        yield f"topic read {topics.presence(network, '+')}"
        for aggregator in aggregators:
            yield f"topic read {topics.inbox(network, aggregator)}"
            yield f"topic read {topics.topic(network, '+', aggregator)}"
        return
    yield f"topic read {topics.inbox(network, name)}/#"
    yield f"topic read {topics.topic(network, topics.EVERYONE, topics.MARKET)}/#"
    if role in ("market", "aggregator"):
        yield f"topic read {topics.presence(network, '+')}"
        yield write("+", "/#")
        return
    yield from (f"topic read {topics.presence(network, aggregator)}" for aggregator in aggregators)
    yield from (write(receiver) for receiver in (topics.PRESENCE, *aggregators, *peers) if receiver != name)
    if role == "simulated":
        yield from (write(topics.MARKET, channel) for channel in (topics.ROLL, topics.REPORT))


def broker_settings(deployment: Deployment) -> str:
    by_certificate = "require_certificate true\nuse_identity_as_username true"
    return f"""\
# Mosquitto 2 for FirmFlex. Start it in the broker's folder from `firmflex credentials`.
listener {deployment.port}
cafile {CA_FILE}
certfile {CERTIFICATE_FILE}
keyfile {KEY_FILE}
{f"password_file {PASSWORDS_FILE}" if deployment.passwords else by_certificate}
allow_anonymous false
acl_file {ACL_FILE}

# An old command must never reach a newcomer.
retain_available false
persistence false
persistent_client_expiration 1h

# The largest payload, with room for its topic.
max_packet_size {MAX_PAYLOAD_BYTES + 2000}
# The default of 1,000 drops messages in a burst.
max_queued_messages 100000
max_queued_bytes 512000000
set_tcp_nodelay true
"""
