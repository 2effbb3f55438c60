"""A municipal utility with cars, CHP plants and boilers, and the markets that it bids in."""

from collections.abc import Mapping
from dataclasses import dataclass

from firmflex.arrays import FloatArray
from firmflex.studies.depot.model import EFFICIENCY, WEAR_EUR_PER_KWH
from firmflex.studies.stays import Stays
from firmflex.timeline import Horizon

DIRECTIONS = ("pos", "neg")
PLANT_TYPES = ("extraction", "back_pressure", "turbine", "boiler")
HOUR_STEPS = 4


def hourly(values: FloatArray) -> FloatArray:
    means: FloatArray = values.reshape(-1, HOUR_STEPS).mean(axis=1)
    return means


@dataclass(frozen=True, slots=True)
class Plant:
    """`efficiency` is heat over fuel for a boiler, and else power over fuel at full load.

    Of the fuel at full load, `idle_fuel_share` is burnt as soon as the plant is on.
    """

    name: str
    type: str
    efficiency: float
    fuel_eur_per_mwh: float
    power_mw: float = 0.0
    min_power_mw: float = 0.0
    heat_mw: float = 0.0
    power_to_heat: float = 0.0
    power_loss: float = 0.0
    idle_fuel_share: float = 0.1
    start_eur: float = 0.0
    min_up_hours: int = 1
    min_down_hours: int = 1
    ramp_mw: float | None = None


@dataclass(frozen=True, slots=True)
class Market:
    """Prices by step of a `horizon` that begins some days before delivery, so that bidders have a past.

    `mean_price` and `marginal_price` are those of the mFRR tenders in EUR/MW/h, by direction.
    """

    horizon: Horizon
    day_ahead_eur_per_mwh: FloatArray
    mean_price: Mapping[str, FloatArray]
    marginal_price: Mapping[str, FloatArray]
    forecast_eur_per_mwh: FloatArray | None = None


@dataclass(frozen=True, slots=True)
class Portfolio:
    """Arrays go by step of the horizon. docs/studies/portfolio.md explains each field."""

    horizon: Horizon
    market: Market
    stays: Stays
    plants: tuple[Plant, ...]
    demand_mw: FloatArray
    heat_demand_mw: FloatArray
    pools: int = 6
    scale: float = 1.0
    charger_kw: float = 11.0
    discharge_kw: float | None = None
    efficiency: float = EFFICIENCY
    min_soc: float = 0.2
    wear_eur_per_kwh: float = WEAR_EUR_PER_KWH
    reserve_share: float = 0.2
    hold_hours: float = 4.0
    min_bid_mw: float = 1.0
    bid_step_mw: float = 1.0
    most_bid_mw: float = 200.0
    discount_bids: bool = True
    imbalance_spread_eur_per_mwh: float = 50.0
    scenarios: int = 15
    seed: int = 0
    gap: float = 0.001
    time_limit_s: float = 120.0
    notes: tuple[str, ...] = ()

    @property
    def hour_count(self) -> int:
        return len(self.horizon.steps) // HOUR_STEPS

    def hour_of(self, step: int) -> int:
        """Hours count from the start of delivery, so those of the past are negative."""
        return (step - self.horizon.steps.start) // HOUR_STEPS
