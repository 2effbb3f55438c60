"""One delivery day of a live market: the markets and grid operator of a scenario, with a pool that may fail.

What the pool answered is the day's whole state. Playing those answers again rebuilds it after a restart.
"""

import logging
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from typing import Any, cast

import numpy as np
from msgspec import Struct

from firmflex.agents.market import MARKET, OPERATOR
from firmflex.arrays import FloatArray
from firmflex.containers.layout import AGGREGATOR
from firmflex.errors import FirmFlexError
from firmflex.market.calendar import on_the_eve
from firmflex.market.calls import Call
from firmflex.market.products import PRODUCT_KINDS
from firmflex.market.records import Bid
from firmflex.market.settlement import by_step
from firmflex.outcome import Delivery, Outcome
from firmflex.protocols import messages as m
from firmflex.protocols.agenda import Appointment, Turn
from firmflex.protocols.clock import SimulatedClock
from firmflex.protocols.desks.spot import ContinuousDesk
from firmflex.protocols.exchange import Exchange, NoAnswer, Reply
from firmflex.protocols.market import DESKS, MarketSide
from firmflex.protocols.messages import Address, AnyBody
from firmflex.protocols.operator import OperatorSide
from firmflex.scenario import Scenario

# For how many steps after its day the pool is asked to settle.
SETTLING_STEPS = 96
AskPool = Callable[[str, AnyBody, type[Any]], Awaitable[AnyBody | None]]
"""Asks as the agent of this name. Gives None unless a reply of this type comes in time."""
_log = logging.getLogger(__name__)


class DayRecord(Struct):
    """`replies` goes by the number of each appointment that is over. `awards` have yet to reach the pool.

    `called` has the shares of each step in which an outside operator has said what is called.
    """

    replies: dict[int, list[AnyBody | None]] = {}
    awards: list[m.Award] = []
    called: dict[int, dict[str, float]] = {}


class _Later(Exception):
    """The appointment is tried again in the next step."""


class _Relay(Exchange):
    def __init__(self, name: str, ask: Callable[[str, Address, AnyBody, type[Any]], Awaitable[Any]]) -> None:
        super().__init__(name, lambda *_: None, SimulatedClock())
        self._relay = ask

    async def ask(self, receiver: Address, body: AnyBody, expected: type[Reply], patience_s: float) -> Reply:
        return cast(Reply, await self._relay(self.name, receiver, body, expected))


class _FirstSteps(ContinuousDesk):
    """A scenario starts without recovery to trade, but a live day follows another."""

    def agenda(self) -> Iterator[Appointment]:
        lead = self._scenario.lead_steps
        for step in self._horizon.steps[:lead]:
            yield Appointment(step - lead, Turn.INTRADAY, partial(self._trade, step - lead, step))


class _Markets(MarketSide):
    def agenda(self) -> Iterator[Appointment]:
        yield from super().agenda()
        yield from _FirstSteps(self._exchange, self._floor).agenda()

    def position_kw(self) -> FloatArray:
        return self._floor.position(self._horizon.steps)


class _Operator(OperatorSide):
    """Where `called` has a step, it takes the place of the scenario's calls, but for those of FCR."""

    called: dict[int, dict[str, float]]

    def _calls(self, step: int) -> dict[str, tuple[Call, float]]:
        calls = super()._calls(step)
        for name, (_, awarded_kw) in calls.items() if step in self.called else ():
            direction = PRODUCT_KINDS[name].direction
            if direction.up != direction.down:
                given = self._scenario.markets[name].energy_price_eur_per_mwh[step - self._steps.start]
                price = self._energy_bids.get(step, {}).get(name, float(given))
                calls[name] = Call(np.array([self.called[step].get(name, 0.0)]), price), awarded_kw
        return calls


