"""Roll a portfolio through its days with scenarios, with one forecast and with foresight, and compare."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import count

import numpy as np
import pandas as pd

from firmflex.arrays import FloatArray
from firmflex.errors import Problem, refuse
from firmflex.files.names import choose_from, quoted
from firmflex.studies.output import Headline, Section, StudyResults
from firmflex.studies.portfolio import tables
from firmflex.studies.portfolio.example import example_portfolio
from firmflex.studies.portfolio.model import HOUR_STEPS, Portfolio
from firmflex.studies.portfolio.outlook import VIEWS
from firmflex.studies.portfolio.pools import Pool, build_pools
from firmflex.studies.portfolio.reading import load_portfolio
from firmflex.studies.portfolio.rolling import Record, roll
from firmflex.studies.programme import NotSolvedError
from firmflex.web.charts import BLUE, GREEN, ORANGE, PURPLE, VERMILION, Layer, bar_chart, step_chart

SHOWN_HOURS = 7 * 24
_Tables = Mapping[str, pd.DataFrame]


def study_portfolio(
    portfolio: Portfolio | str | os.PathLike[str] | None = None,
    views: Sequence[str] | None = None,
    *,
    progress: Callable[[int, int], None] | None = None,
) -> StudyResults:
    """Study a portfolio, its YAML file or else the example. The first view is reported in detail."""
    views = list(dict.fromkeys(views or VIEWS))
    refuse(
        Problem("views", f"{quoted(view)} is not a view", choose_from(view, VIEWS))
        for view in views
        if view not in VIEWS
    )
    if not isinstance(portfolio, Portfolio):
        portfolio = example_portfolio() if portfolio is None else load_portfolio(portfolio)
    pools, done, total = build_pools(portfolio), count(1), len(views) * portfolio.horizon.day_count
    report = progress or (lambda done, total: None)
    played = {
        view: _tables(portfolio, roll(portfolio, pools, view, lambda: report(next(done), total)))
        for view in views
    }
    margins = {
        view: tables.accounts(portfolio, pools, own["dispatch"], own["positions"])
        for view, own in played.items()
    }
    found = {
        name: pd.concat([own[name].assign(view=view) for view, own in played.items()], ignore_index=True)
        for name in played[views[0]]
    }
    warnings = [*portfolio.notes, *(text for view, own in played.items() for text in _warnings(view, own))]
    found |= _pool_tables(portfolio, pools, played[views[0]]["dispatch"], warnings)
    found["margins"] = pd.DataFrame([{"view": view, **items} for view, items in margins.items()])
    values = _values({view: items["margin_eur"] for view, items in margins.items()})
    gap_eur = float(found["solves"]["gap_eur"].sum())
    return StudyResults(
        "portfolio",
        f"Portfolio of {found['pools']['cars'].sum():,.0f} cars and {len(portfolio.plants)} plants, "
        f"{portfolio.horizon.day_count} days from {portfolio.horizon.first_day}",
        found,
        {
            "margins": margins,
            **{f"value_of_{name}_eur": value for name, value in values.items()},
            "gap_eur": gap_eur,
            "fits_single_cars": bool(found["fit"]["fits"].all()) if "fit" in found else None,
        },
        [
            Headline(f"Margin with {views[0]}", margins[views[0]]["margin_eur"], "EUR", 0),
            Headline("Of that, the cars", margins[views[0]]["cars_margin_eur"], "EUR", 0),
            *(Headline(f"Value of {name}", value, "EUR", 0) for name, value in values.items()),
            Headline("Sum of the solver's gaps", gap_eur, "EUR", 0),
        ],
        _sections(portfolio, found, played[views[0]], views[0]),
        warnings,
    )


def _tables(portfolio: Portfolio, record: Record) -> _Tables:
    dispatch = tables.dispatch_table(portfolio, record)
    return {
        "dispatch": dispatch,
        "positions": tables.positions_table(portfolio, record, dispatch),
        "bids": tables.bids_table(portfolio, record),
        "curves": tables.curves_table(portfolio, record),
        "solves": tables.solves_table(record),
    }


def _values(margin_eur: Mapping[str, float]) -> dict[str, float]:
    pairs = (("foresight", "scenarios"), ("scenarios", "mean"))
    return {
        more: margin_eur[more] - margin_eur[less] for more, less in pairs if {more, less} <= set(margin_eur)
    }


def _pool_tables(
    portfolio: Portfolio, pools: Sequence[Pool], dispatch: pd.DataFrame, warnings: list[str]
) -> _Tables:
    own = [(pool, dispatch[dispatch["asset"] == pool.name]) for pool in pools]
    members = [(portfolio.stays.cars[car], pool.name) for pool in pools for car in pool.cars]
    found = {
        "pools": pd.DataFrame([tables.pool_row(portfolio, pool, rows) for pool, rows in own]),
        "cars": pd.DataFrame(members, columns=["device", "pool"]),
    }
    if (elsewhere_mwh := sum(pool.elsewhere_mwh for pool in pools)) > 1e-6:
        warnings.append(
            f"{elsewhere_mwh:,.3f} MWh do not fit into the whole hours of their stays, and are left out."
        )
    try:
        fit = pd.concat([tables.fit_table(portfolio, pool, rows) for pool, rows in own], ignore_index=True)
    except NotSolvedError as error:
        # Hours of bidding must not be lost to the check that follows them.
        warnings.append(f"The plan was not checked against the single cars. {error}")
        return found
    if not fit["fits"].all():
        missing_mw_h = fit["mfrr_pos_missing_mw"].sum() + fit["mfrr_neg_missing_mw"].sum()
        warnings.append(
            f"The plan does not fit the single cars: they deviate by {fit['deviation_mw'].abs().sum():,.3f} "
            f"of {fit['power_mw'].abs().sum():,.3f} MWh, and lack {missing_mw_h:,.3f} MW·h of reserve."
        )
    return found | {"fit": fit}


def _warnings(view: str, own: _Tables) -> Iterator[str]:
    solves, positions = own["solves"], own["positions"]
    if len(late := solves[solves["status"] != "optimal"]):
        yield (
            f"{view}: {len(late)} solves reached the time limit, and their best solution so far was used. "
            f"They may be {late['gap_eur'].sum():,.0f} EUR short."
        )
    for column, fault in (
        ("heat_missing_mw", "heat misses its demand"),
        ("reserve_missing_mw", "awarded reserve is not held"),
    ):
        if hours := int((positions[column].abs() > 1e-3).sum()):
            yield f"{view}: {fault} in {hours} hours. The margin holds no penalty for that."


def _sections(portfolio: Portfolio, found: _Tables, own: _Tables, view: str) -> list[Section]:
    steps = portfolio.horizon.steps[: SHOWN_HOURS * HOUR_STEPS]
    chart = partial(step_chart, horizon=portfolio.horizon, steps=steps)

    def layer(label: str, values: "pd.Series[float] | FloatArray", colour: str) -> Layer:
        return Layer(label, np.repeat(np.asarray(values, dtype=float)[:SHOWN_HOURS], HOUR_STEPS), colour)

    positions, dispatch, margins = (
        own["positions"],
        own["dispatch"],
        found["margins"].set_index("view")["margin_eur"],
    )
    is_pool = dispatch["asset"].isin(found["pools"]["pool"])
    cars_mw, plants_mw = (
        (dispatch["power_mw"] * rows).groupby(dispatch["time"]).sum() for rows in (is_pool, ~is_pool)
    )
    power = [
        layer("Plants", plants_mw, ORANGE),
        layer("Cars", cars_mw, BLUE),
        layer("Sold", positions["sold_mw"], GREEN),
    ]
    reserve = [
        layer("Upward", positions["mfrr_pos_mw"], VERMILION),
        layer("Downward", -positions["mfrr_neg_mw"], BLUE),
    ]
    shown = {
        "pool": "Pool",
        "cars": "Cars",
        "plugged_in_share": "Share plugged in",
        "driving_mwh": "Driving, MWh",
        "discharge_cycles": "Discharge cycles",
        "margin_eur_per_car": "Margin, EUR a car",
    }
    return [
        Section(
            "What knowing prices is worth",
            "The margin holds the cost of supplying the utility's customers, but not what they pay.",
            [
                bar_chart(
                    f"Margin against that with {view}",
                    "EUR",
                    dict(zip(margins.index, margins - margins[view], strict=True)),
                    0,
                )
            ],
        ),
        Section(
            "Operation",
            f"With {view}, for up to a week. Feed-in and sales are positive.",
            [
                chart(
                    "Day-ahead price",
                    "EUR/MWh",
                    lines=[layer("Price", positions["day_ahead_eur_per_mwh"], PURPLE)],
                ),
                chart("Power", "MW", lines=power),
                chart("mFRR awarded", "MW", lines=reserve),
            ],
        ),
        Section(
            "Pools",
            "The margin is net of all charging and of wear.",
            table=found["pools"][list(shown)].rename(columns=shown),
        ),
    ]
