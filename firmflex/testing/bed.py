"""A real aggregator on a real broker, with the test in the place of the market and the grid operator."""

import asyncio
import math
import secrets
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from datetime import date, time, timedelta
from functools import partial
from pathlib import Path
from typing import Self, TypeVar

import numpy as np

from firmflex.agents.aggregator import AggregatorAgent
from firmflex.agents.base import PartyAgent
from firmflex.agents.device import DeviceAgent
from firmflex.agents.market import MARKET
from firmflex.agents.real_device import RealDeviceSide
from firmflex.aggregation.size import Size
from firmflex.arrays import FloatArray
from firmflex.connectors.simulated import SimulatedDevices
from firmflex.containers.device_config import Membership, load_device_config
from firmflex.containers.layout import AGGREGATOR
from firmflex.containers.real_device import running_device
from firmflex.devices.connector import Connector
from firmflex.devices.fleet import build_fleet
from firmflex.devices.kinds import Device
from firmflex.flexibility.group import Outlook, StoreGroup
from firmflex.market.bidding import Lot
from firmflex.market.calendar import on_the_eve
from firmflex.market.products import Product
from firmflex.market.records import Bid
from firmflex.mqtt.address import BrokerAddress
from firmflex.protocols import messages as m
from firmflex.protocols.aggregator import Policy
from firmflex.protocols.clock import SimulatedClock
from firmflex.protocols.device import DeviceSide
from firmflex.protocols.exchange import Post, Reply
from firmflex.protocols.messages import Address
from firmflex.testing.faults import Faults, FaultyContainer
from firmflex.timeline import STEP_MINUTES, STEP_SECONDS, Horizon

# Only ends a wait for something that is gone, so it allows for a busy machine that compiles.
PATIENCE_S = 120.0
SPREAD_EUR_PER_MWH = 5.0
LEAD_STEPS = 2
PLANNING = time(7)
Agent = TypeVar("Agent", bound=PartyAgent)


class Testbed:
    """Time starts on the morning before `day`, and moves only when the test plans or activates."""

    __test__ = False

    def __init__(self, broker: BrokerAddress, day: date = date(2025, 5, 1)) -> None:
        self.broker, self.network, self.aggregator = broker, f"test-{secrets.token_hex(6)}", AGGREGATOR
        self.clock, self.faults, self.horizon = SimulatedClock(), Faults(), Horizon(day)
        self.clock.observe(on_the_eve(self.horizon, day, PLANNING) * STEP_SECONDS)
        self._stack = AsyncExitStack()
        self._operators: list[Address] = []

    async def __aenter__(self) -> Self:
        name, clock = AGGREGATOR.agent, self.clock
        try:
            self._pool = await self.add_agent(
                AGGREGATOR.container, lambda post: AggregatorAgent(name, post, clock, PATIENCE_S, 0)
            )
            self._pool.sell_to(MARKET, MARKET, Policy())
            self._market = await self.add_agent(
                MARKET.container, lambda post: PartyAgent(MARKET.agent, post, clock)
            )
        except BaseException:
            await self._stack.aclose()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    def _container(self, name: str, network: str, broker: BrokerAddress) -> FaultyContainer:
        return FaultyContainer(name, network, broker, lambda: self.faults)

    async def add_agent(self, container: str, make: Callable[[Post], Agent]) -> Agent:
        """Start any agent in a new container. `make` gets the function that sends its messages."""
        home = self._container(container, self.network, self.broker)
        home.add(agent := make(home.post))
        await self._stack.enter_async_context(home)
        return agent

    async def add_device(
        self, name: str, type: str, connector: Connector | None = None, **keys: float
    ) -> DeviceSide:
        """Join a device with the keys of a scenario, for the testbed's day. By default it is simulated."""
        stores = build_fleet([Device(name, type, keys)], {}, self.horizon).stores
        first = self.horizon.steps.start
        plan = partial(StoreGroup, stores, first, own_plan_kw={})
        side = DeviceSide(plan, connector or SimulatedDevices(stores, first), [AGGREGATOR])
        await self.add_agent(name, lambda post: DeviceAgent(name, post, self.clock, side, 1))
        await self.joined(Address(name, name))
        return side

    async def add_real_device(self, config: str | Path) -> RealDeviceSide:
        """Join the device of a config, in place of any pool that the config names."""
        loaded = load_device_config(config)
        container = f"device-{len(self._pool.pool.members) + 1}"
        loaded = replace(loaded, pool=Membership(self.broker, self.network, container, AGGREGATOR))
        side = await self._stack.enter_async_context(running_device(loaded, self.clock, self._container))
        await self.joined(Address(loaded.model.device.id, container))
        return side

    def hand_activation_to(self, operator: Address) -> None:
        """Let another agent be the grid operator. It then hears of awards, and `activate` is its job."""
        self._operators = [operator]
        self._pool.sell_to(MARKET, operator, Policy())

    async def joined(self, member: Address) -> None:
        await self.until(lambda: member in self._pool.pool.members)

    async def until(self, condition: Callable[[], object], timeout_s: float = PATIENCE_S) -> None:
        """Wait in real time, such as for a device to react. Raises `TimeoutError`."""
        async with asyncio.timeout(timeout_s):
            while not condition():  # noqa: ASYNC110 (the condition is the caller's)
                await asyncio.sleep(0.005)

    async def ask(self, body: m.AnyBody, expected: type[Reply], receiver: Address = AGGREGATOR) -> Reply:
        """Send any request as the market. Raises `NoAnswer` unless the expected reply comes."""
        return await self._market.exchange.ask(receiver, body, expected, 3 * PATIENCE_S)

    def step(self, clock: str, day: int = 0) -> int:
        """The step that starts at a local time such as "12:00", so many days after the testbed's day."""
        return self.horizon.step(self.horizon.first_day + timedelta(days=day), time.fromisoformat(clock))

    async def plan(self, prices_eur_per_mwh: float | Sequence[float] = 100.0, day: int = 0) -> FloatArray:
        """Have the members plan a day. Returns the pool's schedule."""
        steps = range(self.step("00:00", day), self.step("00:00", day + 1))
        await self.clock.until(self.step(PLANNING.isoformat(), day - 1) * STEP_SECONDS)
        prices = np.full(len(steps), prices_eur_per_mwh, dtype=float)
        plan = m.Plan(steps, Outlook(steps.start, prices, SPREAD_EUR_PER_MWH, LEAD_STEPS))
        return np.array((await self.ask(plan, m.Schedule)).power_kw[0])

    async def sell(self, product: str, start: int, minutes: int = 60, most_kw: float = math.inf) -> float:
        """Tender a product, and award the pool's whole bid. Returns its power, which is 0 without a bid."""
        wanted = Product(product, range(start, start + minutes // STEP_MINUTES))
        lot = Lot(wanted, Size(max_kw=most_kw), np.zeros(len(wanted.steps)), 0.0, np.empty(0))
        bids = (await self.ask(m.Tender([lot]), m.Bids)).bids
        won: list[Bid] = [replace(bid, awarded_kw=bid.power_kw, price_paid=bid.price) for bid in bids]
        for receiver in (AGGREGATOR, *self._operators):
            await self.ask(m.Award([wanted], won), m.Done, receiver)
        return sum(bid.awarded_kw for bid in won)

    async def activate(self, step: int, shares: Mapping[str, float] | None = None) -> m.Delivered:
        """Move to the start of a step and call these shares. The reply tells of the step before."""
        await self.clock.until(step * STEP_SECONDS)
        return await self.ask(m.Activate(step, dict(shares or {})), m.Delivered)
