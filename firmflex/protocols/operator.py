"""The grid operator's side: it activates what was awarded, and meters the pool."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from firmflex.market.calls import Call, call
from firmflex.market.minutes import Standing
from firmflex.market.products import PRODUCT_KINDS, Product
from firmflex.market.records import Activation, Tracking, WorkingPoint
from firmflex.market.tenders import energy_price
from firmflex.market.tracking import track
from firmflex.protocols import messages as m
from firmflex.protocols.agenda import Appointment, Turn
from firmflex.protocols.exchange import Exchange, Handler
from firmflex.protocols.market import is_market
from firmflex.protocols.messages import Address
from firmflex.scenario import Scenario
from firmflex.timeline import STEP_SECONDS


class OperatorSide:
    """Calls reserve as the scenario's markets say. No one else knows that ahead."""

    def __init__(
        self, exchange: Exchange, scenario: Scenario, aggregator: Address, market: Address, patience_s: float
    ) -> None:
        self._exchange, self._scenario, self._steps = exchange, scenario, scenario.horizon.steps
        self._aggregator, self._market, self._patience_s = aggregator, market, patience_s
        self._awarded_kw: dict[Product, float] = {}
        self._energy_bids: dict[int, dict[str, float]] = {}
        self._energy_prices = {
            name: energy_price(terms, slice(None)) for name, terms in scenario.markets.items()
        }
        self._metered_kw = np.zeros(len(self._steps))
        self._activations: dict[int, list[Activation]] = {}
        self._working_points: dict[int, WorkingPoint] = {}
        self.standings: dict[int, Standing] = {}
        self.handlers: dict[type, Handler] = {
            m.Award: self._award,
            m.AwardsRequest: self._awards,
            m.EnergyBids: self._take_energy_bids,
            m.MeterRequest: self._metering,
        }

    def trusts(self, sender: Address, body: m.Body) -> bool:
        return (
            sender == self._aggregator
            if isinstance(body, m.AwardsRequest)
            else is_market(sender, self._market)
        )

    def agenda(self) -> Iterator[Appointment]:
        first = self._steps[: self._scenario.lead_steps]
        for step in first:
            now = step - self._scenario.lead_steps
            yield Appointment(now, Turn.WORKING_POINT, partial(self._ask_working_point, now, step))
        # One more than there are steps, since each call brings the readings of the step before.
        for step in range(self._steps.start, self._steps.stop + 1):
            yield Appointment(step, Turn.ACTIVATION, partial(self._activate, step))

    def _award(self, _: Address, award: m.Award) -> m.Done:
        self._awarded_kw |= {bid.product: bid.awarded_kw for bid in award.bids if bid.awarded_kw}
        return m.Done()

    def _awards(self, _: Address, request: m.AwardsRequest) -> m.Award:
        return m.Award.of(self._awarded_kw, request.step)

    def _take_energy_bids(self, _: Address, bids: m.EnergyBids) -> m.Done:
        self._energy_bids[bids.step] = bids.eur_per_mwh
        return m.Done()

    async def _ask_working_point(self, now: int, step: int) -> None:
        """Before the first activation, whose reply would carry it."""
        reply = await self._exchange.ask(
            self._aggregator, m.WorkingPointRequest(step), m.Schedule, self._patience_s
        )
        self._working_points[step] = WorkingPoint(now, step, float(reply.power_kw.sum()))

    def _calls(self, step: int) -> dict[str, tuple[Call, float]]:
        """The call and the awarded power of each product that runs in a step."""
        scenario, column, bids = self._scenario, step - self._steps.start, self._energy_bids.get(step, {})
        return {
            product.name: (
                call(scenario.markets[product.name], scenario.rules, column, kw, bids.get(product.name)),
                kw,
            )
            for product, kw in self._awarded_kw.items()
            if step in product.steps
        }

    async def _activate(self, step: int) -> None:
        calls = {name: called for name, (called, _) in self._calls(step).items()}
        by_second = {name: called.shares for name, called in calls.items() if len(called.shares) > 1}
        activate = m.Activate(step, {name: called.share for name, called in calls.items()}, by_second or None)
        reply = await self._exchange.ask(self._aggregator, activate, m.Delivered, self._patience_s)
        if reply.standing is not None:
            self.standings[step] = reply.standing
        if (ahead := step + self._scenario.lead_steps) in self._steps:
            self._working_points[ahead] = WorkingPoint(step, ahead, reply.working_kw)
        if step - 1 in self._steps:
            self._meter(step - 1, reply)

    def _meter(self, step: int, reply: m.Delivered) -> None:
        column, calls = step - self._steps.start, self._calls(step)
        self._metered_kw[column] = reply.power_kw
        tracked = _tracked(calls, reply)
        self._activations[step] = [
            Activation(step, name, called.share * kw, reply.delivered_kw.get(name, 0.0), tracked.get(name))
            for name, (called, kw) in calls.items()
        ]
        for name, (called, _) in calls.items():
            self._energy_prices[name][column] = called.price_eur_per_mwh

    def _metering(self, _: Address, request: m.MeterRequest) -> m.Metering:
        day, columns = request.day, self._scenario.horizon.columns(request.day)
        return m.Metering(
            self._metered_kw[columns].copy(),
            [activation for step in day for activation in self._activations.get(step, [])],
            {name: prices[columns].copy() for name, prices in self._energy_prices.items()},
            [self._working_points[step] for step in day if step in self._working_points],
        )


def _tracked(calls: dict[str, tuple[Call, float]], reply: m.Delivered) -> dict[str, Tracking]:
    if all(len(called.shares) == 1 for called, _ in calls.values()):
        return {}
    feed_in_kw = {
        name: np.broadcast_to(PRODUCT_KINDS[name].direction.sign * kw * called.shares, STEP_SECONDS)
        for name, (called, kw) in calls.items()
    }
    return track(feed_in_kw, np.zeros(STEP_SECONDS) if reply.error_kw is None else reply.error_kw)
