"""The spot markets: the day-ahead auction, the intraday auctions and continuous trading."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.market.calendar import on_the_eve
from firmflex.market.order_book import quoted_book
from firmflex.market.settlement import in_ticks, worse_by
from firmflex.protocols import messages as m
from firmflex.protocols.agenda import Appointment, Turn
from firmflex.protocols.desks.base import Desk
from firmflex.protocols.exchange import NoAnswer


class _Auction(Desk):
    async def _clear(self, gate: m.SpotGate, prices: FloatArray) -> FloatArray:
        """What the pool's curves trade at these prices, which it is too small to move."""
        curves = (await self._ask_pool(gate, m.Order)).curves
        if not curves.is_valid(len(gate.steps)):
            raise NoAnswer(f"the aggregator's {gate.market} order is not a rising curve for each step")
        return in_ticks(curves.cleared_kw(prices), gate.tick_kw)


class DayAheadDesk(_Auction):
    def agenda(self) -> Iterator[Appointment]:
        for day in self._horizon.days:
            now = on_the_eve(self._horizon, day, self._rules.day_ahead_gate)
            yield Appointment(now, Turn.DAY_AHEAD, partial(self._auction, now, self._horizon.steps_of(day)))

    async def _auction(self, now: int, day: range) -> None:
        scenario, rules = self._scenario, self._rules
        outlooks, weights = scenario.likely_outlooks(day)
        limits = rules.day_ahead_min_price, rules.day_ahead_max_price
        gate = m.SpotGate(
            "day_ahead",
            day,
            self._floor.position(day),
            rules.day_ahead_tick_kw,
            limits,
            rules.energy_price_tick,
            outlooks,
            weights,
        )
        prices = scenario.day_ahead_eur_per_mwh[self._horizon.columns(day)]
        self._floor.enter(gate.market, now, day, await self._clear(gate, prices), prices)
        if scenario.forecasts.day_ahead:
            await self._ask_pool(m.Replan(day, scenario.outlook(day.stop), binding=True), m.Schedule)


class IntradayAuctionDesk(_Auction):
    """Closes the gap between a pool's plan and its position, for the steps beyond the lead time."""

    def agenda(self) -> Iterator[Appointment]:
        horizon, rules = self._horizon, self._rules
        for day in horizon.days:
            steps = horizon.steps_of(day)
            for now, first in (
                (on_the_eve(horizon, day, rules.ida1_gate), steps.start),
                (on_the_eve(horizon, day, rules.ida2_gate), steps.start),
                (horizon.step(day, rules.ida3_gate), horizon.step(day, rules.ida3_from)),
            ):
                if offered := range(max(first, now + self._scenario.lead_steps + 1), steps.stop):
                    yield Appointment(now, Turn.INTRADAY_AUCTION, partial(self._auction, now, offered))

    async def _auction(self, now: int, steps: range) -> None:
        rules, limit = self._rules, self._rules.intraday_price_limit
        middle, spread = self._scenario.intraday_quotes(steps, auction=True)
        position_kw = self._floor.position(steps)
        gate = m.SpotGate(
            "intraday_auction",
            steps,
            position_kw,
            rules.intraday_tick_kw,
            (-limit, limit),
            rules.energy_price_tick,
        )
        power_kw = await self._clear(gate, middle)
        self._floor.enter(gate.market, now, steps, power_kw, worse_by(spread, middle, power_kw))


class ContinuousDesk(Desk):
    """An order book for each step, in which the pool trades once its working point is fixed."""

    def agenda(self) -> Iterator[Appointment]:
        lead = self._scenario.lead_steps
        for step in self._horizon.steps[lead:]:
            yield Appointment(step - lead, Turn.INTRADAY, partial(self._trade, step - lead, step))

    async def _trade(self, now: int, step: int) -> None:
        rules, steps = self._rules, range(step, step + 1)
        middle, spread = self._scenario.intraday_quotes(steps, auction=False)
        bid, ask = float(middle[0] - spread), float(middle[0] + spread)
        quote = m.Quote(
            step,
            float(self._floor.position(steps)[0]),
            rules.intraday_tick_kw,
            bid,
            ask,
            self._scenario.imbalance_spread_eur_per_mwh,
        )
        order = await self._ask_pool(quote, m.LimitOrder)
        power_kw = float(in_ticks(np.array(order.power_kw), rules.intraday_tick_kw))
        limit = min(max(order.limit_eur_per_mwh, -rules.intraday_price_limit), rules.intraday_price_limit)
        book = quoted_book(
            power_kw, bid if power_kw > 0 else ask, rules.intraday_depth_kw, rules.intraday_level_gap
        )
        if fills := book.submit("pool", power_kw, limit, rests=False):
            filled_kw = sum(fill.power_kw for fill in fills)
            price = sum(fill.price * (fill.power_kw / filled_kw) for fill in fills)
            self._floor.enter("intraday", now, steps, np.array([filled_kw]), np.array([price]))
