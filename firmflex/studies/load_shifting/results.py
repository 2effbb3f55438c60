"""The tables and the report of a load-shifting study."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from firmflex.arrays import FloatArray
from firmflex.studies.load_shifting.strategies import Plan, ShiftingTerms, Strategy
from firmflex.studies.load_shifting.supply import STEPS_PER_HOUR, Segment, Supply
from firmflex.studies.market.system import System
from firmflex.studies.output import Headline, Section, StudyResults, local_times
from firmflex.web.charts import BLUE, GREY, VERMILION, Layer, bar_chart
from firmflex.web.line_chart import line_chart, time_chart

Plans = Mapping[float, Mapping[Strategy, Plan]]
COLOURS = {Strategy.SYSTEM_COST: BLUE, Strategy.PROFIT: VERMILION}
HOURS_SHOWN = 168
REST = "(rest of the load)"


def results(
    system: System, supply: Supply, segments: Sequence[Segment], terms: ShiftingTerms, plans: Plans
) -> StudyResults:
    hours = len(supply.demand_mw)
    times = local_times(system.steps[: hours * STEPS_PER_HOUR : STEPS_PER_HOUR], system.timezone)
    price, cost_eur = (column[:, 0] for column in supply.clear(np.zeros((1, 1))))
    comparison = _comparison(plans, terms, float(cost_eur.sum()))
    shedding = _shedding(supply, segments, plans)
    largest = comparison[comparison["portfolio_mw"] == max(plans)].set_index("strategy")
    saving, profit = largest["system_saving_eur"]["system_cost"], largest["profit_eur_per_mw"]["profit"]
    warnings = list(system.warnings)
    if left := system.step_count % STEPS_PER_HOUR:
        warnings.append(f"The last {15 * left} minutes make no whole hour and are left out.")
    return StudyResults(
        study="load-shifting",
        title=f"Load shifting: {system.title}",
        tables={
            "comparison": comparison,
            "shifts": _shifts(times, plans),
            "shedding": shedding,
            "prices": pd.DataFrame({"time": times, "value": price}),
        },
        figures={
            "hours": hours,
            "mean_price_eur_per_mwh": price.mean(),
            "system_cost_eur": cost_eur.sum(),
            "portfolios": comparison.to_dict("records"),
        },
        headlines=[
            Headline("Hours", hours, decimals=0),
            Headline("Mean price without shifting", price.mean(), "EUR/MWh"),
            Headline(f"Most that {max(plans):,g} MW save the system", saving, "EUR", 0),
            Headline(f"Most that {max(plans):,g} MW earn", profit, "EUR/MW", 0),
        ],
        sections=[_by_size(comparison), _week(times, price, plans), _lost_load(shedding)],
        warnings=warnings,
    )


def _comparison(plans: Plans, terms: ShiftingTerms, baseline_eur: float) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "portfolio_mw": power_mw,
            "strategy": strategy.value,
            "activations": plan.activations,
            "full_cycles": np.abs(plan.added_mw).sum() / (power_mw * terms.shift_hours),
            "prolongings": int(plan.prolonged.sum()),
            "profit_eur_per_mw": plan.profit_eur / power_mw,
            "levies_eur": plan.levies_eur.sum(),
            "system_saving_eur": baseline_eur - plan.system_cost_eur,
            "hours_that_differ": np.count_nonzero(
                both[Strategy.SYSTEM_COST].added_mw != both[Strategy.PROFIT].added_mw
            ),
        }
        for power_mw, both in plans.items()
        for strategy, plan in both.items()
    )


def _shifts(times: pd.DatetimeIndex, plans: Plans) -> pd.DataFrame:
    frames = [
        pd.DataFrame(
            {
                "time": times,
                "portfolio_mw": power_mw,
                "strategy": strategy.value,
                "power_mw": -plan.added_mw,
                "level_mwh": plan.level_mwh,
                "prolonged": plan.prolonged.astype(int),
                "limit_eur_per_mwh": plan.limit_price,
                "price_eur_per_mwh": plan.price,
            }
        )
        for power_mw, both in plans.items()
        for strategy, plan in both.items()
    ]
    return pd.concat(frames, ignore_index=True)


def _shedding(supply: Supply, segments: Sequence[Segment], plans: Plans) -> pd.DataFrame:
    cases = [(0.0, "none", np.zeros(len(supply.demand_mw)))]
    cases += [
        (mw, strategy.value, plan.added_mw) for mw, both in plans.items() for strategy, plan in both.items()
    ]
    names, blocks = [*(segment.name for segment in segments), REST], [*range(len(segments)), -1]
    rows = [
        (power_mw, strategy, name, np.count_nonzero(shed_mw), shed_mw.sum(), shed_mw.max())
        for power_mw, strategy, added_mw in cases
        for name, shed_mw in zip(names, supply.used_mw(added_mw, blocks).T, strict=True)
    ]
    return pd.DataFrame(rows, columns=["portfolio_mw", "strategy", "segment", "hours", "shed_mwh", "most_mw"])


def _by_size(comparison: pd.DataFrame) -> Section:
    sizes, charts = comparison["portfolio_mw"].unique(), []
    for title, unit, column in (
        ("Profit", "EUR/MW", "profit_eur_per_mw"),
        ("System cost saved", "EUR", "system_saving_eur"),
        ("Activations", "count", "activations"),
        ("Full cycles", "count", "full_cycles"),
    ):
        lines = [
            Layer(
                strategy.value, comparison[column][comparison["strategy"] == strategy].to_numpy(float), colour
            )
            for strategy, colour in COLOURS.items()
        ]
        charts.append(line_chart(title, unit, "Portfolio, MW", sizes, lines, logarithmic=True))
    text = "One strategy seeks the least system cost, the other profit. Both know their effect on the price."
    return Section("Portfolios by size", text, charts, comparison)


def _week(times: pd.DatetimeIndex, price: FloatArray, plans: Plans) -> Section:
    both = plans[max(plans)]
    moved = np.convolve(
        np.abs(both[Strategy.SYSTEM_COST].added_mw), np.ones(min(HOURS_SHOWN, len(price))), "valid"
    )
    shown = slice(int(moved.argmax()), int(moved.argmax()) + HOURS_SHOWN)
    prices = [Layer(name.value, plan.price[shown], COLOURS[name]) for name, plan in both.items()]
    levels = [Layer(name.value, plan.level_mwh[shown], COLOURS[name]) for name, plan in both.items()]
    moments = list(times[shown])
    charts = [
        time_chart("Price", "EUR/MWh", moments, [Layer("no shifting", price[shown], GREY), *prices]),
        time_chart("Energy consumed ahead of the baseline", "MWh", moments, levels),
    ]
    return Section(f"The busiest week of {max(plans):,g} MW", charts=charts)


def _lost_load(shedding: pd.DataFrame) -> Section:
    if not shedding["hours"].any():
        return Section("Shedding", "No load is shed.")
    baseline = shedding[shedding["strategy"] == "none"]
    chart = bar_chart(
        "Shed without shifting", "MWh", dict(zip(baseline["segment"], baseline["shed_mwh"], strict=True))
    )
    return Section(
        "Shedding",
        "A segment is cut where the price reaches its value.",
        [chart],
        shedding[shedding["hours"] > 0],
    )
