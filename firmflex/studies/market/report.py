"""The sections of a market study's report."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from markupsafe import Markup

from firmflex.arrays import FloatArray
from firmflex.studies.output import Section
from firmflex.timeline import STEP_HOURS
from firmflex.web import charts
from firmflex.web.charts import Layer, bar_chart
from firmflex.web.line_chart import line_chart, time_chart

COLOURS = (
    charts.BLUE,
    charts.VERMILION,
    charts.GREEN,
    charts.ORANGE,
    charts.PURPLE,
    charts.SKY,
    charts.BLACK,
)
STEPS_SHOWN = 7 * 96


def sections(tables: Mapping[str, pd.DataFrame], real: FloatArray | None) -> list[Section]:
    found = [_prices(tables, real), _generation(tables["dispatch"], tables["units"])]
    if "reserve" in tables:
        plots = [
            _columns(title, unit, tables["reserve"], {side: f"{side}_{column}" for side in ("pos", "neg")})
            for title, unit, column in (
                ("Highest capacity price", "EUR/MW/h", "capacity_eur_per_mw_h"),
                ("Highest energy price called", "EUR/MWh", "energy_eur_per_mwh"),
            )
        ]
        found.append(Section("Reserve", "Capacity is priced at the spot profit that it displaces.", plots))
    if "heat" in tables:
        districts = {name.removeprefix("price_"): name for name in tables["heat"].columns[2:]}
        found.append(
            Section("District heat", charts=[_columns("Price", "EUR/MWh", tables["heat"], districts)])
        )
    return found


def _prices(tables: Mapping[str, pd.DataFrame], real: FloatArray | None) -> Section:
    label, other = (
        ("forward curve", tables["forward_curve"]["value"].to_numpy()) if real is None else ("real", real)
    )
    lines = [
        Layer(label, other, charts.ORANGE),
        Layer("simulated", tables["prices"]["value"].to_numpy(), charts.BLUE),
    ]
    falling = [Layer(line.label, -np.sort(-line.values), line.colour) for line in lines]
    times = tables["prices"]["time"].tolist()
    plots = [
        time_chart("Spot price", "EUR/MWh", times, lines),
        line_chart("Spot price, sorted", "EUR/MWh", "Hours", STEP_HOURS * np.arange(len(times)), falling),
    ]
    return Section("Prices", charts=plots, table=tables.get("errors"))


def _generation(dispatch: pd.DataFrame, units: pd.DataFrame) -> Section:
    kinds = units.drop(columns=["name", "owner"]).groupby("kind", as_index=False).sum(min_count=1)
    columns = {kind: f"{kind.replace(' ', '_')}_mw" for kind in kinds["kind"]}
    plots = [
        _columns("Output in the first week", "MW", dispatch.iloc[:STEPS_SHOWN], columns),
        bar_chart(
            "Energy fed in", "GWh", dict(zip(kinds["kind"], kinds["energy_mwh"] / 1000, strict=True)), 1
        ),
    ]
    return Section("Plants and stores", charts=plots, table=kinds)


def _columns(title: str, unit: str, table: pd.DataFrame, columns: Mapping[str, str]) -> Markup:
    named = zip(columns.items(), cycle(COLOURS))
    lines = [Layer(label, table[name].to_numpy(), colour) for (label, name), colour in named]
    return time_chart(title, unit, table["time"].tolist(), lines)
