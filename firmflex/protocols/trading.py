"""How an aggregator trades energy: its orders on the spot markets, and its reserve energy bids."""

import numpy as np

from firmflex.market.curves import BidCurves, rising_curves
from firmflex.market.products import PRODUCT_KINDS
from firmflex.market.settlement import in_ticks
from firmflex.protocols import messages as m
from firmflex.protocols.exchange import Handler
from firmflex.protocols.messages import Address
from firmflex.protocols.pool import Pool


class Trading:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self.handlers: dict[type, Handler] = {
            m.SpotGate: self._order,
            m.Quote: self._limit_order,
            m.EnergyGate: self._bid_energy,
            m.WorkingPointRequest: self._working_point,
        }

    async def _order(self, sender: Address, gate: m.SpotGate) -> m.Order:
        """The plan less the position: at any price, or as a curve through the plan of each price scenario."""
        if (day := self._pool.planned_day(gate.steps)).planning:
            await self._pool.replan(sender, m.FinishPlan(day.accounts.steps))
            day.planning = False
        if not gate.outlooks:
            open_kw = day.working_kw(gate.steps) - gate.position_kw
            return m.Order(BidCurves.at_any_price(in_ticks(open_kw, gate.tick_kw)))
        prices, power_kw = [], []
        for outlook in gate.outlooks:
            plan = await self._pool.replan(sender, m.Replan(gate.steps, outlook, binding=False))
            power_kw.append(plan.power_kw[0] - gate.position_kw)
            prices.append(
                outlook.day_ahead_eur_per_mwh[gate.steps.start - outlook.first_step :][: len(gate.steps)]
            )
        terms = gate.tick_kw, gate.price_tick, gate.price_limits
        return m.Order(rising_curves(np.array(prices), np.array(power_kw), np.array(gate.weights), *terms))

    def _working_point(self, _: Address, request: m.WorkingPointRequest) -> m.Schedule:
        steps = range(request.step, request.step + 1)
        return m.Schedule(self._pool.planned_day(steps).working_kw(steps)[None])

    def _limit_order(self, _: Address, quote: m.Quote) -> m.LimitOrder:
        """Goes into the book no further than imbalance is expected to cost."""
        steps = range(quote.step, quote.step + 1)
        open_kw = self._pool.planned_day(steps).working_kw(steps) - quote.position_kw
        power_kw, worse = float(in_ticks(open_kw, quote.tick_kw)[0]), quote.imbalance_spread_eur_per_mwh
        return m.LimitOrder(
            power_kw, quote.bid_eur_per_mwh - worse if power_kw > 0 else quote.ask_eur_per_mwh + worse
        )

    def _bid_energy(self, _: Address, gate: m.EnergyGate) -> m.EnergyBids:
        """The expected price, made worse by what the holders' offers ask on top of it."""
        day, prices = self._pool.day_of(gate.step), dict(gate.expected_eur_per_mwh)
        for product, sourcing in day.sourcings.items() if day else ():
            if day and product in day.awarded_kw and product.name in prices and gate.step in product.steps:
                prices[product.name] += PRODUCT_KINDS[product.name].direction.sign * sourcing.mean_offer_price
        return m.EnergyBids(gate.step, prices)
