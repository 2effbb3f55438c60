"""MQTT topics. The sender's container is part of the topic, so a broker's access rules can vouch for it."""

import re

NAME = re.compile(r"[A-Za-z0-9_-]{1,64}")
MARKET = "market"
# These stand where a receiver's name would.
EVERYONE, PRESENCE = "all", "presence"
# These follow a topic. Each has access rules of its own.
ROLL, REPORT = "/roll", "/report"
# The payload of a last will.
GONE = b"gone"


def topic(network: str, receiver: str, sender: str) -> str:
    """`network` keeps apart the deployments and runs that share a broker."""
    return f"firmflex/{network}/{receiver}/{sender}"


def inbox(network: str, container: str) -> str:
    return topic(network, container, "+")


def sender_of(received_on: str) -> str | None:
    """The sending container, if its name is one that can be replied to."""
    name = received_on.split("/")[3]
    return name if NAME.fullmatch(name) else None


def presence(network: str, container: str) -> str:
    """Where a container's last will goes. Pass "+" to subscribe to all."""
    return topic(network, PRESENCE, container)
