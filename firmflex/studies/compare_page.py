"""The page of a comparison."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from markupsafe import Markup

from firmflex.scenario import Scenario
from firmflex.studies.output import Section
from firmflex.studies.plan_tables import METRIC_LABELS, reserve_blocks, shown_rows
from firmflex.timeline import Horizon
from firmflex.web import charts
from firmflex.web.charts import Layer, bar_chart, step_chart

PRODUCTS = ("afrr_pos", "afrr_neg", "fcr")
_COLOURS = (charts.BLACK, charts.ORANGE, charts.GREEN, charts.PURPLE, charts.BLUE, charts.SKY)


def overview(comparison: pd.DataFrame) -> pd.DataFrame:
    """The table that both the page and the terminal show."""
    return pd.DataFrame(
        {
            "Model": comparison["model"],
            "Firm": comparison["firm"],
            "Offers": comparison["offers"],
            "Broken, %": 100 * comparison["broken_share"],
            **{f"{name} blocks": comparison[f"{name}_blocks"] for name in PRODUCTS},
            "CPU s": comparison["plans_cpu_s"] + comparison["products_cpu_s"],
        }
    )


def sections(tables: Mapping[str, pd.DataFrame], scenario: Scenario) -> list[Section]:
    count = len(reserve_blocks(scenario.horizon))
    return [
        Section(
            "Overview",
            f"All models describe the same spot-optimal schedules. A product counts in each of the {count} "
            "blocks in which it has any power. The time is for the plans and the products.",
            table=overview(tables["comparison"]),
        ),
        _products(tables["products"], scenario.horizon),
        _replay(tables["replay"]),
        _metrics(tables["metrics"], scenario),
    ]


def _products(products: pd.DataFrame, horizon: Horizon) -> Section:
    models = list(products["model"].unique())
    table = products[products["model"] == models[0]][["product", "start"]].reset_index(drop=True)
    table["start"] = table["start"].dt.strftime("%Y-%m-%d %H:%M")
    table = table.rename(columns=str.capitalize)
    for model in models:
        table[model] = products[products["model"] == model]["power_kw"].to_numpy()
    return Section(
        "Products in each block",
        "The largest product in kW, each assembled alone. Only a firm one is sure to be delivered.",
        [_product_chart(name, table[table["Product"] == name][models], horizon) for name in PRODUCTS],
        table,
    )


def _product_chart(name: str, power_kw: pd.DataFrame, horizon: Horizon) -> Markup:
    lengths = [len(block) for block in reserve_blocks(horizon)]
    lines = [
        Layer(str(model), np.repeat(values.to_numpy(), lengths), colour)
        for (model, values), colour in zip(power_kw.items(), cycle(_COLOURS))
    ]
    return step_chart(name, "kW", horizon, horizon.steps, lines=lines)


def _replay(replay: pd.DataFrame) -> Section:
    offering = replay[replay["offers"] > 0]
    table = pd.DataFrame(
        {
            "Model": offering["model"],
            "Type": offering["type"],
            "Offers": offering["offers"],
            "Broken, %": 100 * offering["broken"] / offering["offers"],
            "Broken on the schedule, %": 100 * offering["broken_on_schedule"] / offering["offers"],
        }
    )
    shares = {
        f"{model}, {kind}": share for model, kind, _, share, _ in table.itertuples(index=False) if share
    }
    return Section(
        "Offers that break a limit",
        "Each offer is called alone and in full. It is broken if the device leaves a power or state limit, "
        "or can no longer reach a later target. flexoffer and dfo measure their offers against a baseline "
        "of their own, so the last column calls them on top of the spot schedule, as pool and run do.",
        [bar_chart("Broken offers", "%", shares, decimals=1)] if shares else [],
        table,
    )


def _metrics(metrics: pd.DataFrame, scenario: Scenario) -> Section:
    ids = [scenario.devices[row].id for row in shown_rows([device.type for device in scenario.devices])]
    shown = metrics[metrics["device"].isin(ids)]
    pos, neg = (shown[shown["direction"] == way].reset_index(drop=True) for way in ("pos", "neg"))
    table = pd.DataFrame({"Device": pos["device"], "Model": pos["model"]})
    for name, label in list(METRIC_LABELS.items())[2:]:
        table[label] = [f"{up:.4g} / {down:.4g}" for up, down in zip(pos[name], neg[name], strict=True)]
    rest = "" if len(ids) == len(scenario.devices) else f" These are {len(ids)} devices; metrics.csv has all."
    return Section(
        "The four figures",
        "As pos / neg: steps with flexibility, and the longest run, most energy and most power in one plan."
        + rest,
        table=table[pos["steps"] + neg["steps"] > 0].sort_values("Device", kind="stable"),
    )
