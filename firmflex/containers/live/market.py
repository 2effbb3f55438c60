"""The live market: it keeps the time, opens each day on its eve, and closes it once it is settled."""

import asyncio
import logging
import secrets
from collections import Counter
from collections.abc import Callable
from datetime import date, datetime, timedelta
from functools import partial
from typing import Any, NoReturn
from zoneinfo import ZoneInfo

from firmflex.agents.base import PartyAgent
from firmflex.agents.market import MARKET, OPERATOR
from firmflex.connectors.openadr.ven import VenSettings
from firmflex.containers import scenario_bytes
from firmflex.containers.layout import AGGREGATOR
from firmflex.containers.live.container import TELL_TIME_S, LiveContainer, Place
from firmflex.containers.live.logs import iso
from firmflex.containers.live.market_day import DayRecord, MarketDay
from firmflex.containers.live.monitor import Status
from firmflex.containers.live.openadr import OutsideOperator
from firmflex.containers.live.prices import Prices
from firmflex.containers.watching import watched
from firmflex.errors import FirmFlexError, InputError, Problem
from firmflex.market.calendar import on_the_eve
from firmflex.outcome import Outcome
from firmflex.protocols import messages as m
from firmflex.protocols.agenda import Turn
from firmflex.protocols.clock import LeadingClock
from firmflex.protocols.exchange import Handler, NoAnswer
from firmflex.protocols.market import DESKS
from firmflex.protocols.messages import Address, AnyBody
from firmflex.protocols.stored import pack, unpack
from firmflex.scenario import Scenario
from firmflex.timeline import STEP_HOURS, STEP_SECONDS

_NEXT_DAY, _PRICES, _RECORD = "next day", "prices ", "record "
_DAY = timedelta(days=1)
_log = logging.getLogger(__name__)


