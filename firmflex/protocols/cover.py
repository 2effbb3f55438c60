"""How the aggregator that sells keeps each award backed, step by step."""

import logging
from collections import defaultdict

import numpy as np
from msgspec.structs import replace

from firmflex.aggregation.book import Mix, StepPrices
from firmflex.market.minutes import Standing
from firmflex.market.products import Product
from firmflex.protocols import messages as m
from firmflex.protocols.day import Day
from firmflex.protocols.delivery import Delivery
from firmflex.protocols.messages import Address
from firmflex.protocols.pool import Pool

# Powers that differ by less than this share count as equal.
ROUNDING = 1e-6
# How often a step is activated anew because more members turned out to be missing.
MOST_PASSES = 3
_log = logging.getLogger(__name__)


class Cover:
    """The grid operator calls a share of the award. Members get the share of what they hold that gives it.

    That is less where they hold a back-up margin, and more where some are missing. What is still missing then
    moves to the other members, and what none of them can hold is reported.
    """

    def __init__(self, pool: Pool) -> None:
        self._pool, self._delivery = pool, Delivery(pool)
        self._missing_kw: dict[str, float] = {}

    async def activate(self, sender: Address, activate: m.Activate) -> m.Delivered:
        step, day = activate.step, self._pool.day_of(activate.step)
        awards = {p: kw for p, kw in day.awarded_kw.items() if step in p.steps} if day else {}
        if day is None or not awards:
            self._missing_kw = {}
            reply = await self._delivery.activate(sender, activate)
            return replace(reply, missing_kw={}, in_doubt=[])
        unreplaced, factors = set(awards), self._factors(day, step, awards)
        for _ in range(MOST_PASSES):
            reply = await self._delivery.activate(sender, _scaled(activate, factors))
            self._missing_kw, sent, replaced = reply.missing_kw, factors, False
            for product, short_kw in self._short_kw(day, step, awards).items():
                if product in unreplaced:
                    unreplaced.remove(product)
                    replaced |= await self._replace(day, product, step, short_kw)
            factors = self._factors(day, step, awards)
            unchanged = all(abs(factors[name] - sent[name]) <= ROUNDING for name in factors) and not replaced
            if unchanged or not (activate.by_second or any(activate.shares.values())):
                break
        for name, factor in factors.items():
            day.note_sold(name, range(step, step + 1), min(factor, 1.0))
        uncovered = {product.name: kw for product, kw in self._short_kw(day, step, awards).items()}
        for name, short_kw in uncovered.items():
            _log.error("%.3f kW of the %s award are not covered in the step that begins.", short_kw, name)
        available_kw, sold_kw = self._available_kw(day, step), {p.name: kw for p, kw in awards.items()}
        covered_kw = {name: round(float(available_kw[name]), 6) for name in sold_kw}
        told = reply.standing or Standing()
        standing = Standing(told.devices, told.online, sold_kw, covered_kw)
        return replace(reply, missing_kw=uncovered, standing=standing, in_doubt=[])

    def _available_kw(self, day: Day, step: int) -> dict[str, float]:
        held_kw: dict[str, float] = defaultdict(float)
        for sourcing in day.running(step):
            held_kw[sourcing.product.name] += sourcing.confirmed_kw[step - sourcing.product.steps.start]
        return defaultdict(
            float, {name: kw - self._missing_kw.get(name, 0.0) for name, kw in held_kw.items()}
        )

    def _factors(self, day: Day, step: int, awards: dict[Product, float]) -> dict[str, float]:
        available_kw, factors = self._available_kw(day, step), {}
        for product, awarded_kw in awards.items():
            power_kw = float(available_kw[product.name])
            usual = power_kw <= ROUNDING * awarded_kw or abs(power_kw - awarded_kw) <= ROUNDING * awarded_kw
            factors[product.name] = 1.0 if usual else awarded_kw / power_kw
        return factors

    def _short_kw(self, day: Day, step: int, awards: dict[Product, float]) -> dict[Product, float]:
        available_kw = self._available_kw(day, step)
        short = {product: kw - max(float(available_kw[product.name]), 0.0) for product, kw in awards.items()}
        return {product: kw for product, kw in short.items() if kw > ROUNDING * awards[product]}

    async def _replace(self, day: Day, product: Product, step: int, short_kw: float) -> bool:
        """Have the members that are in order hold more, to the product's end. Returns whether any does now.

        Step by step would not do: a device whose share ends starts to recover, and is then of no help.
        """
        pool, rest = self._pool, Product(product.name, range(step, product.steps.stop))
        steps = len(rest.steps)
        call = pool.sourcing(product).last_call or m.CallForFlexibility(rest, np.zeros(steps))
        await pool.call(
            m.CallForFlexibility(rest, call.energy_price_eur_per_mwh[-steps:], None, call.hold_minutes)
        )
        sourcing = pool.sourcing(rest)
        before_kw = sourcing.held.power_kw
        if (await sourcing.prepare(Mix())).most_kw[0] < short_kw:
            soonest = StepPrices(np.linspace(2, 1, steps), with_cost=False)
            await sourcing.prepare(Mix((soonest,), (1.0,)))
        await sourcing.reserve(before_kw + short_kw)
        await sourcing.confirm(sourcing.held.power_kw)
        return bool(sourcing.confirmed_kw[0] > before_kw[0])


def _scaled(activate: m.Activate, factors: dict[str, float]) -> m.Activate:
    if all(factor == 1 for factor in factors.values()):
        return activate
    shares = {name: min(max(x * factors.get(name, 1), -1.0), 1.0) for name, x in activate.shares.items()}
    by_second = {
        name: (x * factors.get(name, 1)).clip(-1, 1) for name, x in (activate.by_second or {}).items()
    }
    shares |= {name: float(x.mean()) for name, x in by_second.items()}
    return m.Activate(activate.step, shares, by_second or None)
