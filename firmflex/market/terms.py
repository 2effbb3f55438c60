"""The terms on which a scenario's reserve markets trade."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from firmflex.arrays import FloatArray

TenderResults = Mapping[date, FloatArray]
"""For each delivery day, the marginal price of its six blocks in EUR/MW/h. NaN where none is published."""


@dataclass(frozen=True, slots=True)
class ReserveMarket:
    """The market for one kind of reserve. Arrays run over the horizon.

    Exactly one of `capacity_price` (EUR/MW/h, known ahead) and `results` (known only afterwards) is given.
    `activation` is the share of the awarded power that is called. Bidders never see it ahead, and price
    their bids with `expected_activation`. With `hold_minutes`, stores are managed instead of firm.
    """

    product: str
    activation: FloatArray
    energy_price_eur_per_mwh: FloatArray
    capacity_price: FloatArray | None = None
    results: TenderResults | None = None
    min_bid_kw: float = 1000.0
    bid_step_kw: float = 1000.0
    expected_activation: float = 0.05
    hold_minutes: int | None = None
