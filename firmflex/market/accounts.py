"""An aggregator's record of its devices for one day, from which it pays them."""

from collections.abc import Mapping, Sequence

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.market.products import PRODUCT_KINDS, Product
from firmflex.market.settlement import Tariff, cents
from firmflex.market.tracking import missed_shares


class Accounts:
    """Arrays are devices by the day's steps. A device is paid what its own power is worth at the tariff.

    One that is `absent` from a step is asked for nothing in it, and loses that step's capacity fee.
    """

    def __init__(self, steps: range, schedule_kw: FloatArray) -> None:
        self.steps = steps
        self.schedule_kw = schedule_kw
        self.working_kw = schedule_kw.copy()
        self.metered_kw = schedule_kw.copy()
        self.missed_share = np.zeros(schedule_kw.shape)
        self.absent = np.zeros(schedule_kw.shape, bool)
        self._booked: dict[Product, FloatArray] = {}
        self.held_kw: dict[str, FloatArray] = {}
        self.activation: dict[str, FloatArray] = {}

    def reschedule(self, rows: slice, schedule_kw: FloatArray) -> None:
        """Take new schedules, before the day begins."""
        self.working_kw[rows] += schedule_kw - self.schedule_kw[rows]
        self.schedule_kw[rows] = self.metered_kw[rows] = schedule_kw

    def book(self, product: Product, shares_kw: FloatArray) -> None:
        """Enter the devices' shares in a product, in place of earlier ones. Windows of one name add up."""
        if product.name not in self.held_kw:
            self.held_kw[product.name] = np.zeros_like(self.schedule_kw)
            self.activation[product.name] = np.zeros(len(self.steps))
        self._booked[product], held_kw = shares_kw, self.held_kw[product.name]
        held_kw[:, product.steps.start - self.steps.start :][:, : len(product.steps)] = 0
        for other, other_kw in self._booked.items():
            start, stop = (
                max(other.steps.start, product.steps.start),
                min(other.steps.stop, product.steps.stop),
            )
            if other.name == product.name and start < stop:
                own = slice(start - other.steps.start, stop - other.steps.start)
                held_kw[:, start - self.steps.start : stop - self.steps.start] += other_kw[:, own]

    def activate(self, step: int, shares: Mapping[str, float]) -> None:
        for product, activation in self.activation.items():
            activation[step - self.steps.start] = shares.get(product, 0.0)

    def _delivery(self, columns: slice) -> tuple[dict[str, tuple[FloatArray, FloatArray]], FloatArray]:
        """Requested and delivered power by product, and each device's error against its setpoint.

        An error counts against the requests that point the other way, pro rata.
        """
        present = ~self.absent[:, columns]
        requested = {
            name: held[:, columns] * present * self.activation[name][columns]
            for name, held in self.held_kw.items()
        }
        feed_in = {name: PRODUCT_KINDS[name].direction.sign * power for name, power in requested.items()}
        error_kw = self.metered_kw[:, columns] - self.working_kw[:, columns] - sum(feed_in.values())
        error_kw[np.abs(error_kw) < 1e-9] = 0
        missed = missed_shares(feed_in, error_kw)
        delivery = {name: (power, power * (1 - missed[name])) for name, power in requested.items()}
        return delivery, error_kw

    def delivered(self, step: int) -> tuple[dict[str, float], dict[str, FloatArray]]:
        """By product, the power delivered in a step, and each device's share of its request: NaN for none."""
        column = step - self.steps.start
        delivery, _ = self._delivery(slice(column, column + 1))
        shares, missed = {}, self.missed_share[:, column]
        for product, (asked, given) in delivery.items():
            share = np.divide(given, asked, out=np.full_like(asked, np.nan), where=np.abs(asked) > 1e-6)
            shares[product] = np.minimum(share[:, 0], 1 - missed).clip(0, 1)
        return {product: float(given.sum()) for product, (_, given) in delivery.items()}, shares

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
        missed = np.maximum(self.missed_share, self.absent)
        for product, (requested, delivered) in sorted(delivery.items()):
            # After a takeover, a member's ledger may name a product that has no market.
            if product in tariff.capacity_eur_per_mw_h:
                eur |= tariff.reserve_eur(product, self.held_kw[product], requested, delivered, missed)
        return {item: cents(amount) for item, amount in eur.items()}
