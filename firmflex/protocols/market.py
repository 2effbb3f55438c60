"""The markets' side: tenders and spot gates in their order, then settlement."""

from collections import Counter
from collections.abc import Iterator
from datetime import date, time
from functools import partial

import numpy as np

from firmflex.flexibility.group import Outlook
from firmflex.market.calendar import DAY_AHEAD_GATE, PLANNING, on_the_eve
from firmflex.market.products import PRODUCT_KINDS
from firmflex.market.records import Activation, Bid, Trade
from firmflex.market.settlement import Tariff, by_step, in_ticks, pool_cents, worse_by
from firmflex.market.tenders import announce, award, energy_price
from firmflex.protocols import messages as m
from firmflex.protocols.agenda import Appointment, Turn
from firmflex.protocols.exchange import Exchange
from firmflex.protocols.messages import Address
from firmflex.scenario import Scenario


class MarketSide:
    """Trades with one aggregator at the scenario's prices, and keeps the record of it.

    `kept_cents` is what the markets paid less what the aggregator passed on to its devices, by item.
    """

    def __init__(
        self,
        exchange: Exchange,
        scenario: Scenario,
        aggregator: Address,
        operator: Address,
        patience_s: float,
    ) -> None:
        self._exchange, self._scenario, self._horizon = exchange, scenario, scenario.horizon
        self._aggregator, self._operator, self._patience_s = aggregator, operator, patience_s
        self._position_kw = np.zeros(len(self._horizon.steps))
        self.bids: list[Bid] = []
        self.trades: list[Trade] = []
        self.activations: list[Activation] = []
        self.kept_cents: Counter[str] = Counter()
        self.gaps: list[float] = []

    def agenda(self) -> Iterator[Appointment]:
        horizon, lead = self._horizon, self._scenario.lead_steps
        for day in horizon.days:
            steps, eve = horizon.steps_of(day), partial(on_the_eve, horizon, day)
            yield Appointment(eve(PLANNING), Turn.GATE, partial(self._plan, steps))
            for gate in sorted({PRODUCT_KINDS[product].gate for product in self._scenario.markets}):
                yield Appointment(eve(gate), Turn.GATE, partial(self._tender, day, gate))
            noon = eve(DAY_AHEAD_GATE)
            yield Appointment(noon, Turn.GATE, partial(self._spot, "day_ahead", noon, steps, 0.0))
            yield Appointment(steps.stop, Turn.SETTLEMENT, partial(self._settle, steps))
        spread = self._scenario.intraday_spread_eur_per_mwh
        for step in horizon.steps[lead:]:
            action = partial(self._spot, "intraday", step - lead, range(step, step + 1), spread)
            yield Appointment(step - lead, Turn.INTRADAY, action)

    async def _plan(self, day: range) -> None:
        scenario = self._scenario
        prices, spread = scenario.day_ahead_eur_per_mwh, scenario.intraday_spread_eur_per_mwh
        outlook = Outlook(self._horizon.steps.start, prices, spread, scenario.lead_steps)
        await self._exchange.ask(self._aggregator, m.Plan(day, outlook), m.Schedule, self._patience_s)

    async def _tender(self, day: date, gate: time) -> None:
        markets = self._scenario.markets
        closing = [name for name, kind in PRODUCT_KINDS.items() if name in markets and kind.gate == gate]
        lots = [lot for name in closing for lot in announce(markets[name], self._horizon, day)]
        reply = await self._exchange.ask(self._aggregator, m.Tender(lots), m.Bids, self._patience_s)
        offered = {bid.product: bid for bid in reply.bids}
        products = [lot.product for lot in lots]
        bids = [award(markets[p.name], self._horizon, day, offered[p]) for p in products if p in offered]
        self.bids += bids
        self.gaps += [] if reply.gap is None else [reply.gap]
        for receiver in (self._operator, self._aggregator):
            await self._exchange.ask(receiver, m.Award(products, bids), m.Done, self._patience_s)

    async def _spot(self, market: str, now: int, steps: range, spread: float) -> None:
        columns = self._horizon.columns(steps)
        gate = m.SpotGate(market, steps, self._position_kw[columns].copy())
        order = await self._exchange.ask(self._aggregator, gate, m.Order, self._patience_s)
        power_kw = in_ticks(order.power_kw.reshape(len(steps)))
        prices = worse_by(spread, self._scenario.day_ahead_eur_per_mwh[columns], power_kw)
        self._position_kw[columns] += power_kw
        self.trades += [
            Trade(market, now, step, power, price)
            for step, power, price in zip(steps, power_kw.tolist(), prices.tolist(), strict=True)
            if power
        ]

    async def _settle(self, day: range) -> None:
        scenario, columns = self._scenario, self._horizon.columns(day)
        metering = await self._exchange.ask(self._operator, m.MeterRequest(day), m.Metering, self._patience_s)
        tariff = Tariff(
            day,
            scenario.day_ahead_eur_per_mwh[columns],
            scenario.intraday_spread_eur_per_mwh,
            scenario.imbalance_spread_eur_per_mwh,
            {product: by_step(day, self.bids, product)[1] for product in scenario.markets},
            {product: energy_price(market, columns) for product, market in scenario.markets.items()},
        )
        paid = await self._exchange.ask(self._aggregator, m.Settlement(tariff), m.Paid, self._patience_s)
        trades = [trade for trade in self.trades if trade.step in day]
        self.activations += metering.activations
        self.kept_cents.update(pool_cents(tariff, self.bids, trades, metering.activations, metering.power_kw))
        self.kept_cents.subtract(paid.cents)
