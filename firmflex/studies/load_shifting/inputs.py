"""Read a study's shedding segments and its portfolio's profile. Both have a row for each quarter hour."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from firmflex.errors import Problem, refuse
from firmflex.files.columns import INDEX_KEYS, Columns
from firmflex.files.numbers import parse_typed
from firmflex.studies.load_shifting.strategies import Profile
from firmflex.studies.load_shifting.supply import STEPS_PER_HOUR, Segment, hourly
from firmflex.studies.market.rules import PRICE_CAP, TINY_MW
from firmflex.studies.market.system import System

_PROFILE_LIMITS = {"up_share": (0, 1), "down_share": (0, 1), "levy_eur_per_mwh": (-PRICE_CAP, PRICE_CAP)}


def read_segments(path: Path, system: System) -> list[Segment]:
    """A column of MW for each segment, headed by its name and its value of lost load, as in `steel@400`."""
    problems: list[Problem] = []
    file, segments = _covering(path, system, problems), []
    for label, load_mw in file.series().items():
        name, _, text = label.rpartition("@")
        if not name.strip() or (value := parse_typed(text.strip(), "eur")) is None:
            cause = f"the column {label!r} does not give a name and a value of lost load"
            problems.append(Problem(file.table.header_place, cause, "Head it as in steel@400, in EUR/MWh"))
        else:
            segments.append(Segment(name.strip(), load_mw[: system.step_count], value))
    refuse(problems)
    return segments


def segment_problems(segments: Sequence[Segment], system: System) -> Iterator[Problem]:
    names = [segment.name for segment in segments]
    for segment in segments:
        place, load_mw = f"segment {segment.name!r}", segment.load_mw
        if names.count(segment.name) > 1 or not segment.name[:1].isalnum():
            yield Problem(
                place, "the name is not usable", "Give each its own, starting with a letter or digit"
            )
        if not 0 <= segment.lost_load_eur_per_mwh <= PRICE_CAP:
            cause = f"the value of lost load is {segment.lost_load_eur_per_mwh:g}"
            yield Problem(place, cause, f"Give 0 to {PRICE_CAP:g} EUR/MWh")
        if load_mw.shape != system.load_mw.shape or not (load_mw >= 0).all():
            yield Problem(
                place, "its load does not fit the system", "Give 0 MW or more for each quarter hour"
            )
            return
    for row in np.flatnonzero(sum(segment.load_mw for segment in segments) > system.load_mw + TINY_MW)[:1]:
        cause = f"they exceed the whole load at {system.horizon.local(system.steps[row]):%Y-%m-%d %H:%M}"
        yield Problem("segments", cause, "Give them in MW, as parts of the load")


def read_profile(path: Path, system: System) -> Profile:
    problems: list[Problem] = []
    file, columns = _covering(path, system, problems), {}
    problems += file.table.unknown([*INDEX_KEYS, *_PROFILE_LIMITS])
    for name, (least, most) in _PROFILE_LIMITS.items():
        if name in file.table.columns:
            values = file.numbers(name, least)
            file.reject(values > most, f"{name} is above {most:g}", "Lower it")
            columns[name] = hourly(values, system.step_count // STEPS_PER_HOUR)
    refuse(problems)
    return Profile(**columns)


def _covering(path: Path, system: System, problems: list[Problem]) -> Columns:
    file = Columns(path, [], problems)
    if len(file.table) < system.step_count:
        cause = f"it has {len(file.table):,} rows, but the system has {system.step_count:,} quarter hours"
        problems.append(Problem(path.name, cause, "Give a row for each"))
    refuse([*problems, *file.uneven_rows()])
    return file
