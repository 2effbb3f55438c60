"""The messages and bytes of one day by link, without repeats: traffic.py SCENARIO

Every message is counted as if it went through the broker alone, also one that stays inside a container.
"""

import sys
from collections import Counter
from dataclasses import replace
from unittest.mock import patch

from measuring import resized

import firmflex
from firmflex.mqtt.container import MqttContainer
from firmflex.protocols import codec
from firmflex.protocols.messages import Message

# Devices, devices an agent, agents a sub-aggregator.
FLEETS = ((1000, 1, None), (2500, 250, 1), (25_000, 250, 1))


def links(sender: str, receiver: str) -> list[str]:
    ends = {sender.partition("-")[0], receiver.partition("-")[0]}
    if "recorder" in ends:
        return ["recorder"]
    return [link for link in ("aggregator", "device") if link in ends] or ["other"]


def report(scenario: firmflex.Scenario) -> None:
    messages, sizes, seen, post = Counter(), Counter(), set(), MqttContainer.post

    def counting(container: MqttContainer, receiver: str, message: Message) -> None:
        fresh = [to for to in message.to if (message.sender, to, message.id, message.reply) not in seen]
        seen.update((message.sender, to, message.id, message.reply) for to in fresh)
        alone = Message(message.sender, message.to[:1], message.id, message.reply, 0.0, 0.0, message.body)
        size = len(next(codec.encode([alone], 1)))
        for link in (link for to in fresh for link in links(message.sender, to)):
            messages[link] += 1
            sizes[link] += size
        post(container, receiver, message)

    with patch.object(MqttContainer, "post", counting):
        firmflex.run(scenario)
    for link in sorted(messages):
        print(f"  {link:10} {messages[link]:9,} messages {sizes[link] / 1e6:8.2f} MB", flush=True)


def main() -> None:
    scenario = firmflex.load_scenario(sys.argv[1])
    for devices, size, fan in FLEETS:
        print(f"{devices:,} devices, {size} an agent, {'in a tree' if fan else 'all below the root'}")
        report(replace(resized(scenario, devices), devices_per_agent=size, agents_per_sub_aggregator=fan))


if __name__ == "__main__":
    main()
