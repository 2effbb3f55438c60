"""Live roles as tasks of one event loop, on a real broker. A test says how far the market's clock may go."""

import asyncio
import math
from contextlib import ExitStack, suppress
from datetime import date, time, timedelta
from pathlib import Path

import yaml

from firmflex.containers.device_config import load_device_config
from firmflex.containers.layout import AGGREGATOR
from firmflex.containers.live.aggregator import LiveAggregator
from firmflex.containers.live.container import Place
from firmflex.containers.live.devices import LiveDevices
from firmflex.containers.live.market import LiveMarket
from firmflex.containers.live.monitor import Monitor
from firmflex.containers.live.prices import Prices
from firmflex.containers.live.shelf import shelf_in
from firmflex.protocols.aggregator import Policy
from firmflex.timeline import Horizon

ROOT = Path(__file__).parents[3]
MARKET = ROOT / "deploy" / "config" / "market.yaml"
FIRST_DAY = date(2025, 5, 5)
BATTERY = {"type": "battery", "power_kw": 10, "capacity_kwh": 30, "efficiency": 0.95, "wear_eur_per_mwh": 60}


def step(clock, day=0):
    return Horizon(FIRST_DAY).step(FIRST_DAY + timedelta(days=day), time.fromisoformat(clock))


class LivePool:
    def __init__(self, broker, folder):
        self.broker, self.folder, self.days = broker, folder, []
        self.roles, self._tasks, self._stacks = {}, {}, {}
        self._allowed, self._waits_for = 0, None
        self._go = asyncio.Event()

    def _start(self, name, make, journal):
        self._stacks[name] = stack = ExitStack()
        folder = self.folder / "journal" if journal else None
        shelf = stack.enter_context(shelf_in(folder, "test", name))
        self.roles[name] = role = make(Place(self.broker, "test", name, folder, shelf, Monitor()))
        self._tasks[name] = asyncio.create_task(role.run())
        return role

    async def market(self, journal=True, patience_s=120.0, file=MARKET, repeat=True, openadr=None):
        prices = Prices(file, repeat)
        market = self._start(
            "market",
            lambda place: LiveMarket(place, prices, math.inf, patience_s, self.days.append, openadr),
            journal,
        )
        until, self._waits_for = market.clock.until, None

        async def held_until(moment):
            self._waits_for = moment / 900
            while moment / 900 > self._allowed:
                self._go.clear()
                await self._go.wait()
            self._waits_for = None
            await until(moment)

        market.clock.until = held_until
        return market

    async def aggregator(self, journal=True, patience_s=30.0, **policy):
        role = self._start(
            "aggregator", lambda place: LiveAggregator(place, Policy(**policy), patience_s), journal
        )
        await self.until(lambda: not role.agent.gathering)
        return role

    async def device(self, name, keys=BATTERY, journal=True, joins=True, **config):
        path = self.folder / f"{name}.yaml"
        given = {"device": {"id": name, **keys}, "connector": {"type": "simulated"}, **config}
        path.write_text(yaml.safe_dump(given))
        role = self._start(
            name, lambda place: LiveDevices(place, [load_device_config(path)], AGGREGATOR), journal
        )
        await self.until(lambda: role.agents[0].in_pool or not joins)
        return role.agents[0]

    async def run_to(self, clock, day=0):
        """Returns once the market has kept the appointments of that step."""
        self._allowed = step(clock, day)
        self._go.set()
        await self.until(lambda: self._waits_for == self._allowed + 1 or self._tasks["market"].done())

    async def until(self, condition):
        async with asyncio.timeout(300):
            while not condition():
                for task in self._tasks.values():
                    if task.done():
                        task.result()
                await asyncio.sleep(0.005)

    async def stop(self, name):
        task = self._tasks.pop(name)
        task.cancel()
        with self._stacks.pop(name), suppress(asyncio.CancelledError):
            await task

    async def crash(self, name):
        """It says nothing more, but for its last will."""
        role = self.roles[name]
        role.container.tell_gone()
        role.container._connection.publish = lambda *_: None
        for agent in getattr(role, "agents", ()):
            agent.in_pool = False
        await self.stop(name)

    async def close(self):
        for name in sorted(self._tasks, key=lambda name: name in ("market", "aggregator")):
            await self.stop(name)
