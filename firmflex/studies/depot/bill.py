"""What a site pays for a plan, in the tariff class that the plan really puts it in."""

from dataclasses import dataclass

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.studies.depot.charging import Plan, lacks_kwh
from firmflex.studies.depot.model import Depot, billed_kw
from firmflex.studies.stays import spans
from firmflex.timeline import STEP_HOURS


@dataclass(frozen=True, slots=True)
class Bill:
    tariff_class: str
    utilisation_hours: float
    peak_kw: float
    energy_eur: float
    demand_eur: float
    wear_eur: float
    shortfall_eur: float
    pv_to_cars_kwh: float

    @property
    def total_eur(self) -> float:
        return self.energy_eur + self.demand_eur + self.wear_eur + self.shortfall_eur


def cars_kw(depot: Depot, plan: Plan) -> FloatArray:
    """What all cars together draw in each step."""
    _, step = spans(depot.stays.first, depot.stays.stop)
    return np.bincount(step, plan.charge_kw - plan.discharge_kw, len(depot.load_kw)).astype(float)


def bill(depot: Depot, plan: Plan | None, pv: bool, tariff_class: str | None = None) -> Bill:
    """Without a plan, that of the site alone. A `tariff_class` overrules the one that the site is in."""
    tariff = depot.tariff
    site_kw = depot.load_kw - pv * depot.pv_kw
    meter_kw = site_kw + (cars_kw(depot, plan) if plan else 0)
    drawn_kw, fed_kw = meter_kw.clip(min=0), -meter_kw.clip(max=0)
    peak_kw = float(drawn_kw.max())
    hours = float(drawn_kw.sum() * STEP_HOURS / depot.years / peak_kw) if peak_kw else 0.0
    tariff_class = tariff_class or tariff.class_of(hours)
    price = tariff.retail_eur_per_kwh(depot.day_ahead_eur_per_mwh, tariff_class)
    if pv:
        own_use_eur = tariff.own_use_eur_per_kwh * (depot.pv_kw - fed_kw).sum()
        fed_eur = tariff.feed_in_eur_per_kwh * fed_kw.sum() - own_use_eur
    else:
        export = np.inf if depot.export_eur_per_kwh is None else depot.export_eur_per_kwh
        fed_eur = fed_kw @ np.minimum(price, export)
    short_kwh = lacks_kwh(depot, plan)[1].sum() + plan.elsewhere_kwh.sum() if plan else 0.0
    return Bill(
        tariff_class,
        hours,
        peak_kw,
        energy_eur=float(drawn_kw @ price - fed_eur) * STEP_HOURS,
        demand_eur=billed_kw(peak_kw) * tariff.demand_eur_per_kw(tariff_class) * depot.years,
        wear_eur=float(plan.discharge_kw.sum()) * STEP_HOURS * depot.wear_eur_per_kwh if plan else 0.0,
        shortfall_eur=float(short_kwh) * depot.shortfall_eur_per_kwh,
        pv_to_cars_kwh=float((-site_kw.clip(max=0) - fed_kw).sum()) * STEP_HOURS * pv,
    )
