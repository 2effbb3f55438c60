"""Flexibility models side by side: their figures, products, time, and offers that cannot be kept."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from firmflex.aggregation.assemble import Method
from firmflex.devices.fleet import build_fleet
from firmflex.errors import InputError, Problem
from firmflex.files.scenario import load_scenario
from firmflex.flexibility.models.choice import MODELS, Choice
from firmflex.flexibility.models.group import ModelGroup
from firmflex.flexibility.models.plans import Plans
from firmflex.flexibility.models.replay import breaks_a_limit, with_viable_band
from firmflex.market.products import Product
from firmflex.pooling import largest_kw, model_group, site_groups, spot_outlook
from firmflex.scenario import Scenario
from firmflex.sites.beside import Beside
from firmflex.sites.group import SiteGroup
from firmflex.studies import site_offers
from firmflex.studies.compare_page import PRODUCTS, sections
from firmflex.studies.output import Headline, local_times
from firmflex.studies.plan_tables import ModelResults, metrics_table, product_windows, reserve_blocks

COUNTS = ["offers", "broken", "broken_on_schedule"]


@dataclass(frozen=True, slots=True)
class _Trial:
    """One model's rows of each table."""

    tables: dict[str, pd.DataFrame]
    warnings: list[str]


def compare(
    scenario: Scenario | str | os.PathLike[str],
    models: Sequence[str] | None = None,
    *,
    method: str = "optimal",
    progress: Callable[[int, int], None] | None = None,
) -> ModelResults:
    """Describe, pool and replay the same spot-optimal schedules under each model, by default under all five.

    An entry of `models` may be a mix by device type. The tables are `comparison`, `metrics`, `products` and
    `replay`.
    """
    names = [models] if isinstance(models, str) else models or MODELS
    choices = {str(choice): choice for choice in map(Choice.parse, names)}
    if method not in list(Method):
        raise InputError(Problem("method", f"{method!r} is unknown", f"Choose from {', '.join(Method)}"))
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(os.fspath(scenario))
    devices, sites, scenario = len(scenario.devices), site_groups(scenario), scenario.without_sites()
    _warm_up(scenario, Method(method))
    trials = []
    for choice in choices.values():
        trials.append(_try(scenario, sites, choice, Method(method)))
        if progress:
            progress(len(trials), len(choices))
    tables = {
        name: pd.concat([trial.tables[name] for trial in trials], ignore_index=True)
        for name in trials[0].tables
    }
    overview = tables["comparison"].set_index("model")
    return ModelResults(
        study="compare",
        title=f"{scenario.title}: flexibility models side by side",
        tables=tables,
        figures={"method": method, "devices": devices, "models": overview.to_dict("index")},
        headlines=[
            Headline(str(model), 100 * share, "% of offers break a limit", 1)
            for model, share in overview["broken_share"].dropna().items()
        ],
        sections=sections(tables, scenario),
        warnings=list(dict.fromkeys(warning for trial in trials for warning in trial.warnings)),
    )


def _warm_up(scenario: Scenario, method: Method) -> None:
    """Load the compiled loops, so that the first model's time does not include that."""
    one_of_each = {device.type: device for device in scenario.devices}
    small = replace(scenario, devices=list(one_of_each.values()))
    group = model_group(small, build_fleet(small.devices, small.series, small.horizon), Choice())
    largest_kw(small, group, Product("afrr_neg", small.horizon.steps[48:49]), method)


def _try(scenario: Scenario, sites: Sequence[SiteGroup], choice: Choice, method: Method) -> _Trial:
    horizon, types = scenario.horizon, [device.type for device in scenario.devices]
    fleet = build_fleet(scenario.devices, scenario.series, horizon)
    group = model_group(scenario, fleet, choice)
    began_s = time.process_time()
    plans = group.plans(product_windows(horizon))
    described_s = time.process_time()
    products = _products(scenario, Beside(group, sites), method)
    pooled_s = time.process_time()
    replay = _replay(group, plans, types)
    if sites and choice == Choice():
        replay.loc[len(replay)] = {"type": "site", **_site_counts(scenario, sites)}
    totals = {name: int(replay[name].sum()) for name in COUNTS}
    formed = products[products["power_kw"] > 0]["product"]
    overview = {
        "firm": choice.firm(types),
        "offers": totals["offers"],
        "broken_share": totals["broken"] / (totals["offers"] or np.nan),
        "broken_on_schedule_share": totals["broken_on_schedule"] / (totals["offers"] or np.nan),
        **{f"{name}_blocks": int((formed == name).sum()) for name in PRODUCTS},
        "plans_cpu_s": described_s - began_s,
        "products_cpu_s": pooled_s - described_s,
    }
    tables = {
        "comparison": pd.DataFrame([overview]),
        "metrics": metrics_table(fleet.ids, plans),
        "products": products,
        "replay": replay,
    }
    for table in tables.values():
        table.insert(0, "model", str(choice))
    return _Trial(
        tables,
        [*choice.left_out(types), *fleet.warnings, *(text for site in sites for text in site.plan.warnings)],
    )


def _products(scenario: Scenario, group: Beside, method: Method) -> pd.DataFrame:
    """Each product is assembled alone, from devices that hold nothing else."""
    products = [Product(name, block) for name in PRODUCTS for block in reserve_blocks(scenario.horizon)]
    timezone = scenario.horizon.timezone
    return pd.DataFrame(
        {
            "product": [product.name for product in products],
            "start": local_times([product.steps.start for product in products], timezone),
            "end": local_times([product.steps.stop for product in products], timezone),
            "power_kw": [largest_kw(scenario, group, product, method) for product in products],
        }
    )


def _site_counts(scenario: Scenario, sites: Sequence[SiteGroup]) -> dict[str, int]:
    """Each replay plays the whole horizon, so only the offers for reserve blocks are tried."""
    outlook, blocks = spot_outlook(scenario), reserve_blocks(scenario.horizon)
    broken = [
        site_offers.breaks_a_limit(site.plan, plan, outlook)
        for site in sites
        for plan in site_offers.site_plans(site, blocks, outlook)
    ]
    return dict(zip(COUNTS, (len(broken), sum(broken), sum(broken)), strict=True))


def _replay(group: ModelGroup, plans: Sequence[Plans], types: Sequence[str]) -> pd.DataFrame:
    limits, counts = with_viable_band(group.stores), []
    for row, (device, own) in enumerate(zip(group.devices, plans, strict=True)):
        store = limits.rows(slice(row, row + 1))
        broken = [
            breaks_a_limit(store, device.schedule_kw, own, baseline).sum() for baseline in (True, False)
        ]
        counts.append([len(own), *broken])
    return pd.DataFrame(counts, columns=COUNTS).assign(type=types).groupby("type", as_index=False).sum()
