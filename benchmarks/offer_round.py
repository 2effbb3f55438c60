"""One call to 10,000 agents and their offers, over Mosquitto: our container against mango's own.

Both carry one battery's envelope from each agent, made beforehand, as msgpack at QoS 1. Both ends run in this
process. mango sends one message to and from each agent.
"""

import asyncio
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import mango
import msgspec
import numpy as np
from mango.container.factory import create_mqtt
from mango.messages.codecs import Codec
from mango.messages.message import MangoMessage

from firmflex.agents.base import PartyAgent
from firmflex.flexibility.envelope import Envelopes
from firmflex.market.products import Product
from firmflex.mqtt.address import BrokerAddress
from firmflex.mqtt.container import MqttContainer
from firmflex.protocols import messages as m
from firmflex.protocols.clock import SimulatedClock

AGENTS, HOST = 10_000, "127.0.0.1"
CALL = m.CallForFlexibility(Product("afrr_pos", range(16)), np.ones(16))
OFFER = m.Offer(Envelopes(np.ones((1, 4, 16)), np.ones(1)))


@contextmanager
def mosquitto() -> Iterator[int]:
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        (settings := Path(folder, "broker.conf")).write_text(
            f"listener {port} {HOST}\nallow_anonymous true\nset_tcp_nodelay true\n"
            "max_queued_messages 1000000\n"
        )
        command = [shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", settings]
        with subprocess.Popen(command, stderr=subprocess.PIPE) as broker:
            try:
                assert any(b" running" in line for line in broker.stderr)
                yield port
            finally:
                broker.kill()


async def best_of_three(one_round: Callable[[], Awaitable[None]]) -> np.ndarray:
    """Seconds on the clock, and of CPU."""
    times = []
    for _ in range(3):
        began = np.array([time.perf_counter(), time.process_time()])
        await one_round()
        times.append([time.perf_counter(), time.process_time()] - began)
    return np.min(times, axis=0)


class Offering:
    def __init__(self) -> None:
        self.handlers = {m.CallForFlexibility: lambda sender, call: OFFER}

    def trusts(self, sender: m.Address, body: m.Body) -> bool:
        return True


async def ours(port: int) -> np.ndarray:
    here, there = (MqttContainer(name, "benchmark", BrokerAddress(HOST, port)) for name in ("here", "there"))
    here.add(asker := PartyAgent("asker", here.post, clock := SimulatedClock()))
    everyone = [m.Address(f"device-{number}", "there") for number in range(AGENTS)]
    for address in everyone:
        there.add(agent := PartyAgent(address.agent, there.post, clock))
        agent.exchange.party = Offering()

    async def one_round() -> None:
        replies = await asker.exchange.ask_each([(everyone, CALL)], 300)
        assert sum(isinstance(reply, m.Offer) for reply in replies.values()) == AGENTS

    async with here, there:
        return await best_of_three(one_round)


class Msgpack(Codec):
    def encode(self, data: MangoMessage) -> bytes:
        return msgspec.msgpack.encode([data.content, data.meta])

    def decode(self, data: bytes) -> MangoMessage:
        return MangoMessage(*msgspec.msgpack.decode(data))


class MangoDevice(mango.Agent):
    def handle_message(self, content: object, meta: dict) -> None:
        offer = {"table": OFFER.envelopes.table.tobytes(), "price": 1.0}
        self.schedule_instant_message(offer, mango.sender_addr(meta), qos=1)


class MangoAsker(mango.Agent):
    def __init__(self) -> None:
        super().__init__()
        self.offers: asyncio.Queue[object] = asyncio.Queue()

    def handle_message(self, content: object, meta: dict) -> None:
        self.offers.put_nowait(content)


async def mangos(port: int) -> np.ndarray:
    here, there = (create_mqtt((HOST, port), name, Msgpack(), inbox_topic=name) for name in ("a", "b"))
    asker, devices = here.register(MangoAsker()), [there.register(MangoDevice()) for _ in range(AGENTS)]
    call = {"product": "afrr_pos", "steps": [0, 16], "price": CALL.energy_price_eur_per_mwh.tobytes()}

    async def one_round() -> None:
        for device in devices:
            await asker.send_message(call, device.addr, qos=1)
        for _ in devices:
            await asyncio.wait_for(
                asker.offers.get(), 300
            ) if asker.offers.empty() else asker.offers.get_nowait()

    async with mango.activate(here, there):
        return await best_of_three(one_round)


def main() -> None:
    with mosquitto() as port:
        batched, single = asyncio.run(ours(port)), asyncio.run(mangos(port))
    for name, our_s, their_s in zip(("clock", "CPU"), batched, single, strict=True):
        print(f"{name}: {our_s:.2f} s against {their_s:.2f} s: {their_s / our_s:.1f} ×")


if __name__ == "__main__":
    main()
