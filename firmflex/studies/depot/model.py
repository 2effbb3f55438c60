"""A depot: its cars, its site and what it pays for power."""

import math
from dataclasses import dataclass, field

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.studies.stays import Stays
from firmflex.timeline import Horizon

EFFICIENCY = 0.9
Curve = tuple[tuple[float, float], ...]
"""Points of a state of charge and a value, with straight lines between them."""


def wear_eur_per_kwh(replacement_eur_per_kwh: float, cycles: float, depth: float) -> float:
    """`depth` is the share of the battery that a cycle uses, not the share that it leaves."""
    return replacement_eur_per_kwh / (cycles * depth)


def substitute_eur_per_kwh(litres_per_100_km: float, eur_per_litre: float, kwh_per_100_km: float) -> float:
    """The fuel that another car burns on the distance of one missing kWh."""
    return litres_per_100_km * eur_per_litre / kwh_per_100_km


WEAR_EUR_PER_KWH = wear_eur_per_kwh(205, 5000, 0.8)
SHORTFALL_EUR_PER_KWH = round(substitute_eur_per_kwh(7.3, 1.35, 23), 2)
# A car of 36 kWh at 7.36 kW then takes three quarter hours for its last 2.4 kWh.
TAPER: Curve = ((0.0, 1.0), (33.6 / 36, 1.0), (1.0, 0.1))
CEILING: Curve = ((0.0, 0.37), (0.8, 0.21), (1.0, 0.19))


@dataclass(frozen=True, slots=True)
class Tariff:
    """Net prices. A site is in the class `high` from `threshold_hours` of utilisation, and else in `low`."""

    levies_eur_per_kwh: float = 0.1094
    low_network_eur_per_kwh: float = 0.0386
    high_network_eur_per_kwh: float = 0.0154
    low_demand_eur_per_kw: float = 7.7725
    high_demand_eur_per_kw: float = 65.705
    threshold_hours: float = 2500.0
    vat: float = 0.19
    feed_in_eur_per_kwh: float = 0.126
    own_use_eur_per_kwh: float = 0.0

    def class_of(self, utilisation_hours: float) -> str:
        return "high" if utilisation_hours >= self.threshold_hours else "low"

    def retail_eur_per_kwh(self, spot_eur_per_mwh: FloatArray, tariff_class: str) -> FloatArray:
        network = self.high_network_eur_per_kwh if tariff_class == "high" else self.low_network_eur_per_kwh
        return (spot_eur_per_mwh / 1000 + self.levies_eur_per_kwh + network) * (1 + self.vat)

    def demand_eur_per_kw(self, tariff_class: str) -> float:
        """For a year, with VAT."""
        rate = self.high_demand_eur_per_kw if tariff_class == "high" else self.low_demand_eur_per_kw
        return rate * (1 + self.vat)


def billed_kw(peak_kw: float) -> int:
    """Every kW begun is paid. A solver's residue begins none."""
    return max(0, math.ceil(peak_kw - 1e-5))


@dataclass(frozen=True, slots=True)
class Depot:
    """Arrays go by step of the horizon. docs/studies/depot.md explains each field."""

    horizon: Horizon
    stays: Stays
    day_ahead_eur_per_mwh: FloatArray
    load_kw: FloatArray
    pv_kw: FloatArray
    charger_kw: float = 7.36
    efficiency: float = EFFICIENCY
    limit_kw: float | None = None
    tariff: Tariff = field(default_factory=Tariff)
    shortfall_eur_per_kwh: float = SHORTFALL_EUR_PER_KWH
    wear_eur_per_kwh: float = WEAR_EUR_PER_KWH
    min_soc: float = 0.2
    export_eur_per_kwh: float | None = None
    taper: Curve = TAPER
    ceiling: Curve = CEILING
    window_days: int = 7
    time_limit_s: float = 120.0
    notes: tuple[str, ...] = ()

    @property
    def site_limit_kw(self) -> float:
        return float(self.load_kw.max()) if self.limit_kw is None else self.limit_kw

    @property
    def years(self) -> float:
        """The share of a year's demand charge that falls on the horizon."""
        days = self.horizon.day_count
        return 1.0 if days == 366 else days / 365

    def ceiling_eur_per_kwh(self, soc: FloatArray) -> FloatArray:
        """The most that a driver pays in a stay that ends at this state of charge."""
        socs, prices = np.array(self.ceiling).T
        return np.asarray(np.interp(soc, socs, prices))
