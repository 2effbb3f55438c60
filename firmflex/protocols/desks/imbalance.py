"""Settlement: each day's meter readings against what was traded and called."""

from collections.abc import Iterator
from functools import partial

from firmflex.market.records import GroupEnergy
from firmflex.market.settlement import Tariff, by_step, pool_cents
from firmflex.protocols import messages as m
from firmflex.protocols.agenda import Appointment, Turn
from firmflex.protocols.desks.base import Desk
from firmflex.timeline import STEP_HOURS


class ImbalanceDesk(Desk):
    def agenda(self) -> Iterator[Appointment]:
        for day in map(self._horizon.steps_of, self._horizon.days):
            yield Appointment(day.stop, Turn.SETTLEMENT, partial(self._settle, day))

    def _tariff(self, day: range, metering: m.Metering) -> Tariff:
        scenario, columns = self._scenario, self._horizon.columns(day)
        intraday, imbalance = scenario.intraday_eur_per_mwh, scenario.imbalance_eur_per_mwh
        return Tariff(
            day,
            scenario.day_ahead_eur_per_mwh[columns],
            scenario.intraday_spread_eur_per_mwh,
            scenario.imbalance_spread_eur_per_mwh,
            {product: by_step(day, self._floor.bids, product)[1] for product in scenario.markets},
            metering.energy_eur_per_mwh,
            None if intraday is None else intraday[columns],
            None if imbalance is None else imbalance[columns],
        )

    async def _settle(self, day: range) -> None:
        floor = self._floor
        metering = await self._ask_operator(m.MeterRequest(day), m.Metering)
        tariff = self._tariff(day, metering)
        paid = await self._ask_pool(m.Settlement(tariff), m.Paid)
        trades = [trade for trade in floor.trades if trade.step in day]
        floor.activations += metering.activations
        floor.working_points += metering.working_points
        floor.kept_cents.update(
            pool_cents(tariff, floor.bids, trades, metering.activations, metering.power_kw)
        )
        floor.kept_cents.subtract(paid.cents)
        floor.group_energy += sorted(
            GroupEnergy(step, group, product, requested * STEP_HOURS, delivered * STEP_HOURS)
            for group, products in paid.activated_kw.items()
            for product, power_kw in products.items()
            for step, requested, delivered in zip(day, *power_kw.tolist(), strict=True)
            if requested
        )
