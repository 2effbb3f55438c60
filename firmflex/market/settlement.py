"""What a day's power is worth, to the pool as a whole and to each device alike."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.market.products import PRODUCT_KINDS
from firmflex.market.records import Activation, Bid, Trade
from firmflex.timeline import MWH_PER_KW_STEP

SPOT_TICK_KW = 100.0
FUEL_AND_WEAR = "fuel_and_wear"


def in_ticks(power_kw: FloatArray, tick_kw: float = SPOT_TICK_KW) -> FloatArray:
    """The nearest power that spot markets trade."""
    return np.round(power_kw / tick_kw) * tick_kw


def cents(amount_eur: FloatArray | float) -> IntArray:
    return np.asarray(np.rint(np.multiply(amount_eur, 100)), dtype=np.int64)


def worse_by(spread: float, price: FloatArray, power_kw: FloatArray) -> FloatArray:
    """The price less the spread for what is sold, and plus the spread for what is bought."""
    return price - spread * np.sign(power_kw)


@dataclass(frozen=True, slots=True)
class Tariff:
    """One day's prices by step, and for reserve by product. Capacity is zero where nothing was won.

    Intraday and imbalance prices, where given, take the place of day-ahead worse by the spread.
    """

    steps: range
    day_ahead_eur_per_mwh: FloatArray
    intraday_spread_eur_per_mwh: float
    imbalance_spread_eur_per_mwh: float
    capacity_eur_per_mw_h: dict[str, FloatArray]
    energy_eur_per_mwh: dict[str, FloatArray]
    intraday_eur_per_mwh: FloatArray | None = None
    imbalance_eur_per_mwh: FloatArray | None = None

    def spot_eur(self, power_kw: FloatArray, spread: float = 0.0) -> FloatArray:
        return _worth(power_kw, worse_by(spread, self.day_ahead_eur_per_mwh, power_kw))

    def intraday_eur(self, power_kw: FloatArray) -> FloatArray:
        if self.intraday_eur_per_mwh is None:
            return self.spot_eur(power_kw, self.intraday_spread_eur_per_mwh)
        return _worth(power_kw, self.intraday_eur_per_mwh)

    def imbalance_eur(self, power_kw: FloatArray) -> FloatArray:
        if self.imbalance_eur_per_mwh is None:
            return self.spot_eur(power_kw, self.imbalance_spread_eur_per_mwh)
        return _worth(power_kw, self.imbalance_eur_per_mwh)

    def reserve_eur(
        self,
        product: str,
        held_kw: FloatArray,
        requested_kw: FloatArray,
        delivered_kw: FloatArray,
        missed_share: FloatArray | float = 0.0,
    ) -> dict[str, FloatArray]:
        """A step's capacity fee is lost by the share of the request that was not delivered.

        `missed_share` is that share counted by the second, which the step's means may hide.
        """
        kind, capacity = PRODUCT_KINDS[product], self.capacity_eur_per_mw_h[product]
        kept = np.divide(delivered_kw, requested_kw, out=np.ones_like(requested_kw), where=requested_kw != 0)
        return {
            f"{product}_capacity": _worth(held_kw, capacity),
            f"{product}_energy": _worth(kind.direction.sign * requested_kw, self.energy_eur_per_mwh[product]),
            f"{product}_shortfall": -_worth(
                held_kw * np.maximum(1 - kept, missed_share).clip(0, 1), capacity
            ),
        }


def _worth(power_kw: FloatArray, price: FloatArray) -> FloatArray:
    worth: FloatArray = (power_kw * price).sum(axis=-1) * MWH_PER_KW_STEP
    return worth


def by_step(steps: range, bids: Iterable[Bid], product: str) -> tuple[FloatArray, FloatArray]:
    """A product's awarded power and the price paid for it."""
    awarded_kw, paid = np.zeros(len(steps)), np.zeros(len(steps))
    for bid in bids:
        if bid.product.name == product and bid.product.steps.start in steps:
            columns = slice(bid.product.steps.start - steps.start, bid.product.steps.stop - steps.start)
            awarded_kw[columns], paid[columns] = bid.awarded_kw, bid.price_paid
    return awarded_kw, paid


def pool_cents(
    tariff: Tariff,
    bids: list[Bid],
    trades: Iterable[Trade],
    activations: Iterable[Activation],
    metered_kw: FloatArray,
) -> Mapping[str, int]:
    """What the markets owe the pool for a day. What was neither traded nor requested is imbalance."""
    steps, imbalance_kw = tariff.steps, metered_kw.copy()
    eur: dict[str, float] = {}
    for trade in trades:
        imbalance_kw[trade.step - steps.start] -= trade.power_kw
        eur[trade.market] = (
            eur.get(trade.market, 0.0) + trade.power_kw * trade.price_eur_per_mwh * MWH_PER_KW_STEP
        )
    called = {product: np.zeros((3, len(steps))) for product in tariff.capacity_eur_per_mw_h}
    for call in activations:
        tracking = call.tracking
        missed = tracking.missed_kw / tracking.asked_kw if tracking and tracking.asked_kw else 0.0
        called[call.product][:, call.step - steps.start] = call.requested_kw, call.delivered_kw, missed
    for product, (requested_kw, delivered_kw, missed_share) in called.items():
        imbalance_kw -= PRODUCT_KINDS[product].direction.sign * requested_kw
        items = tariff.reserve_eur(
            product, by_step(steps, bids, product)[0], requested_kw, delivered_kw, missed_share
        )
        eur |= {item: float(amount) for item, amount in items.items()}
    eur["imbalance"] = float(tariff.imbalance_eur(imbalance_kw))
    return {item: int(cents(amount)) for item, amount in eur.items()}
