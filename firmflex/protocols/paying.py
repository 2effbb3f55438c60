"""How an aggregator pays its members for a day."""

from collections import Counter
from dataclasses import replace

import numpy as np
from msgspec import structs

from firmflex.arrays import FloatArray, IntArray
from firmflex.market.sharing import Gains, gain_cents, transfers
from firmflex.protocols import messages as m
from firmflex.protocols.day import Day
from firmflex.protocols.exchange import Handler
from firmflex.protocols.messages import Address, AnyBody
from firmflex.protocols.pool import Pool


class Paying:
    """Sums up the gains of the whole tree first, so that the same levy holds for all."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._gain_cents: dict[range, IntArray] = {}
        self.handlers: dict[type, Handler] = {m.GainRequest: self._gains, m.Payout: self._pay}

    async def settle(self, sender: Address, settlement: m.Settlement, fee: float) -> m.Paid:
        """Those who hold a product share its capacity income, whether as a part of the bid or as back-up."""
        tariff = settlement.tariff
        sold = self._pool.planned_day(tariff.steps).sold_share
        prices = {name: price * sold.get(name, 1.0) for name, price in tariff.capacity_eur_per_mw_h.items()}
        tariff = replace(tariff, capacity_eur_per_mw_h=prices)
        gains = await self._gains(sender, m.GainRequest(tariff))
        return await self._pay(sender, m.Payout(tariff, gains.gains.levy, fee))

    async def _gains(self, _: Address, request: m.GainRequest) -> m.GainSum:
        """A device that names no break-even point is taken to have had its schedule in any case."""
        steps, pool = request.tariff.steps, self._pool
        day = pool.planned_day(steps)
        payments = day.accounts.payments(request.tariff)
        planners = [agent for agent in day.roster.rows if agent in pool.planners]
        requests = [*_to_pools(day, request), (planners, m.BreakEvenRequest(steps))]
        replies = await pool.line.ask(day.roster, requests)
        break_even = payments["day_ahead"].copy()
        for agent in planners:
            reply, rows = replies.get(agent), day.roster.rows[agent]
            if isinstance(reply, m.BreakEven) and len(reply.cents) == rows.stop - rows.start:
                break_even[rows] = np.clip(reply.cents, -(2**40), 2**40)
        self._gain_cents[steps] = gain_cents(payments, break_even)
        below = (reply.gains for reply in replies.values() if isinstance(reply, m.GainSum))
        return m.GainSum(sum(below, Gains.of(self._gain_cents[steps])))

    async def _pay(self, sender: Address, payout: m.Payout) -> m.Paid:
        steps, pool = payout.tariff.steps, self._pool
        if steps not in self._gain_cents:
            await self._gains(sender, m.GainRequest(payout.tariff))
        day = pool.planned_day(steps)
        cents = day.accounts.payments(payout.tariff) | transfers(
            self._gain_cents.pop(steps), payout.levy, payout.fee
        )
        payments = {item: amounts.tolist() for item, amounts in cents.items()}
        requests = _to_pools(day, payout)
        for agent, rows in day.roster.rows.items():
            requests.append(
                ([agent], m.Payment(steps, {item: amounts[rows] for item, amounts in payments.items()}))
            )
        replies = await pool.line.ask(day.roster, requests)
        paid = Counter({item: sum(amounts) for item, amounts in payments.items()})
        activated_kw = day.accounts.activated_kw(pool.groups_of(day.roster))
        for member in day.roster.pools:
            if isinstance(reply := replies.get(member), m.Paid):
                paid.update(reply.cents)
                _add_activated(activated_kw, reply.activated_kw, len(steps))
        pool.forget(steps)
        return m.Paid(dict(paid), activated_kw)


def _to_pools(day: Day, request: m.GainRequest | m.Payout) -> list[tuple[list[Address], AnyBody]]:
    """A sub-aggregator earns no capacity fee in the steps that it missed, since others stood in for it."""
    tariff, missed = request.tariff, day.missed_steps
    requests: list[tuple[list[Address], AnyBody]] = [
        ([pool for pool in day.roster.pools if not missed.get(pool)], request)
    ]
    for pool in filter(missed.get, day.roster.pools):
        present = np.array([step not in missed[pool] for step in tariff.steps])
        prices = {name: price * present for name, price in tariff.capacity_eur_per_mw_h.items()}
        own = replace(tariff, capacity_eur_per_mw_h=prices)
        requests.append(([pool], structs.replace(request, tariff=own)))
    return requests


def _add_activated(
    total: dict[str, dict[str, FloatArray]], more: dict[str, dict[str, FloatArray]], steps: int
) -> None:
    for group, products in more.items():
        own = total.setdefault(group, {})
        own |= {
            name: own.get(name, 0) + power for name, power in products.items() if power.shape == (2, steps)
        }
