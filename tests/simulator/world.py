"""Containers that crash, on a network that fails, as one schedule says."""

import asyncio
import logging
import math
from collections import Counter, defaultdict
from contextlib import contextmanager
from random import Random
from unittest.mock import patch

from firmflex.protocols import codec
from firmflex.protocols.agenda import play
from firmflex.protocols.journal.entries import Unwritable
from firmflex.protocols.journal.keeper import Journal
from firmflex.protocols.messages import Address, Paid
from firmflex.timeline import STEP_SECONDS
from tests.simulator import cast
from tests.simulator.schedule import DEVICE_CONTAINERS, sellers
from tests.simulator.virtual_time import VirtualClock, VirtualLoop

LIMIT_S = 200_000.0


class Disk:
    """Outlives the processes of its container."""

    def __init__(self):
        self.pages, self.full_until_s, self.trap = [], -1.0, None


class Process:
    """One life of a container. It is its own journal's store."""

    def __init__(self, world, name):
        self._world, self.name, self._disk, self.alive = world, name, world.disks[name], True
        schedule, days, agenda = world.schedule, world.schedule.setup.days, None
        start_s = (cast.scenario_for(days).horizon.steps.start - cast.DAY_STEPS) * STEP_SECONDS
        clock, markets = VirtualClock(start_s + schedule.skew_s.get(name, 0)), dict(sellers(schedule.setup))
        if name in DEVICE_CONTAINERS:
            agents = cast.devices(schedule.setup, days, name, self._post, clock, world.ran_kw)
        elif name in markets:
            agents = cast.aggregator(schedule.setup, markets[name], self._post, clock)
        else:
            (pool,) = (one for one, market in markets.items() if market == name)
            agents, self.market, agenda = cast.markets(days, name, pool, self._post, clock)
        self.agents = {agent.exchange.name: agent for agent in agents}
        self.journal = Journal(name, self)
        self.journal.keep(agent.exchange for agent in agents)
        self._tasks = [world.start(self.journal.run())]
        for agent in agents:
            agent.on_ready()
        if agenda:
            self._tasks.append(world.start(self._play(agenda, clock)))

    async def _play(self, agenda, clock):
        await play(agenda, clock)
        self._world.finish(self)

    def _post(self, container, message):
        if self.alive:
            self._world.carry(self.name, container, message)
            settled = isinstance(message.body, Paid) and container.endswith("market")
            if settled and (days := self.agents["aggregator"].pool.days):
                asyncio.get_running_loop().call_soon(self._forget, min(day.start for day in days))

    def _forget(self, step):
        if self.alive:
            self.journal.forget(step)

    def receive(self, origin, message):
        for name in message.to:
            if self.alive:
                self.agents[name].exchange.receive(Address(message.sender, origin), message)

    def crash(self, lasts_s):
        if self.alive:
            self.alive = False
            for task in self._tasks:
                task.cancel()
            for agent in self.agents.values():
                self._world.start(agent.on_stop())
            if lasts_s < math.inf:
                asyncio.get_running_loop().call_later(lasts_s + 0.1, self._world.boot, self.name)

    def pages(self):
        return iter(list(self._disk.pages))

    def memories(self):
        return {}

    def append(self, page, memories):
        disk = self._disk
        if asyncio.get_running_loop().time() < disk.full_until_s:
            raise Unwritable("The disk is full.")
        trap, disk.trap = disk.trap, None
        if self.alive and not (trap and trap.kind == "crash before commit"):
            disk.pages.append(page)
        if trap:
            self.crash(trap.lasts_s)

    def replace_first(self, count, page):
        self._world.struck["times forgotten"] += 1
        self._disk.pages[:count] = [page]


class World:
    """`said` has every message that was sent, as (sender, receiver, message). `results` has the markets."""

    def __init__(self, schedule):
        self.schedule, self._random = schedule, Random(schedule.seed)
        self.disks, self.processes, self.ran_kw = defaultdict(Disk), {}, defaultdict(dict)
        self.said, self.results, self.struck = [], {}, Counter()
        self._error = None
        self._payloads, self._cut_until_s = 0, defaultdict(lambda: -1.0)

    def play(self):
        with (
            _quiet(),
            patch("firmflex.market.tenders.blocks", cast.two_blocks),
            patch("firmflex.protocols.journal.forgetting.KEPT_STEPS", cast.DAY_STEPS),
            asyncio.Runner(loop_factory=lambda: VirtualLoop(LIMIT_S)) as runner,
        ):
            runner.run(self._play())
        return self

    async def _play(self):
        loop = asyncio.get_running_loop()
        self._over = loop.create_future()
        loop.set_exception_handler(lambda _, about: self._fail(about.get("exception")))
        for name in (*DEVICE_CONTAINERS, *(name for pair in sellers(self.schedule.setup) for name in pair)):
            self.boot(name)
        await self._over
        # Those that are down come back, so that their journals are put to the test too.
        await asyncio.sleep(
            max((one.lasts_s for one in self.schedule.faults if one.lasts_s < math.inf), default=0) + 1
        )
        if self._error:
            raise self._error

    def boot(self, name):
        self.struck["restarts"] += name in self.processes
        self.processes[name] = Process(self, name)

    def start(self, work):
        task = asyncio.create_task(work)
        task.add_done_callback(lambda _: task.cancelled() or self._fail(task.exception()))
        return task

    def _fail(self, error):
        self._error = self._error or error
        if error and not self._over.done():
            self._over.set_exception(error)

    def finish(self, process):
        self.results[process.name] = process.market
        if len(self.results) == len(sellers(self.schedule.setup)) and not self._over.done():
            self._over.set_result(None)

    def carry(self, origin, container, message):
        loop, schedule, random = asyncio.get_running_loop(), self.schedule, self._random
        sender = Address(message.sender, origin)
        if container == origin:
            self.said += [(sender, Address(name, container), message) for name in message.to]
            loop.call_soon(self.processes[origin].receive, origin, message)
            return
        (copy,) = codec.decode(*codec.encode([message], 1))
        self.said += [(sender, Address(name, container), copy) for name in message.to]
        for _ in range(1 + (random.random() < schedule.repeat)):
            if random.random() < schedule.loss:
                self.struck["lost messages"] += 1
            else:
                delay_s = 0.01 + schedule.delay_s * random.random() ** 3
                loop.call_later(delay_s, self._arrive, origin, container, copy, loop.time())
        for fault in schedule.faults:
            if fault.after == self._payloads and not self._over.done():
                loop.call_soon(self._strike, fault)
        self._payloads += 1

    def _arrive(self, origin, container, message, sent_s):
        """A message that was on its way when a link broke is lost with it."""
        if all(self._cut_until_s[name] < sent_s for name in ("", origin, container)):
            self.processes[container].receive(origin, message)

    def _strike(self, fault):
        until_s, name = asyncio.get_running_loop().time() + fault.lasts_s, fault.container
        self.struck["gone for good" if fault.lasts_s == math.inf else fault.kind] += 1
        if fault.kind == "crash":
            self.processes[name].crash(fault.lasts_s)
        elif fault.kind == "full disk":
            self.disks[name].full_until_s = until_s
        elif fault.kind.startswith("crash"):
            self.disks[name].trap = fault
        else:
            self._cut_until_s[name] = max(self._cut_until_s[name], until_s)


@contextmanager
def _quiet():
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)