class LiveMarket:
    """A clock with a `speed` above 1 starts on the eve of the prices' first day. `publish` gets each day.

    With `openadr`, that server's events say what is called.
    """

    def __init__(
        self,
        place: Place,
        prices: Prices,
        speed: float,
        patience_s: float,
        publish: Callable[[Outcome], None],
        openadr: VenSettings | None = None,
    ) -> None:
        self._place, self._prices, self._patience_s, self._publish = place, prices, patience_s, publish
        self.clock = LeadingClock(0.0, speed)
        self._next_day = self._start(speed)
        self.container = LiveContainer(place, self.clock)
        self._agents = {
            name: PartyAgent(name, self.container.post, self.clock)
            for name in (MARKET.agent, OPERATOR.agent, *DESKS)
        }
        for agent in self._agents.values():
            self.container.add(agent)
        self._agents[OPERATOR.agent].exchange.party = self
        self.handlers: dict[type, Handler] = {m.AwardsRequest: self._awards}
        self.days: dict[date, MarketDay] = {}
        self.outside = (
            OutsideOperator(openadr, place.shelf, self.clock, self.days.values) if openadr else None
        )
        self._counts: Counter[str] = Counter()
        self._energy_kwh = {"requested_kwh_total": 0.0, "shortfall_kwh_total": 0.0}
        self._source, self._told = "", float("inf")
        self.clock.on_jump = self._tell_time

    def _start(self, speed: float) -> date:
        """Set the clock, and return the first day to open."""
        scenario, stored_s = self._prices.scenario, self._place.offset_s
        horizon = scenario.horizon
        if stored_s is not None:
            if speed == 1 and abs(stored_s) > 1:
                cause = "its market ran on a faster clock"
                raise InputError(Problem(str(self._place.journal), cause, "Give --speed, or another folder"))
            self.clock.offset_s = stored_s
        elif speed > 1:
            first_step = on_the_eve(horizon, horizon.first_day, scenario.rules.planning_time) - 1
            self.clock.offset_s = first_step * STEP_SECONDS - self.clock.now()
        if stored := self._place.shelf.read().get(_NEXT_DAY):
            return date.fromisoformat(stored.decode())
        day = datetime.fromtimestamp(self.clock.now(), ZoneInfo(horizon.timezone)).date() + _DAY
        day += _DAY * (self._gate(day) < self._step)
        if not self._prices.repeat and day > horizon.days[-1]:
            cause = f"its last day is {horizon.days[-1]}, and the first that can still be traded is {day}"
            remedy = "Give later days, or --repeat to use these on any date, or --speed to replay them"
            raise InputError(Problem(scenario.title, cause, remedy))
        return day if self._prices.repeat else max(day, horizon.first_day)

    @property
    def _step(self) -> int:
        return int(self.clock.now() // STEP_SECONDS)

    def _gate(self, day: date) -> int:
        return on_the_eve(self._prices.scenario.horizon, day, self._prices.scenario.rules.day_ahead_gate)

    async def run(self) -> None:
        """Returns once the last day of the prices is settled."""
        stored = self._place.shelf.read()
        for name in sorted(name for name in stored if name.startswith(_PRICES)):
            day = self._add(scenario_bytes.unpack(stored[name]))
            await day.restore(unpack(stored[f"{_RECORD}{day.date}"], DayRecord))
        await watched(self._trade(), self._place.monitor.follow(self._status))

    async def _trade(self) -> None:
        async with self.container.serving():
            steps = watched(self._keep_steps(), self._keep_telling())
            await (watched(steps, self.outside.stay_registered()) if self.outside else steps)

    async def _keep_telling(self) -> NoReturn:
        while True:
            await asyncio.sleep(TELL_TIME_S)
            self._tell_time()

    def _tell_time(self) -> None:
        if (now := self.clock.now()) < self._told:
            self._source = secrets.token_hex(8)
        self._told = now
        self.container.keep_offset(self.clock.offset_s)
        self.container.tell_time(self._source, self.clock.speed > 1)

    async def _keep_steps(self) -> None:
        self._tell_time()
        while True:
            step = self._step
            self._open_day(step)
            await self._keep_appointments(step)
            self._close_days(step)
            if not (
                self.days or self._prices.repeat or self._next_day <= self._prices.scenario.horizon.days[-1]
            ):
                _log.info("The last day of the prices is over.")
                return
            await self.clock.until((step + 1) * STEP_SECONDS)

    def _open_day(self, step: int) -> None:
        while self._gate(self._next_day) < step:
            if self._prices.repeat or self._next_day <= self._prices.scenario.horizon.days[-1]:
                _log.warning("%s is not traded: its gates have passed.", self._next_day)
            self._next_day += _DAY
        known, day = self._prices.scenario, self._next_day
        if step < on_the_eve(known.horizon, day, known.rules.planning_time):
            return
        if scenario := self._prices.of(day):
            self._store(
                {
                    _NEXT_DAY: str(day + _DAY).encode(),
                    f"{_PRICES}{day}": scenario_bytes.pack(scenario),
                    f"{_RECORD}{day}": pack(DayRecord()),
                },
                then=partial(self._opened, scenario),
            )

    def _opened(self, scenario: Scenario) -> None:
        self._next_day = self._add(scenario).date + _DAY
        _log.info("A day is open.", extra={"fields": {"day": scenario.horizon.first_day}})

    def _store(self, changes: dict[str, bytes | None], then: Callable[[], object]) -> None:
        try:
            self._place.shelf.write(changes)
        except FirmFlexError as error:
            _log.error("%s", error)
        else:
            then()

    def _add(self, scenario: Scenario) -> MarketDay:
        name = f"{_RECORD}{scenario.horizon.first_day}"
        day = MarketDay(
            scenario, self._ask_pool, lambda record: self._place.shelf.write({name: pack(record)})
        )
        self.days[day.date] = day
        return day

    async def _keep_appointments(self, step: int) -> None:
        """What is tried again takes its turn in this step. At midnight the new day calls first."""
        due = sorted(
            (
                step if one.turn == Turn.SETTLEMENT or not day.planned else one.step,
                one.turn,
                -day.steps.start,
                at,
                key,
            )
            for key, day in self.days.items()
            for at, one in day.waiting.items()
            if one.step <= step
        )
        unreached = set()
        for when, turn, _, number, key in due:
            if self._step > step:
                return
            day = self.days[key]
            if self.outside and turn == Turn.ACTIVATION and when in day.steps:
                day.call(when, self.outside.shares(when))
            if not await day.keep(number, step):
                self._counts["missed_total"] += 1
                fields = {"day": key, "turn": turn.name.lower(), "due": iso(when * STEP_SECONDS)}
                _log.warning("The pool has missed a turn.", extra={"fields": fields})
            if turn == Turn.ACTIVATION and when - 1 in day.steps:
                self._count_delivery(day, when - 1)
            if key not in unreached:
                await day.send_awards()
                unreached |= {key} if day.record.awards else set()

    def _count_delivery(self, day: MarketDay, step: int) -> None:
        metering = day.metering(range(step, step + 1))
        # Without the pool's answer the power is assumed, and that is no reading to report.
        if self.outside and day.delivered[1] is not None:
            self.outside.ven.report(step, float(metering.power_kw[0]), metering.activations)
        for call in metering.activations:
            self._energy_kwh["requested_kwh_total"] += abs(call.requested_kw) * STEP_HOURS
            self._energy_kwh["shortfall_kwh_total"] += max(call.shortfall_kw, 0.0) * STEP_HOURS

    async def _ask_pool(self, name: str, body: AnyBody, expected: type[Any]) -> AnyBody | None:
        """Waits a third of what is left of the step at most, so that silence never delays the next one."""
        if isinstance(body, m.Activate):
            for step, reply in (day.delivered for day in self.days.values()):
                if step == body.step:
                    return reply
        patience_s = min(self._patience_s, (STEP_SECONDS - self.clock.now() % STEP_SECONDS) / 3)
        try:
            answer: AnyBody = await self._agents[name].exchange.ask(AGGREGATOR, body, expected, patience_s)
        except NoAnswer as error:
            _log.warning("%s", error)
            return None
        return answer

    def _close_days(self, step: int) -> None:
        for key, day in list(self.days.items()):
            if day.is_given_up(step):
                _log.error("%s is not traded: the pool gave no plan before the day-ahead gate.", key)
            elif day.waiting or not self._published(day.outcome()):
                continue
            self._store({f"{_PRICES}{key}": None, f"{_RECORD}{key}": None}, then=partial(self.days.pop, key))

    def _published(self, outcome: Outcome) -> bool:
        try:
            self._publish(outcome)
        except FirmFlexError as error:
            _log.error("The results of a day are kept for another try. %s", error)
            return False
        self._counts["settled_days_total"] += 1
        return True

    def trusts(self, sender: Address, body: m.Body) -> bool:
        return sender == AGGREGATOR

    def _awards(self, _: Address, request: m.AwardsRequest) -> m.Award:
        won = [bid for day in self.days.values() for bid in day.won if bid.product.steps.stop > request.step]
        return m.Award([bid.product for bid in won], won)

    def _status(self) -> Status:
        status, step = self.container.status(), self._step
        if self.outside and not self.outside.registered:
            status.troubles.append("it is not registered with the OpenADR server")
        won = (bid for day in self.days.values() for bid in day.won if step in bid.product.steps)
        status.figures |= {"open_days": len(self.days), "awarded_kw": sum(bid.awarded_kw for bid in won)}
        status.figures |= {name: self._counts[name] for name in ("missed_total", "settled_days_total")}
        status.figures |= self._energy_kwh
        return status
