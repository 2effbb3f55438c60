"""What flexible units save a grid operator, alone and together."""

import os
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from firmflex.studies.output import Headline, Section, StudyResults, local_times
from firmflex.studies.procurement.example import example_procurement
from firmflex.studies.procurement.model import BIDS, Procurement, Unit
from firmflex.studies.procurement.purchase import Buyer, Purchase
from firmflex.studies.procurement.reading import load_procurement
from firmflex.timeline import STEP_HOURS
from firmflex.web.charts import BLUE, VERMILION, Layer, bar_chart
from firmflex.web.line_chart import line_chart

_Purchases = Mapping[tuple[str, str], Purchase]
"""By direction and by the bids that set the capacity price."""


def study_procurement(study: Procurement | str | os.PathLike[str] | None = None) -> StudyResults:
    """Buy the reserve of a study, its YAML file or else the example, with and without the units."""
    if not isinstance(study, Procurement):
        study = example_procurement() if study is None else load_procurement(study)
    buyers = {direction: Buyer(study, direction) for direction in study.needs}

    def buy(units: Sequence[Unit], premium: float = 0.0) -> _Purchases:
        return {(side, bids): buyers[side].buy(units, bids, premium) for side in buyers for bids in BIDS}

    without, together = buy(()), buy(study.units)
    parts = [_savings(name, 0.0, without, buy(units)) for name, units in _groups(study).items()]
    parts.append(_savings("all", 0.0, without, together))
    premiums = sorted(set(study.premiums) - {0})
    parts += [_savings("all", premium, without, buy(study.units, premium)) for premium in premiums]
    savings = pd.concat(parts, ignore_index=True)
    sums = savings.pivot_table("saving", ["units", "premium"], "bids", aggfunc="sum", sort=False)
    by_units = sums.xs(0.0, level="premium")
    by_premium = sums.xs("all", level="units")
    assert isinstance(by_units, pd.DataFrame) and isinstance(by_premium, pd.DataFrame)
    costs = {bids: sum(without[side, bids].cost for side in buyers) for bids in BIDS}
    return StudyResults(
        "procurement",
        f"Secondary reserve under {study.rules.title()} rules, "
        f"{study.horizon.day_count} days from {study.horizon.first_day}",
        {
            "savings": savings,
            "periods": _periods(study, buyers, without, together),
            "calls": _calls(study, together),
        },
        {
            "currency": study.currency,
            "cost_without": costs,
            "savings": by_units.to_dict("index"),
            "savings_by_premium": by_premium.to_dict("index"),
        },
        [Headline(f"Cost without the units, {bids} bids", costs[bids], study.currency, 0) for bids in BIDS]
        + [
            Headline(f"Saved by all units, {bids} bids", by_units[bids]["all"], study.currency, 0)
            for bids in BIDS
        ],
        _sections(study, by_units, by_premium),
        [*study.notes, *_warnings(study, buyers, together)],
    )


def _warnings(study: Procurement, buyers: Mapping[str, Buyer], together: _Purchases) -> Iterator[str]:
    for side, buyer in buyers.items():
        if buyer.capped_steps:
            yield f"{side}: {buyer.capped_steps} calls exceed the demand, and were cut to it."
        spared_mw = (buyer.demand_mw - together[side, "mean"].held_mw.sum(axis=0)).mean()
        varying_mw = sum(unit.power_mw[side].max() for unit in study.units if not unit.constant)
        if spared_mw > varying_mw + 1e-6:
            yield (
                f"{side}: knowing the calls lets {varying_mw:.2f} MW of varying units stand in for "
                f"{spared_mw:.2f} MW of reserve. Set cover_full_call to rule that out."
            )


def _groups(study: Procurement) -> dict[str, list[Unit]]:
    groups = {unit.name: [unit] for unit in study.units}
    for name, constant in (("constant", True), ("varying", False)):
        members = [unit for unit in study.units if unit.constant == constant]
        if 1 < len(members) < len(study.units):
            groups[name] = members
    return groups


def _savings(name: str, premium: float, without: _Purchases, bought: _Purchases) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "units": name,
            "premium": premium,
            "direction": direction,
            "bids": bids,
            "cost": purchase.cost,
            "saving": without[direction, bids].cost - purchase.cost,
            "capacity_saving": (without[direction, bids].capacity_cost - purchase.capacity_cost).sum(),
            "called_mwh": purchase.called_mw[1:].sum() * STEP_HOURS,
        }
        for (direction, bids), purchase in bought.items()
    )


def _periods(
    study: Procurement, buyers: Mapping[str, Buyer], without: _Purchases, together: _Purchases
) -> pd.DataFrame:
    parts = []
    for (direction, bids), purchase in together.items():
        buyer, base = buyers[direction], without[direction, bids]
        times = local_times((study.horizon.steps.start + buyer.edges).tolist(), study.horizon.timezone)
        columns = {
            "start": times[:-1],
            "end": times[1:],
            "direction": direction,
            "bids": bids,
            "demand_mw": buyer.demand_mw,
            "conventional_mw": purchase.held_mw[0],
            "constant_units_mw": purchase.held_mw[1:].sum(axis=0),
            "cost_without": base.capacity_cost + base.energy_cost,
            "cost": purchase.capacity_cost + purchase.energy_cost,
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def _calls(study: Procurement, together: _Purchases) -> pd.DataFrame:
    names = ["conventional", *(unit.name for unit in study.units)]
    times = local_times(study.horizon.steps, study.horizon.timezone)
    parts = []
    for direction, need in study.needs.items():
        called_mw = dict(
            zip((f"{name}_mw" for name in names), together[direction, "mean"].called_mw, strict=True)
        )
        parts.append(
            pd.DataFrame(
                {"time": times, "direction": direction, "energy_price": need.energy_price, **called_mw}
            )
        )
    return pd.concat(parts, ignore_index=True)


def _sections(study: Procurement, by_units: pd.DataFrame, by_premium: pd.DataFrame) -> list[Section]:
    money = study.currency
    lines = [
        Layer(f"{bids.title()} bids", by_premium[bids].to_numpy(np.float64), colour)
        for bids, colour in zip(BIDS, (BLUE, VERMILION), strict=True)
    ]
    return [
        Section(
            "Savings",
            "Each unit alone, and then in groups. Calls are known ahead, so the savings are upper bounds.",
            [
                bar_chart(
                    f"With {bids} bids", money, dict(zip(by_units.index, by_units[bids], strict=True)), 0
                )
                for bids in BIDS
            ],
        ),
        Section(
            "Premiums",
            "What is left for the grid operator if it pays all units a premium on each call.",
            [line_chart("Savings", money, f"Premium in {money}/MWh", by_premium.index.to_numpy(), lines)],
        ),
    ]
