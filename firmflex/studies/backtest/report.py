"""A backtest's headline figures, warnings and report."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from firmflex.studies.backtest.tables import ALL, NO_CONTROL, POOL, SPOT_ONLY, YEAR_DAYS, Case, tables
from firmflex.studies.output import Headline, Section, StudyResults
from firmflex.web.charts import bar_chart

UNIT = "EUR per device and year"
LABELS = {NO_CONTROL: "No control", SPOT_ONLY: "Spot only", POOL: "Pool"}
ON_SAMPLE = {
    NO_CONTROL: "No control",
    "spot_plan": "Spot plan",
    POOL: "Pool",
    "optimum_plan": "Optimum's plan",
    "optimum_bound": "Optimum's bound",
}
NOTICEABLE = 1e-3


def backtest_results(cases: Sequence[Case], window_days: int) -> StudyResults:
    made = tables(cases)
    headlines: list[Headline] = []
    sections: list[Section] = []
    warnings: list[str] = []
    for case in cases:
        own = {name: table[table["scenario"] == case.name] for name, table in made.items()}
        prefix = f"{case.name}: " if len(cases) > 1 else ""
        headlines += _headlines(case, prefix)
        sections += _sections(case, own, prefix)
        warnings += [prefix + warning for warning in _warnings(case)]
    figures = {"window_days": window_days, "scenarios": {case.name: _figures(case) for case in cases}}
    title = f"Backtest of {cases[0].name}" if len(cases) == 1 else f"{len(cases)} backtests"
    return StudyResults("backtest", title, made, figures, headlines, sections, warnings)


def _share_of_bound(case: Case) -> float:
    most_eur = sum(day.optimum_bound_eur - day.no_control_eur for day in case.sample)
    gain_eur = sum(day.pool_eur - day.no_control_eur for day in case.sample)
    return gain_eur / most_eur if most_eur > 0.005 else math.nan


def _sample_yearly(case: Case) -> dict[str, float]:
    """Each yardstick and the pool on the sample, in EUR per device and year."""
    device_years = sum(day.devices for day in case.sample) / YEAR_DAYS
    return {
        name: sum(getattr(day, f"{name}_eur") for day in case.sample) / device_years for name in ON_SAMPLE
    }


def _sample_text(case: Case) -> str:
    horizon, devices = case.scenario.horizon, len(case.scenario.devices)
    return (
        f"{len(case.sample)} of {horizon.day_count} days and {case.sample[0].devices} of {devices:,} devices"
    )


def _figures(case: Case) -> dict[str, Any]:
    sample = {
        "days": [day.day.isoformat() for day in case.sample],
        "devices": case.sample[0].devices if case.sample else 0,
        "share_of_bound": _share_of_bound(case),
        "eur_per_device_year": _sample_yearly(case) if case.sample else {},
    }
    return {
        "first_day": case.scenario.horizon.first_day.isoformat(),
        "days": case.scenario.horizon.day_count,
        "devices": len(case.scenario.devices),
        "profit_eur": {name: round(sums.profit_eur, 2) for name, sums in case.sums.items()},
        "eur_per_device_year": {
            name: case.per_device_year(sums.profit_eur) for name, sums in case.sums.items()
        },
        "shortfall_mwh": case.sums[POOL].shortfall_mwh,
        "most_beyond_limits_kwh": case.sums[POOL].beyond_limits_kwh,
        "optimum_sample": sample if case.sample else None,
    }


def _headlines(case: Case, prefix: str) -> Iterator[Headline]:
    days = case.scenario.horizon.day_count
    unit = UNIT + ("" if days >= YEAR_DAYS else f", scaled from {days} day{'s' * (days > 1)}")
    for name, sums in case.sums.items():
        yield Headline(prefix + LABELS[name], case.per_device_year(sums.profit_eur), unit, 0)
    if math.isfinite(share := _share_of_bound(case)):
        yield Headline(
            f"{prefix}Pool's share of the optimum's bound", 100 * share, f"% on {_sample_text(case)}", 1
        )


def _warnings(case: Case) -> Iterator[str]:
    pool = case.sums[POOL]
    if pool.shortfall_mwh > NOTICEABLE / 1000:
        yield f"the pool fell short by {pool.shortfall_mwh:.4g} MWh when activated, and was charged for it"
    if pool.beyond_limits_kwh > NOTICEABLE:
        yield f"a device missed a limit or target by up to {pool.beyond_limits_kwh:.4g} kWh"
    yield from (f"central optimum on {day.day}: {day.note}" for day in case.sample if day.note)
    yield from pool.warnings.values()


def _across(table: pd.DataFrame, rows: str, values: str) -> pd.DataFrame:
    """A column for each strategy."""
    wide = table.pivot_table(index=rows, columns="strategy", values=values, aggfunc="sum")
    wide = wide.reindex(columns=list(LABELS)).fillna(0.0).rename(columns=LABELS)
    return wide.rename_axis(index=rows.capitalize(), columns=None).reset_index()


def _sections(case: Case, own: Mapping[str, pd.DataFrame], prefix: str) -> Iterator[Section]:
    items = own["markets"].query(f"type == '{ALL}' and amount_eur != 0")
    markets = _across(items if len(items) else own["markets"], "market", "eur_per_device_year")
    gains = dict(zip(markets["Market"], markets["Pool"] - markets["No control"], strict=True))
    yield Section(
        f"{prefix}By market",
        f"{UNIT}, the aggregator's own part included.",
        [bar_chart("The pool's gain over no control", UNIT, gains, 0)],
        markets,
    )
    yield Section(
        f"{prefix}By device type",
        f"What the owners get, in {UNIT}.",
        table=_across(own["device_types"], "type", "eur_per_device_year"),
    )
    if len(cells := own["device_types"].dropna(subset="cycles_per_year")):
        text = "Energy taken from the cells to feed in, over their capacity, a year. Driving is left out."
        yield Section(f"{prefix}Battery cycles", text, table=_across(cells, "type", "cycles_per_year"))
    if case.sample:
        text = (
            f"Only a sample is solved: {_sample_text(case)}, with bid sizes and ticks scaled to match. Each "
            "day stands alone and has no activation. The optimum knows all prices, and lies between its plan "
            "and its bound. The pool bids on what it knew at the gate."
        )
        shown = own["optimum"].drop(columns=["scenario", "devices"])
        names = {name: str(name).replace("_", " ").capitalize().replace(" eur", ", EUR") for name in shown}
        bars = {ON_SAMPLE[name]: amount for name, amount in _sample_yearly(case).items()}
        chart = bar_chart("Profit on the sample", UNIT, bars, 0)
        yield Section(f"{prefix}Central optimum", text, [chart], shown.rename(columns=names))
