"""A day's negotiation in one event loop, through the codec, in which one message is changed on its way."""

import asyncio
import math
import struct
from dataclasses import replace
from functools import cache

import msgpack
import numpy as np

from firmflex.aggregation.size import Size
from firmflex.market.bidding import Lot
from firmflex.market.products import Product
from firmflex.market.settlement import Tariff
from firmflex.protocols import codec
from firmflex.protocols import messages as m
from firmflex.protocols.aggregator import AggregatorSide, Policy
from firmflex.protocols.clock import SimulatedClock
from firmflex.protocols.exchange import Exchange
from firmflex.protocols.pool import Pool
from firmflex.protocols.roster import Line
from firmflex.protocols.sub_aggregator import SubAggregatorSide
from tests.protocols.parties import DAY, OUTLOOK, battery_side

MARKET, TOP, BRANCH, HONEST, WILD, LEAF = (
    m.Address(name, name) for name in ("market", "top", "branch", "honest", "wild", "leaf")
)
PRODUCT = Product("afrr_pos", DAY[:16])
LOTS = [
    Lot(Product("afrr_pos", DAY[first : first + 16]), Size(), np.zeros(16), 0.0, np.array([20.0]), 60)
    for first in range(0, len(DAY), 16)
]
NUMBERS = [
    math.nan,
    math.inf,
    0,
    -1,
    3,
    -1e6,
    1e-300,
    9e6,
    9e9,
    1e14,
    1e308,
    -1e308,
    2**31,
    2**63 - 1,
    -(2**63),
]


def everywhere(number):
    def change(node):
        if isinstance(node, dict):
            return {key: change(value) for key, value in node.items()}
        if isinstance(node, list):
            return [change(value) for value in node]
        return number if type(node) in (int, float) else node

    return change


CHANGES = {f"all {number}": everywhere(number) for number in NUMBERS} | {
    "nil": lambda node: None,
    "text": lambda node: "fcr",
    "other text": lambda node: "?",
    "wrapped": lambda node: [node],
    "emptied": lambda node: type(node)(),
    "shorter": lambda node: node[:-1] if isinstance(node, list) else node,
    "doubled": lambda node: node * 2 if isinstance(node, list | int | float) else node,
    "reversed": lambda node: node[::-1] if isinstance(node, list) else node,
    "a little more": lambda node: node + 7 if type(node) in (int, float) else node,
    "a little less": lambda node: node - 7 if type(node) in (int, float) else node,
}


def unpacked(payload):
    def as_lists(_, data):
        shape = struct.unpack_from(f"<{data[0]}I", data, 1)
        return np.frombuffer(data, offset=1 + 4 * data[0]).reshape(shape).tolist()

    return msgpack.unpackb(payload, ext_hook=as_lists)


def paths(node, path=()):
    """Every field, and the first and last item of every list."""
    keys = node if isinstance(node, dict) else {0, len(node) - 1} if isinstance(node, list) and node else ()
    for key in keys:
        if key != "type":
            yield (*path, key)
            yield from paths(node[key], (*path, key))


class Day:
    """`place` is a sender, a receiver, a type of body and a path into it. All such bodies are changed."""

    def __init__(self, place=None, change=None):
        self.place, self.change, self.places, self.replies = place, change, {}, {}
        everyone = MARKET, TOP, BRANCH, HONEST, WILD, LEAF
        self.ends = {at: Exchange(at.agent, self._poster(at), SimulatedClock()) for at in everyone}
        self.ends[BRANCH].party = SubAggregatorSide(Pool(Line(self.ends[BRANCH], 600)), TOP)
        self.ends[MARKET].party, self.award = self, None
        self.handlers = {m.AwardsRequest: lambda *_: self.award}
        self.parents = {HONEST: TOP, WILD: TOP, LEAF: BRANCH}
        for device, parent in self.parents.items():
            self.ends[device].party = battery_side(parent, plans=True)

    def trusts(self, sender, body):
        return True

    def _poster(self, sender):
        def post(container, message):
            receiver = m.Address(container, container)
            (payload,) = codec.encode([message], 10**6)
            kind = sender, receiver, type(message.body).__name__
            if self.place is None:
                body = unpacked(payload)["messages"][0]["body"]
                self.places |= dict.fromkeys((*kind, path) for path in paths(body))
            elif kind == self.place[:3]:
                payload = self._changed(unpacked(payload))
            (arrived,) = codec.decode(payload)
            if isinstance(arrived, m.Message):
                self.ends[receiver].receive(sender, arrived)
            elif arrived.stand_in:
                self.ends[receiver].receive(sender, arrived.stand_in)
            else:
                # In place of the silence that would follow, which only takes longer.
                failure = m.Message(container, [sender.agent], message.id, True, 0, 0, m.Failure("dropped"))
                self.ends[sender].receive(receiver, failure)

        return post

    def _changed(self, batch):
        node, (*way, last) = batch["messages"][0]["body"], self.place[3]
        try:
            for key in way:
                node = node[key]
            node[last] = self.change(node[last])
        except (LookupError, TypeError):
            pass  # Another body of the same type has that path.
        return msgpack.packb(batch)

    async def ask(self, body, sender=MARKET, receiver=TOP):
        reply = (await self.ends[sender].ask_each([([receiver], body)], 600))[receiver]
        self.replies.setdefault(type(body), []).append(reply)
        return reply

    async def start_aggregator(self):
        pool = Pool(Line(self.ends[TOP], 600))
        self.ends[TOP].party = AggregatorSide(pool, MARKET, MARKET, Policy(planning_rounds=6))
        await self.ask(m.Join(None), BRANCH)
        for device, parent in self.parents.items():
            await self.ask(m.Join(1, ("own",), True), device, parent)

    async def play(self):
        """After two steps of delivery, an aggregator with no record takes over."""
        await self.start_aggregator()
        await self.ask(m.Plan(DAY, OUTLOOK, LOTS))
        bids = getattr(await self.ask(m.Tender(LOTS[:1])), "bids", [])
        self.award = m.Award([PRODUCT], [replace(bid, awarded_kw=bid.power_kw) for bid in bids])
        await self.ask(self.award)
        await self.ask(m.SpotGate("day_ahead", DAY, np.zeros(96), 0.1, (-500, 4000), 0.01, [OUTLOOK], [1.0]))
        await self.ask(m.Replan(DAY, OUTLOOK, True))
        await self.ask(m.Quote(DAY[2], 0.0, 0.1, 95.0, 105.0, 50.0))
        await self.ask(m.EnergyGate(DAY[0], {PRODUCT.name: 100.0}))
        for step in DAY[:3]:
            if step == DAY[2]:
                await self.start_aggregator()
            await self.ask(m.Activate(step, {PRODUCT.name: 0.5}, {PRODUCT.name: np.full(900, 0.5)}))
        prices = {PRODUCT.name: np.full(96, 20.0)}
        await self.ask(m.Settlement(Tariff(DAY, OUTLOOK.day_ahead_eur_per_mwh, 5.0, 50.0, prices, prices)))
        return self


def played(place=None, change=None):
    return asyncio.run(Day(place, change).play())


@cache
def places(sender, receiver):
    return [place for place in played().places if place[:2] == (sender, receiver)]
