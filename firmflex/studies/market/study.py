"""Run a market study from its inputs to its results."""

import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path

from firmflex.errors import InputError, Problem
from firmflex.files.scenario import load_scenario
from firmflex.scenario import Scenario
from firmflex.studies.market.cast import cast, forward_curve
from firmflex.studies.market.changes import changed
from firmflex.studies.market.comparison import read_real_prices
from firmflex.studies.market.example import FIRST_DAY, example_system
from firmflex.studies.market.folder import read_system
from firmflex.studies.market.pool import Pool, pool_columns
from firmflex.studies.market.results import results
from firmflex.studies.market.rules import BiddingRules
from firmflex.studies.market.session import Progress, Session, play_in_process
from firmflex.studies.market.system import System
from firmflex.studies.output import StudyResults

PathLike = str | os.PathLike[str]
YEARS = range(1900, 2200)


def study_market(
    system: System | PathLike | None = None,
    start: date | str | None = None,
    *,
    heat: PathLike | None = None,
    reserve: PathLike | None = None,
    retire_mw: Mapping[str, float] | None = None,
    add_mw: Mapping[str, float] | None = None,
    wind_and_solar: float = 1.0,
    pool: Scenario | PathLike | None = None,
    pool_copies: float = 1.0,
    compare: PathLike | None = None,
    rules: BiddingRules | None = None,
    agents: bool = False,
    broker: str | None = None,
    progress: Progress | None = None,
) -> StudyResults:
    """Let a system's plants and stores bid for as long as its series go.

    `system` is a folder whose series begin at local midnight of `start`; without one a generated week runs.
    `retire_mw` and `add_mw` go by fuel. The devices of `pool` join the spot market `pool_copies` times over.
    `compare` is a file of real prices, which only the results see. With `agents` or a `broker`, each owner
    is an agent that bids over MQTT.
    """
    rules, agents = rules or BiddingRules(), agents or broker is not None
    scenario = pool if pool is None or isinstance(pool, Scenario) else load_scenario(os.fspath(pool))
    if system is None and start is None and scenario:
        start = scenario.horizon.first_day
    loaded = changed(load_system(system, start, heat, reserve), retire_mw, add_mw, wind_and_solar)
    loaded = replace(loaded, plants=loaded.plants.by_owner(), storages=loaded.storages.by_owner())
    real = None if compare is None else read_real_prices(Path(compare), loaded)
    if scenario is None and pool_copies != 1:
        raise InputError(Problem("pool_copies", "there is no pool to copy", "Give a scenario as the pool"))
    columns = pool_columns(scenario, pool_copies, loaded) if scenario else slice(0)

    curve = forward_curve(loaded, rules, _half(progress, 0))
    members = cast(loaded, rules, curve, by_owner=agents)
    if scenario:
        members.participants.append(joined := Pool(scenario, pool_copies, columns, curve))
        loaded = replace(loaded, warnings=[*loaded.warnings, *joined.warnings])
    session = Session(loaded, rules, len(members.participants), members.thermal)
    asking = session.play(_half(progress, 1))
    if agents:
        # Importing mango takes half a second.
        from firmflex.studies.market.agents import play_over_mqtt

        play_over_mqtt(asking, members.participants, broker)
    else:
        play_in_process(asking, members.participants)
    return results(loaded, curve, session.records, real, with_pool=scenario is not None)


def load_system(
    system: System | PathLike | None,
    start: date | str | None,
    heat: PathLike | None = None,
    reserve: PathLike | None = None,
) -> System:
    first_day = None if start is None else _day(start)
    if isinstance(system, str | os.PathLike):
        if first_day is None:
            cause = "the folder's series do not say when they begin"
            raise InputError(Problem("start", cause, "Give their first day, such as 2019-01-01"))
        heat_file, reserve_file = (None if path is None else Path(path) for path in (heat, reserve))
        return read_system(Path(system), first_day, heat_file, reserve_file)
    if heat is not None or reserve is not None:
        raise InputError(
            Problem("heat, reserve", "these files belong to a folder", "Give the system's folder")
        )
    if system is None:
        return example_system(first_day or FIRST_DAY)
    return replace(system, first_day=first_day or system.first_day)


def _day(start: date | str) -> date:
    try:
        day = date.fromisoformat(start.strip()) if isinstance(start, str) else start
    except ValueError:
        day = date.min
    if day.year not in YEARS:
        remedy = f"Give year-month-day from {YEARS[0]} to {YEARS[-1]}, such as 2019-01-01"
        raise InputError(Problem("start", f"{str(start)!r} is not a day that a study can start on", remedy))
    return date(day.year, day.month, day.day)


def _half(progress: Progress | None, number: int) -> Progress | None:
    return progress and (lambda done, total: progress(number * total + done, 2 * total))
