"""Compare the charging strategies on one depot."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from firmflex.errors import Problem, refuse
from firmflex.files.names import choose_from, quoted
from firmflex.studies.depot.bill import bill, cars_kw
from firmflex.studies.depot.charging import DAY_STEPS, lacks_kwh
from firmflex.studies.depot.example import example_depot
from firmflex.studies.depot.model import Depot
from firmflex.studies.depot.reading import load_depot
from firmflex.studies.depot.strategies import STRATEGIES, Outcome, follow
from firmflex.studies.output import Headline, Section, StudyResults, local_times
from firmflex.timeline import STEP_HOURS
from firmflex.web.charts import BLUE, GREY, VERMILION, Layer, bar_chart, step_chart

INCOMPLETE_KWH = 0.01
SHOWN_STEPS = 3 * DAY_STEPS


def study_depot(
    depot: Depot | str | os.PathLike[str] | None = None, strategies: Sequence[str] | None = None
) -> StudyResults:
    """Plan and bill a depot, its YAML file or else the example, by default under all nine strategies."""
    names = list(dict.fromkeys(strategies or STRATEGIES))
    refuse(
        Problem("strategies", f"{quoted(name)} is not a strategy", choose_from(name, STRATEGIES))
        for name in names
        if name not in STRATEGIES
    )
    if not isinstance(depot, Depot):
        depot = example_depot() if depot is None else load_depot(depot)
    outcomes = {name: follow(depot, STRATEGIES[name]) for name in names}
    table = pd.DataFrame([_row(depot, name, outcome) for name, outcome in outcomes.items()])
    horizon, best = depot.horizon, names[int(table["total_eur"].round(2).argmin())]
    return StudyResults(
        "depot",
        f"Depot of {len(depot.stays.cars)} cars, {horizon.day_count} days from {horizon.first_day}",
        {"strategies": table, "power": _power(depot, outcomes), "stays": _stays(depot, outcomes)},
        {
            "cars": len(depot.stays.cars),
            "stays": len(depot.stays),
            "limit_kw": depot.site_limit_kw,
            "best": best,
            "strategies": table.set_index("strategy").to_dict("index"),
        },
        [Headline(f"{row.code} {row.strategy}", row.total_eur, "EUR", 0) for _, row in table.iterrows()],
        _sections(depot, table, outcomes),
        [*depot.notes, *_warnings(depot, outcomes)],
    )


def _row(depot: Depot, name: str, outcome: Outcome) -> dict[str, Any]:
    strategy, plan, paid = STRATEGIES[name], outcome.plan, outcome.bill
    alone = bill(depot, None, strategy.pv)
    lack_kwh = lacks_kwh(depot, plan)[1]
    meter_kw = depot.load_kw - strategy.pv * depot.pv_kw + cars_kw(depot, plan)
    discharged_kwh = plan.discharge_kw.sum() * STEP_HOURS
    return {
        "strategy": name,
        "code": strategy.code,
        "total_eur": paid.total_eur - alone.total_eur,
        "energy_eur": paid.energy_eur - alone.energy_eur,
        "demand_eur": paid.demand_eur - alone.demand_eur,
        "wear_eur": paid.wear_eur,
        "shortfall_eur": paid.shortfall_eur,
        "peak_kw": paid.peak_kw,
        "steps_over_limit": int((meter_kw > depot.site_limit_kw + 1e-5).sum()),
        "utilisation_hours": paid.utilisation_hours,
        "planned_class": outcome.planned_class,
        "tariff_class": paid.tariff_class,
        "charged_kwh": plan.charge_kw.sum() * STEP_HOURS,
        "pv_kwh": paid.pv_to_cars_kwh,
        "discharged_kwh": discharged_kwh,
        "discharge_cycles": discharged_kwh / depot.stays.capacity_kwh.sum(),
        "incomplete_stays": int((lack_kwh > INCOMPLETE_KWH).sum()),
        "shortfall_kwh": lack_kwh.sum(),
        "elsewhere_kwh": plan.elsewhere_kwh.sum(),
    }


def _power(depot: Depot, outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
    site = {
        "time": local_times(depot.horizon.steps, depot.horizon.timezone),
        "day_ahead_eur_per_mwh": depot.day_ahead_eur_per_mwh,
        "site_load_kw": depot.load_kw,
        "site_pv_kw": depot.pv_kw,
    }
    cars = {f"{name.replace('-', '_')}_kw": cars_kw(depot, each.plan) for name, each in outcomes.items()}
    return pd.DataFrame(site | cars)


def _stays(depot: Depot, outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
    stays, horizon = depot.stays, depot.horizon
    columns = {
        "device": np.array(stays.cars)[stays.car],
        "arrive": local_times((horizon.steps.start + stays.first).tolist(), horizon.timezone),
        "leave": local_times((horizon.steps.start + stays.stop).tolist(), horizon.timezone),
        "need_kwh": stays.need_kwh,
    }
    for name, outcome in outcomes.items():
        lack_kwh = lacks_kwh(depot, outcome.plan)[1]
        columns[f"{name.replace('-', '_')}_soc"] = 1 - lack_kwh / stays.capacity_kwh[stays.car]
    return pd.DataFrame(columns)


def _warnings(depot: Depot, outcomes: Mapping[str, Outcome]) -> list[str]:
    found = []
    if steps := int((depot.load_kw > depot.site_limit_kw).sum()):
        found.append(
            f"The site alone exceeds the limit in {steps} steps, in which limited cars do not charge."
        )
    if "pv" in outcomes and not depot.pv_kw.any():
        found.append("The site has no PV, so the strategy pv is the same as total-cost.")
    for name, outcome in outcomes.items():
        if outcome.planned_class != (billed := outcome.bill.tariff_class):
            found.append(
                f"{name}: the plan was made for the tariff class {outcome.planned_class}, "
                f"but puts the site in {billed}, and is billed there."
            )
        if (kwh := outcome.plan.elsewhere_kwh.sum()) > INCOMPLETE_KWH:
            found.append(f"{name}: cars must charge {kwh:,.1f} kWh elsewhere so as not to run empty.")
    return found


def _sections(depot: Depot, table: pd.DataFrame, outcomes: Mapping[str, Outcome]) -> list[Section]:
    def bars(title: str, unit: str, column: str) -> Markup:
        return bar_chart(title, unit, dict(zip(table["strategy"], table[column], strict=True)), 0)

    shown = {
        "strategy": "Strategy",
        "energy_eur": "Energy, EUR",
        "demand_eur": "Demand charge, EUR",
        "wear_eur": "Wear, EUR",
        "shortfall_eur": "Shortfall, EUR",
        "tariff_class": "Tariff class",
        "incomplete_stays": "Left not full",
    }
    return [
        Section(
            "Cost of the cars",
            "What the cars add to the bill of the same site without them. Prices and stays are known ahead, "
            "so the savings are upper bounds.",
            [bars("Total cost", "EUR", "total_eur"), bars("Peak at the meter", "kW", "peak_kw")],
            table[list(shown)].rename(columns=shown),
        ),
        Section("The busiest days", "Power drawn by the site and its cars.", _busiest_days(depot, outcomes)),
    ]


def _busiest_days(depot: Depot, outcomes: Mapping[str, Outcome]) -> list[Markup]:
    powers = {name: cars_kw(depot, outcome.plan) for name, outcome in outcomes.items()}
    busiest = int((depot.load_kw + next(iter(powers.values()))).argmax())
    first = max(0, min(busiest - SHOWN_STEPS // 2, len(depot.load_kw) - SHOWN_STEPS))
    shown = slice(first, first + SHOWN_STEPS)
    steps, charts = depot.horizon.steps[shown], list[Markup]()
    for name, power_kw in powers.items():
        site_kw = (depot.load_kw - STRATEGIES[name].pv * depot.pv_kw)[shown]
        lines = [
            Layer("Site and cars", site_kw + power_kw[shown], BLUE),
            Layer("Limit", np.full(len(steps), depot.site_limit_kw), VERMILION),
        ]
        charts.append(step_chart(name, "kW", depot.horizon, steps, [Layer("Site", site_kw, GREY)], lines))
    return charts
