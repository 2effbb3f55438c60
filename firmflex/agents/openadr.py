"""A grid operator that is outside: its OpenADR events become the pool's activations."""

import logging

import numpy as np

from firmflex.agents.base import PartyAgent
from firmflex.agents.market import MARKET, OPERATOR
from firmflex.connectors.openadr.events import Call, obstacle, shares_for, wanted_kw
from firmflex.connectors.openadr.ven import Ven, VenSettings
from firmflex.market.products import PRODUCT_KINDS, Product
from firmflex.market.records import Activation, WorkingPoint
from firmflex.protocols import messages as m
from firmflex.protocols.clock import Clock
from firmflex.protocols.exchange import Handler, NoAnswer, Post
from firmflex.protocols.market import is_market
from firmflex.protocols.messages import Address
from firmflex.timeline import STEP_SECONDS

REMEMBERED_STEPS = 7 * 96
_log = logging.getLogger(__name__)


class OpenAdrAgent(PartyAgent):
    """Takes the place of the simulated grid operator. Enter `ven` with `async with`, then call `play`."""

    def __init__(
        self,
        post: Post,
        clock: Clock,
        settings: VenSettings,
        aggregator: Address,
        lead_steps: int = 2,
        patience_s: float = 60.0,
    ) -> None:
        super().__init__(OPERATOR.agent, post, clock)
        self.ven = Ven(settings, self._obstacle)
        self._aggregator, self._lead_steps, self._patience_s = aggregator, lead_steps, patience_s
        self._awards_kw: dict[Product, float] = {}
        self._requested_kw: dict[int, dict[str, float]] = {}
        self._metered: dict[int, tuple[float, list[Activation]]] = {}
        self._working_kw: dict[int, float] = {}
        self._energy_bids: dict[int, dict[str, float]] = {}
        self.handlers: dict[type, Handler] = {
            m.Award: self._award,
            m.AwardsRequest: self._awards,
            m.EnergyBids: self._take_energy_bids,
            m.MeterRequest: self._metering,
        }
        self.exchange.party = self

    def trusts(self, sender: Address, body: m.Body) -> bool:
        return sender == self._aggregator if isinstance(body, m.AwardsRequest) else is_market(sender, MARKET)

    def _awards(self, _: Address, request: m.AwardsRequest) -> m.Award:
        return m.Award.of(self._awards_kw, request.step)

    def _award(self, _: Address, award: m.Award) -> m.Done:
        self._awards_kw |= {bid.product: bid.awarded_kw for bid in award.bids if bid.awarded_kw}
        return m.Done()

    def _take_energy_bids(self, _: Address, bids: m.EnergyBids) -> m.Done:
        self._energy_bids[bids.step] = bids.eur_per_mwh
        return m.Done()

    def _awarded_kw(self, step: int) -> dict[str, float]:
        return {product.name: power for product, power in self._awards_kw.items() if step in product.steps}

    def _obstacle(self, calls: list[Call]) -> str | None:
        now = int(self.exchange.clock.now() // STEP_SECONDS)
        return obstacle(calls, self.ven.calls, now, self._awarded_kw, self._working_kw.get)

    async def play(self, steps: range) -> None:
        """Deliver each step when it begins. A step in which the pool does not answer is only logged."""
        for step in steps:
            await self.exchange.clock.until(step * STEP_SECONDS)
            try:
                await self.deliver(step)
            except NoAnswer as error:
                _log.error("%s", error)

    async def deliver(self, step: int) -> None:
        """Call what the events ask for in a step, and report the step before."""
        awarded_kw, before = self._awarded_kw(step), step - 1
        if awarded_kw and step not in self._working_kw:
            request = m.WorkingPointRequest(step)
            planned = await self.exchange.ask(self._aggregator, request, m.Schedule, self._patience_s)
            self._working_kw[step] = float(planned.power_kw.sum())
        shares = shares_for(
            wanted_kw(self.ven.calls, step, awarded_kw, self._working_kw.get(step, 0.0)), awarded_kw
        )
        self._requested_kw[step] = {name: shares.get(name, 0.0) * power for name, power in awarded_kw.items()}
        reply = await self.exchange.ask(
            self._aggregator, m.Activate(step, shares), m.Delivered, self._patience_s
        )
        self._working_kw[step + self._lead_steps] = reply.working_kw
        if before in self._requested_kw:
            called = self._requested_kw[before].items()
            done = [
                Activation(before, name, power, reply.delivered_kw.get(name, 0.0)) for name, power in called
            ]
            self._metered[before] = reply.power_kw, done
            self.ven.report(before, reply.power_kw, done)
        self._forget_before(step)

    def _forget_before(self, step: int) -> None:
        self.ven.forget_before(step * STEP_SECONDS)
        self._awards_kw = {
            product: power for product, power in self._awards_kw.items() if product.steps.stop > step
        }
        for record in (self._requested_kw, self._metered, self._working_kw, self._energy_bids):
            for old in [at for at in record if at < step - REMEMBERED_STEPS]:
                del record[old]

    def _metering(self, _: Address, request: m.MeterRequest) -> m.Metering:
        """A step without a reading counts at its working point, with nothing delivered."""
        rows = [self._metered.get(step) or self._unmetered(step) for step in request.day]
        # An event names no price, so energy is paid as the pool has bid it.
        prices = {
            name: np.array([self._energy_bids.get(step, {}).get(name, 0.0) for step in request.day])
            for name in PRODUCT_KINDS
        }
        named = [step for step in request.day if step in self._working_kw]
        return m.Metering(
            np.array([power for power, _ in rows]),
            [call for _, done in rows for call in done],
            prices,
            [WorkingPoint(step - self._lead_steps, step, self._working_kw[step]) for step in named],
        )

    def _unmetered(self, step: int) -> tuple[float, list[Activation]]:
        called = self._requested_kw.get(step, {}).items()
        return self._working_kw.get(step, 0.0), [Activation(step, name, power, 0.0) for name, power in called]
