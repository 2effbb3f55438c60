"""An aggregator's record of its devices for one day, from which it pays them."""

from collections.abc import Mapping, Sequence

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.market.products import PRODUCT_KINDS, Product
from firmflex.market.settlement import Tariff, cents
from firmflex.market.tracking import missed_shares


class Accounts:
    """Arrays are devices by the day's steps. A device is paid what its own power is worth at the tariff."""

    def __init__(self, steps: range, schedule_kw: FloatArray) -> None:
        self.steps = steps
        self.schedule_kw = schedule_kw
        self.working_kw = schedule_kw.copy()
        self.metered_kw = schedule_kw.copy()
        self.missed_share = np.zeros(schedule_kw.shape)
        self.held_kw: dict[str, FloatArray] = {}
        self.activation: dict[str, FloatArray] = {}

    def reschedule(self, rows: slice, schedule_kw: FloatArray) -> None:
        """Take new schedules, before the day begins."""
        self.working_kw[rows] += schedule_kw - self.schedule_kw[rows]
        self.schedule_kw[rows] = self.metered_kw[rows] = schedule_kw

    def shares_kw(self, product: Product) -> FloatArray:
        """A writable view of the devices' shares in a product."""
        if product.name not in self.held_kw:
            self.held_kw[product.name] = np.zeros_like(self.schedule_kw)
            self.activation[product.name] = np.zeros(len(self.steps))
        first = product.steps.start - self.steps.start
        return self.held_kw[product.name][:, first : first + len(product.steps)]

    def activate(self, step: int, shares: Mapping[str, float]) -> None:
        for product, activation in self.activation.items():
            activation[step - self.steps.start] = shares.get(product, 0.0)

    def _delivery(self, columns: slice) -> tuple[dict[str, tuple[FloatArray, FloatArray]], FloatArray]:
        """Requested and delivered power by product, and each device's error against its setpoint.

        An error counts against the requests that point the other way, pro rata.
        """
        requested = {
            name: held[:, columns] * self.activation[name][columns] for name, held in self.held_kw.items()
        }
        feed_in = {name: PRODUCT_KINDS[name].direction.sign * power for name, power in requested.items()}
        error_kw = self.metered_kw[:, columns] - self.working_kw[:, columns] - sum(feed_in.values())
        error_kw[np.abs(error_kw) < 1e-9] = 0
        missed = missed_shares(feed_in, error_kw)
        delivery = {name: (power, power * (1 - missed[name])) for name, power in requested.items()}
        return delivery, error_kw

    def delivered_kw(self, step: int) -> dict[str, float]:
        column = step - self.steps.start
        delivery, _ = self._delivery(slice(column, column + 1))
        return {product: float(delivered.sum()) for product, (_, delivered) in delivery.items()}

    def activated_kw(self, groups: Sequence[str]) -> dict[str, dict[str, FloatArray]]:
        """Requested and delivered feed-in by step, for each of the devices' groups and each product."""
        names, group_of = np.unique(np.array(groups, dtype=str), return_inverse=True)
        totals: dict[str, dict[str, FloatArray]] = {name: {} for name in names.tolist()}
        for product, powers in self._delivery(slice(None))[0].items():
            summed = np.zeros((len(names), 2, len(self.steps)))
            for index, power_kw in enumerate(powers):
                np.add.at(summed[:, index], group_of, power_kw)
            for by_product, power_kw in zip(totals.values(), summed, strict=True):
                by_product[product] = PRODUCT_KINDS[product].direction.sign * power_kw
        return totals

    def payments(self, tariff: Tariff) -> dict[str, IntArray]:
        """Each device's income in cents, by item."""
        delivery, error_kw = self._delivery(slice(None))
        eur = {
            "day_ahead": tariff.spot_eur(self.schedule_kw),
            "intraday": tariff.intraday_eur(self.working_kw - self.schedule_kw),
            "imbalance": tariff.imbalance_eur(error_kw),
        }
        for product, (requested, delivered) in sorted(delivery.items()):
            eur |= tariff.reserve_eur(product, self.held_kw[product], requested, delivered, self.missed_share)
        return {item: cents(amount) for item, amount in eur.items()}
