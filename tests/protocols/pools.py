"""A pool whose agents talk through the real codec, with no broker, and can be cut off one by one."""

import asyncio
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from firmflex.aggregation.size import Size
from firmflex.connectors.simulated import SimulatedDevices
from firmflex.devices.fleet import build_fleet
from firmflex.flexibility.group import Outlook
from firmflex.flexibility.planning.group import PlanningGroup
from firmflex.market.bidding import Lot
from firmflex.market.products import Product
from firmflex.market.settlement import Tariff
from firmflex.protocols import codec
from firmflex.protocols import messages as m
from firmflex.protocols.aggregator import AggregatorSide, Policy
from firmflex.protocols.clock import SimulatedClock
from firmflex.protocols.device import DeviceSide
from firmflex.protocols.exchange import Exchange
from firmflex.protocols.messages import Address
from firmflex.protocols.pool import Pool
from firmflex.protocols.roster import Line
from firmflex.protocols.sub_aggregator import SubAggregatorSide
from firmflex.timeline import STEP_SECONDS, Horizon
from tests.fleets import battery

HORIZON = Horizon(date(2025, 5, 1))
DAY = HORIZON.steps
BLOCK = Product("afrr_pos", DAY[16:32])
ROOT, MARKET = Address("aggregator", "aggregator"), Address("market", "market")


class Network:
    """`cut` says which messages are lost. The sender of a lost request gives up at once."""

    def __init__(self):
        self.clock, self.exchanges = SimulatedClock(), {}
        self.cut = lambda receiver, body: False

    def exchange(self, address):
        self.exchanges[address] = Exchange(address.agent, partial(self._post, address), self.clock)
        return self.exchanges[address]

    def _post(self, sender, container, message):
        (payload,) = codec.encode([message], 10**8)
        (message,) = codec.decode(payload)
        for receiver in (Address(agent, container) for agent in message.to):
            to, by, sent = receiver, sender, message
            if not message.reply and self.cut(receiver, message.body):
                lost = m.Message(receiver.agent, [sender.agent], message.id, True, 0, 0, m.Failure("silent"))
                to, by, sent = sender, receiver, lost
            asyncio.get_running_loop().call_soon(self.exchanges[to].receive, by, sent)


class Feeble(SimulatedDevices):
    """Delivers only `share` of its setpoints."""

    share = 1.0

    def apply(self, step, setpoint_kw):
        super().apply(step, self.share * setpoint_kw)


class Fleet:
    """Idle batteries with an agent each, and the test as market and grid operator."""

    def __init__(self, powers_kw, policy=None, subs=0):
        self.network, self.policy = Network(), policy or Policy()
        self.awards, self.sides, self.connectors, self.parents, self.pools = [], {}, {}, {}, {}
        self.market = self.network.exchange(MARKET)
        self.market.party, self.handlers = self, {m.AwardsRequest: lambda *_: m.Award([], self.awards)}
        self.subs = [Address(f"sub-{number}", "subs") for number in range(subs)]
        self.parents |= dict.fromkeys(self.subs, ROOT)
        self.devices = [Address(f"battery-{number:02}", f"home-{number}") for number in range(len(powers_kw))]
        for number, (address, power_kw) in enumerate(zip(self.devices, powers_kw, strict=True)):
            device = battery(
                address.agent, power_kw=power_kw, capacity_kwh=20 * power_kw, soc=0.5, final_soc=0.5
            )
            stores = build_fleet([device], {}, HORIZON).stores
            self.parents[address] = self.subs[number % subs] if subs else ROOT
            self.connectors[address] = Feeble(stores, DAY.start)
            plan = partial(PlanningGroup, stores, DAY.start, own_plan_kw={})
            self.sides[address] = DeviceSide(plan, self.connectors[address], [self.parents[address]])
            self.network.exchange(address).party = self.sides[address]
        for address in (*self.subs, ROOT):
            self.replace_aggregator(address)

    def trusts(self, sender, body):
        return sender == ROOT

    def replace_aggregator(self, address=ROOT):
        """Put an aggregator that knows nothing but its members in the place of this one."""
        exchange = self.network.exchange(address)
        self.pools[address] = pool = Pool(Line(exchange, 60))
        is_root = address == ROOT
        exchange.party = (
            AggregatorSide(pool, MARKET, MARKET, self.policy) if is_root else SubAggregatorSide(pool, ROOT)
        )
        for member in (member for member, parent in self.parents.items() if parent == address):
            pool.join(member, m.Join(None if member in self.subs else 1))

    def lose(self, *addresses):
        self.network.cut = lambda receiver, body: receiver in addresses

    async def ask(self, body, expected):
        return await self.market.ask(ROOT, body, expected, 120)

    async def plan(self):
        await self.ask(m.Plan(DAY, Outlook(DAY.start, np.full(len(DAY), 100.0), 5.0, 2)), m.Schedule)

    async def bid(self, product=BLOCK, most_kw=np.inf):
        lot = Lot(product, Size(0, 1, most_kw), np.full(len(product.steps), 100.0), 0.0, np.empty(0))
        return (await self.ask(m.Tender([lot]), m.Bids)).bids

    async def award(self, bids, product=BLOCK):
        won = [replace(bid, awarded_kw=bid.power_kw, price_paid=10.0) for bid in bids]
        self.awards += won
        await self.ask(m.Award([product], won), m.Done)
        return sum(bid.awarded_kw for bid in won)

    async def sell(self, product=BLOCK, most_kw=np.inf):
        await self.plan()
        return await self.award(await self.bid(product, most_kw), product)

    async def activate(self, steps, share=1.0):
        """The replies to these steps' activations. Each tells what the step before it delivered."""
        replies = []
        for step in steps:
            await self.network.clock.until(step * STEP_SECONDS)
            shares = {BLOCK.name: share} if step in BLOCK.steps else {}
            replies.append(await self.ask(m.Activate(step, shares), m.Delivered))
        return replies

    async def settle(self):
        flat, capacity = np.full(len(DAY), 100.0), np.isin(DAY, BLOCK.steps) * 10.0
        tariff = Tariff(DAY, flat, 5.0, 50.0, {BLOCK.name: capacity}, {BLOCK.name: flat})
        return (await self.ask(m.Settlement(tariff), m.Paid)).cents

    def held_kw(self, address):
        return sum(float(hold.share_kw.max()) for hold in self.sides[address].holds.values())


def delivered_kw(replies):
    return [round(reply.delivered_kw.get(BLOCK.name, 0.0), 3) for reply in replies]
