"""Plans as tables and plots, for `flex` and `compare`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from firmflex.arrays import FloatArray
from firmflex.files.results_folder import publish
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.models.plans import Metrics, Plans
from firmflex.market.calendar import blocks
from firmflex.studies.output import Headline, Section, StudyResults, _cell, _csv, local_times
from firmflex.timeline import STEP_HOURS, Horizon
from firmflex.web import charts
from firmflex.web.charts import Layer, step_chart
from firmflex.web.pages import templates

DIRECTIONS = (Direction.POS, Direction.NEG)
MOST_DEVICES_SHOWN = 12
METRIC_LABELS = {
    "device": "Device",
    "direction": "Direction",
    "steps": "Steps",
    "longest_steps": "Longest run",
    "max_energy_kwh": "Most kWh",
    "max_power_kw": "Most kW",
}
_SAME_KW = 1e-9


class ModelResults(StudyResults):
    """What `flex` or `compare` found: `tables` by name, a `summary`, and `write(folder)`."""

    @property
    def summary(self) -> dict[str, Any]:
        return {key: value for key, value in super().summary.items() if key != "study"} | {"kind": self.study}

    def files(self) -> dict[str, list[str]]:
        """Each file but the summary, as pieces of text."""
        tables = {f"{name}.csv": [_csv(_with_text_times(table))] for name, table in self.tables.items()}
        return {
            **tables,
            "report.html": [templates().get_template("study.html").render(results=self, cell=_cell)],
        }

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Replace the earlier results in a folder, whole or not at all, and leave its other files alone."""
        publish(Path(folder), self.files(), self.summary)


def _with_text_times(table: pd.DataFrame) -> pd.DataFrame:
    """A fleet's tables repeat a few times very often, so each is spelled only once."""
    spelled = {}
    for name in table.select_dtypes("datetimetz"):
        codes, times = pd.factorize(table[name])
        spelled[str(name)] = np.array([time.isoformat() for time in times], dtype=object)[codes]
    return table.assign(**spelled)


def reserve_blocks(horizon: Horizon) -> list[range]:
    return [block for day in horizon.days for block in blocks(horizon, day)]


def product_windows(horizon: Horizon) -> list[range]:
    """Every quarter hour, hour and reserve block."""
    steps = horizon.steps
    lengths = (1, round(1 / STEP_HOURS))
    short = [steps[first : first + length] for length in lengths for first in range(0, len(steps), length)]
    return short + reserve_blocks(horizon)


def metrics_table(ids: Sequence[str], plans: Sequence[Plans]) -> pd.DataFrame:
    rows = [
        (device, direction.value, *own.metrics(direction))
        for device, own in zip(ids, plans, strict=True)
        for direction in DIRECTIONS
    ]
    return pd.DataFrame(rows, columns=["device", "direction", *Metrics._fields])


def plans_table(ids: Sequence[str], plans: Sequence[Plans], horizon: Horizon) -> pd.DataFrame:
    """A row for each stretch of a plan in which its power stays the same."""
    parts = [np.empty((7, 0)), *(_stretches(row, own) for row, own in enumerate(plans) if len(own))]
    row, plan, sign, first, last, power_kw, price = np.concatenate(parts, axis=1)
    return pd.DataFrame(
        {
            "device": np.array(ids, dtype=object)[row.astype(int)],
            "plan": plan.astype(int),
            "direction": np.where(sign > 0, Direction.POS.value, Direction.NEG.value),
            "start": local_times((first + horizon.steps.start).tolist(), horizon.timezone),
            "end": local_times((last + 1 + horizon.steps.start).tolist(), horizon.timezone),
            "power_kw": power_kw,
            "price_eur_per_mwh": price,
        }
    )


def _stretches(row: int, plans: Plans) -> FloatArray:
    changes = (np.diff(plans.owner) != 0) | (np.diff(plans.column) != 1)
    changes |= abs(np.diff(plans.power_kw)) > _SAME_KW
    first, last = np.append(True, changes), np.append(changes, True)
    plan = plans.owner[first]
    place = (np.full(len(plan), row), plan, plans.sign[plan], plans.column[first], plans.column[last])
    return np.array([*place, plans.power_kw[first], plans.price_eur_per_mwh[plan]], dtype=float)


def plan_headlines(plans: Sequence[Plans]) -> list[Headline]:
    return [
        Headline("Devices", len(plans), decimals=0),
        Headline("Devices with a plan", sum(map(bool, plans)), decimals=0),
        Headline("Plans", sum(map(len, plans)), decimals=0),
    ]


def shown_rows(types: Sequence[str]) -> list[int]:
    """All devices of a small fleet. Of a large one, the first few of each type."""
    rank = pd.Series(types).groupby(np.array(types)).cumcount().to_numpy()
    return sorted(np.argsort(rank, kind="stable")[: max(MOST_DEVICES_SHOWN, len(set(types)))].tolist())


def reach_chart(title: str, plans: Sequence[Plans], schedule_kw: FloatArray, horizon: Horizon) -> Markup:
    """The summed schedule, between the furthest that each device's plans go from it."""
    count = len(horizon.steps)
    up_kw, down_kw = (np.sum([own.most_kw(way, count) for own in plans], axis=0) for way in DIRECTIONS)
    lines = [
        Layer("Most pos", up_kw, charts.BLUE),
        Layer("Most neg", -down_kw, charts.VERMILION),
    ]
    return step_chart(
        title, "kW", horizon, horizon.steps, [Layer("Schedule", schedule_kw, charts.GREY)], lines
    )


def _largest_chart(title: str, plans: Plans, horizon: Horizon) -> Markup:
    whole = slice(0, len(horizon.steps))
    lines = [
        Layer(f"Largest {way} plan", way.sign * plans.best(way, whole)[0], colour)
        for way, colour in zip(DIRECTIONS, (charts.BLUE, charts.VERMILION), strict=True)
    ]
    return step_chart(title, "kW", horizon, horizon.steps, lines=lines)


def plan_sections(
    ids: Sequence[str],
    types: Sequence[str],
    plans: Sequence[Plans],
    schedule_kw: FloatArray,
    metrics: pd.DataFrame,
    horizon: Horizon,
) -> list[Section]:
    shown = shown_rows(types)
    rest = "" if len(shown) == len(ids) else f" These are {len(shown)} of {len(ids):,} devices."
    figures = metrics[metrics["device"].isin([ids[row] for row in shown])].rename(columns=METRIC_LABELS)
    plots = []
    for row in shown:
        plots.append(reach_chart(f"{ids[row]}: all plans", [plans[row]], schedule_kw[row], horizon))
        plots.append(_largest_chart(f"{ids[row]}: the plans with the most energy", plans[row], horizon))
    return [
        Section(
            "The four figures",
            "Steps with any flexibility, and the longest run, most energy and most power in one plan." + rest,
            table=figures,
        ),
        Section(
            "All devices",
            "The lines show the most that any plan adds to or takes from the feed-in of a step. A device's "
            "plans are alternatives, so it cannot follow a line for long.",
            [reach_chart("Sum of all devices", plans, schedule_kw.sum(axis=0), horizon)],
        ),
        Section("Each device", rest.strip(), plots),
    ]