class MarketDay:
    """`save` must put the record where it outlasts a crash, or raise."""

    def __init__(self, scenario: Scenario, ask_pool: AskPool, save: Callable[[DayRecord], None]) -> None:
        self.scenario, self.steps, self.date = scenario, scenario.horizon.steps, scenario.horizon.first_day
        self._ask_pool, self._save = ask_pool, save
        relays: dict[str, Exchange] = {name: _Relay(name, self._ask) for name in DESKS}
        self._markets = _Markets(_Relay(MARKET.agent, self._ask), scenario, AGGREGATOR, OPERATOR, 0, relays)
        self._operator = _Operator(_Relay(OPERATOR.agent, self._ask), scenario, AGGREGATOR, MARKET, 0)
        agenda = [*self._markets.agenda(), *self._operator.agenda()]
        self.waiting = dict(enumerate(sorted(agenda, key=lambda one: (one.step, one.turn))))
        self.record = DayRecord()
        self._operator.called = self.record.called
        self.planned = False
        self.delivered: tuple[int, AnyBody | None] = (-1, None)
        self._last_plan_step = on_the_eve(scenario.horizon, self.date, scenario.rules.day_ahead_gate)
        self._paid_cents: dict[str, int] = {}
        self._missed: Counter[str] = Counter()
        self._replies: list[AnyBody | None] = []
        self._replay: Iterator[AnyBody | None] | None = None
        self._step = self._due = 0

    async def restore(self, record: DayRecord) -> None:
        self._operator.called = record.called
        for number, replies in record.replies.items():
            self._replay = iter(replies)
            await self._play(number)
        self._replay, self.record = None, record

    def call(self, step: int, shares: dict[str, float]) -> None:
        """Call these shares in a step, whatever the scenario says."""
        self.record.called[step] = shares

    async def keep(self, number: int, step: int) -> bool:
        """Keep an appointment in this step, or note it as missed. Returns whether the pool did its part."""
        self._step, missed = step, self._missed.total()
        try:
            await self._play(number)
        except _Later:
            return False
        self.record.replies[number] = self._replies
        self._save_or_log()
        return self._missed.total() == missed

    async def _play(self, number: int) -> None:
        appointment, self._replies = self.waiting[number], []
        self._due = appointment.step
        try:
            await appointment.action()
        except NoAnswer as error:
            if None not in self._replies and self._replay is None:
                _log.error("%s", error)
        del self.waiting[number]

    async def send_awards(self) -> None:
        """An award binds both sides, so it is sent until the pool has it."""
        while self.record.awards and await self._ask_pool(MARKET.agent, self.record.awards[0], m.Done):
            del self.record.awards[0]
            self._save_or_log()

    def is_given_up(self, step: int) -> bool:
        return not self.planned and step > self._last_plan_step

    def _save_or_log(self) -> bool:
        try:
            self._save(self.record)
        except FirmFlexError as error:
            _log.error("%s", error)
            return False
        return True

    async def _ask(self, name: str, receiver: Address, body: AnyBody, expected: type[Any]) -> Any:
        if receiver == OPERATOR:
            return self._operator.handlers[type(body)](MARKET, body)
        if isinstance(body, m.Award):
            self._owe(body)
            return m.Done()
        reply = await self._fetch(name, body, expected) if self._replay is None else next(self._replay)
        self._replies.append(reply)
        self.planned |= isinstance(body, m.Plan) and reply is not None
        if isinstance(body, m.Activate):
            self.delivered = body.step, reply
        if isinstance(reply, m.Paid):
            self._paid_cents = reply.cents
        if reply is not None:
            return reply
        self._missed[type(body).__name__] += 1
        if isinstance(body, m.Activate):
            # With no meter of its own, the operator takes the pool to have run what it traded, and no more.
            position_kw = np.pad(self._markets.position_kw(), (1, self.scenario.lead_steps + 1))
            column = body.step - self.steps.start
            before_kw, ahead_kw = position_kw[[column, column + 1 + self.scenario.lead_steps]].tolist()
            return m.Delivered(before_kw, ahead_kw, {})
        if isinstance(body, m.Settlement):
            return m.Paid({})
        raise NoAnswer(f"the pool missed {type(body).__name__}")

    def _owe(self, award: m.Award) -> None:
        self.record.awards = [*(one for one in self.record.awards if one.lots != award.lots), award]

    async def _fetch(self, name: str, body: AnyBody, expected: type[Any]) -> AnyBody | None:
        if isinstance(body, m.Plan | m.Settlement):
            reply = await self._ask_pool(name, body, expected)
            if reply is None and self._step < self.steps.stop + SETTLING_STEPS:
                raise _Later
            return reply
        if self._due < self._step or not self.planned:
            return None
        if isinstance(body, m.Tender):
            # Unless an award takes its place, this frees whatever the pool holds for bids that never arrive.
            self._owe(m.Award([lot.product for lot in body.lots], []))
            if not self._save_or_log():
                return None
        return await self._ask_pool(name, body, expected)

    def metering(self, steps: range) -> m.Metering:
        return cast(m.Metering, self._operator.handlers[m.MeterRequest](MARKET, m.MeterRequest(steps)))

    @property
    def won(self) -> list[Bid]:
        return [bid for bid in self._markets.bids if bid.awarded_kw]

    def outcome(self) -> Outcome:
        """The market sees the pool as one device."""
        markets, scenario = self._markets, self.scenario
        return Outcome(
            title=f"{scenario.title}, {self.date}",
            horizon=scenario.horizon,
            day_ahead_eur_per_mwh=scenario.day_ahead_eur_per_mwh,
            device_ids=["members"],
            device_types=["pool"],
            schedule_kw=markets.position_kw()[None],
            reserved_kw={name: by_step(self.steps, markets.bids, name)[0][None] for name in scenario.markets},
            bids=markets.bids,
            delivery=Delivery(
                dispatch_kw=self.metering(self.steps).power_kw[None],
                trades=markets.trades,
                activations=markets.activations,
                device_cents={item: np.array([cents]) for item, cents in sorted(self._paid_cents.items())},
                aggregator_cents=dict(sorted(markets.kept_cents.items())),
                working_points=markets.working_points,
                group_energy=markets.group_energy,
            ),
            warnings=[
                f"{name} went unanswered {count} times." for name, count in sorted(self._missed.items())
            ],
        )
