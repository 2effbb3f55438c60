"""The terms on which a scenario's reserve markets trade."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, time

from firmflex.arrays import FloatArray
from firmflex.market.products import PRODUCT_KINDS

TenderResults = Mapping[date, FloatArray]
"""For each delivery day, the marginal price of its six blocks in EUR/MW/h. NaN where none is published."""


@dataclass(frozen=True, slots=True)
class MeritOrder:
    """Energy bids at their cost to the grid operator in EUR/MWh, negative where the provider pays."""

    power_mw: FloatArray
    cost: FloatArray


@dataclass(frozen=True, slots=True)
class EnergyMarket:
    """Decides by step whether the pool's energy bid is called: a marginal price, or competitors and a demand.

    Without `demand_mw` the setpoint is the demand. `bid_price` replaces the price that the pool would ask.
    """

    marginal_price: FloatArray | None = None
    competitors: Sequence[MeritOrder] = ()
    demand_mw: FloatArray | None = None
    bid_price: FloatArray | None = None


@dataclass(frozen=True, slots=True)
class ReserveMarket:
    """The market for one kind of reserve. Arrays run over the horizon.

    Exactly one of `capacity_price` (EUR/MW/h, known ahead) and `results` (known only afterwards) is given.
    `activation` is the share of the awarded power that is called. Bidders never see it ahead, and price
    their bids with `expected_activation`. With `hold_minutes`, stores are managed instead of firm.
    `frequency_hz` or `setpoint_mw`, with a value for each second, takes the place of `activation`.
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
    gate: time | None = None
    price_tick: float = 0.01
    expected_energy_price: FloatArray | None = None
    energy: EnergyMarket | None = None
    frequency_hz: FloatArray | None = None
    setpoint_mw: FloatArray | None = None
    setpoint_full_mw: float = 2000.0

    @property
    def closes(self) -> time:
        """The gate, as a local time on the day before delivery."""
        return PRODUCT_KINDS[self.product].gate if self.gate is None else self.gate
