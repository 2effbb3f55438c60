"""Backtest scenarios against their yardsticks."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

from firmflex.devices.fleet import build_fleet
from firmflex.devices.registry import device_types
from firmflex.errors import Problem, refuse
from firmflex.files.scenario import load_scenario
from firmflex.protocols.agenda import Progress
from firmflex.scenario import Scenario
from firmflex.studies.backtest.central import pyomo_interface
from firmflex.studies.backtest.checks import scenario_problems
from firmflex.studies.backtest.jobs import run_jobs
from firmflex.studies.backtest.playing import play_no_control, play_pool
from firmflex.studies.backtest.report import backtest_results
from firmflex.studies.backtest.sample import compare_day, sampled_days
from firmflex.studies.backtest.tables import NO_CONTROL, POOL, SPOT_ONLY, Case
from firmflex.studies.backtest.windows import apart, part_of, start_key
from firmflex.studies.output import StudyResults
from firmflex.timeline import Horizon

Given = Scenario | str | os.PathLike[str]


def backtest(
    scenarios: Given | Sequence[Given],
    *,
    periods: Sequence[tuple[date, date]] = (),
    window_days: int = 7,
    optimum_days: int = 2,
    optimum_devices: int = 50,
    time_limit_s: float = 60.0,
    workers: int = 1,
    dask: str | None = None,
    progress: Progress | None = None,
) -> StudyResults:
    """Play each scenario's days, or each of the `periods` (first and last day) on its own.

    The central optimum is solved for `optimum_days` days of each, on `optimum_devices` devices. The runs go
    to `workers` processes, or to the Dask scheduler at the address `dask`.
    """
    least = {"window_days": (window_days, 1), "optimum_days": (optimum_days, 0)}
    least |= {"optimum_devices": (optimum_devices, 1), "workers": (workers, 1)}
    refuse(_option_problems(least, time_limit_s))
    if optimum_days:
        pyomo_interface()
    cases = _cases([scenarios] if isinstance(scenarios, Scenario | str | os.PathLike) else scenarios, periods)
    # The longest runs go first, so that no worker is left with one at the end.
    jobs: dict[tuple[str, object], Callable[[], Any]] = {}
    for name, case in cases.items():
        jobs[name, POOL] = partial(play_pool, case, window_days)
    for name, case in cases.items():
        jobs[name, SPOT_ONLY] = partial(play_pool, replace(case, markets={}), window_days)
        for day in sampled_days(case, optimum_days, optimum_devices):
            jobs[name, day.horizon.first_day] = partial(compare_day, day, time_limit_s)
        jobs[name, NO_CONTROL] = partial(play_no_control, case, window_days)
    found = dict(zip(jobs, run_jobs(list(jobs.values()), workers, dask, progress), strict=True))
    played = [
        Case(
            name,
            case,
            {strategy: found[name, strategy] for strategy in (NO_CONTROL, SPOT_ONLY, POOL)},
            [found[name, day] for day in case.horizon.days if (name, day) in found],
        )
        for name, case in cases.items()
    ]
    return backtest_results(played, window_days)


def _option_problems(least: dict[str, tuple[int, int]], time_limit_s: float) -> Iterator[Problem]:
    for name, (value, smallest) in least.items():
        if not isinstance(value, int) or value < smallest:
            yield Problem(name, f"it is {value!r}", f"Give a whole number of at least {smallest}")
    if not time_limit_s >= 0:
        yield Problem("time_limit_s", f"it is {time_limit_s}", "Give 0 or more seconds")


def _cases(given: Sequence[Given], periods: Sequence[tuple[date, date]]) -> dict[str, Scenario]:
    """Each scenario or period under a name of its own."""
    refuse([] if given else [Problem("scenarios", "there are none", "Give at least one")])
    cases: dict[str, Scenario] = {}
    seen: Counter[str] = Counter()
    for one in given:
        scenario = one if isinstance(one, Scenario) else load_scenario(os.fspath(one))
        refuse(scenario_problems(scenario))
        refuse([*_period_problems(scenario, periods), *_type_problems(scenario)])
        seen[scenario.title] += 1
        name = scenario.title + (f" ({seen[scenario.title]})" if seen[scenario.title] > 1 else "")
        for first, last in periods:
            days = Horizon(first, (last - first).days + 1, scenario.horizon.timezone)
            cases[f"{name}, {first} to {last}"] = apart(scenario, days)
        if not periods:
            cases[name] = scenario
    return cases


def _period_problems(scenario: Scenario, periods: Sequence[tuple[date, date]]) -> Iterator[Problem]:
    days = scenario.horizon.days
    for first, last in periods:
        if last < first:
            yield Problem(f"period {first} to {last}", "it ends before it begins", "Swap the dates")
        elif first < days[0] or last > days[-1]:
            cause = f"{scenario.title} runs only from {days[0]} to {days[-1]}"
            yield Problem(f"period {first} to {last}", cause, "Choose other days, or lengthen the scenario")


def _type_problems(scenario: Scenario) -> Iterator[Problem]:
    """A type from another package may have a state that no window could hand to the next."""
    day = part_of(scenario, replace(scenario.horizon, day_count=1))
    for name, device in {device.type: device for device in day.devices}.items():
        kind, stores = device_types()[name], build_fleet([device], day.series, day.horizon).stores
        carried = "capacity_kwh" in device.values if kind.has_sessions else start_key(kind)
        if not carried and (stores.per_kw_drawn + stores.per_kw_fed).any():
            cause = f"the state of type {name} cannot be carried from day to day"
            yield Problem(scenario.title, cause, "Let the type take its start as soc or room_c")
