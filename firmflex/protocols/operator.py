"""The grid operator's side: it activates what was awarded, and meters the pool."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.market.products import Product
from firmflex.market.records import Activation
from firmflex.protocols import messages as m
from firmflex.protocols.agenda import Appointment, Turn
from firmflex.protocols.exchange import Exchange, Handler
from firmflex.protocols.messages import Address


class OperatorSide:
    """`activation` gives, by product, the share to call in each of `steps`. No one else knows it ahead."""

    def __init__(
        self,
        exchange: Exchange,
        steps: range,
        activation: Mapping[str, FloatArray],
        aggregator: Address,
        market: Address,
        patience_s: float,
    ) -> None:
        self._exchange, self._steps, self._activation = exchange, steps, activation
        self._aggregator, self._market, self._patience_s = aggregator, market, patience_s
        self._awarded_kw: dict[Product, float] = {}
        self._metered_kw = np.zeros(len(steps))
        self._activations: dict[int, list[Activation]] = {}
        self.handlers: dict[type, Handler] = {m.Award: self._award, m.MeterRequest: self._metering}

    def trusts(self, sender: Address, body: m.Body) -> bool:
        return sender == self._market

    def agenda(self) -> Iterator[Appointment]:
        # One more than there are steps, since each call brings the readings of the step before.
        for step in range(self._steps.start, self._steps.stop + 1):
            yield Appointment(step, Turn.ACTIVATION, partial(self._activate, step))

    def _award(self, _: Address, award: m.Award) -> m.Done:
        self._awarded_kw |= {bid.product: bid.awarded_kw for bid in award.bids if bid.awarded_kw}
        return m.Done()

    def _calls(self, step: int) -> dict[str, tuple[float, float]]:
        """The share and the power to call of each product that runs in a step."""
        calls = {}
        for product, awarded_kw in self._awarded_kw.items():
            if step in product.steps:
                share = float(self._activation[product.name][step - self._steps.start])
                calls[product.name] = share, share * awarded_kw
        return calls

    async def _activate(self, step: int) -> None:
        activate = m.Activate(step, {product: share for product, (share, _) in self._calls(step).items()})
        reply = await self._exchange.ask(self._aggregator, activate, m.Delivered, self._patience_s)
        if (before := step - 1) in self._steps:
            self._metered_kw[before - self._steps.start] = reply.power_kw
            self._activations[before] = [
                Activation(before, product, requested_kw, reply.delivered_kw.get(product, 0.0))
                for product, (_, requested_kw) in self._calls(before).items()
            ]

    def _metering(self, _: Address, request: m.MeterRequest) -> m.Metering:
        first = request.day.start - self._steps.start
        activations = [call for step in request.day for call in self._activations.get(step, [])]
        return m.Metering(self._metered_kw[first : first + len(request.day)].copy(), activations)
