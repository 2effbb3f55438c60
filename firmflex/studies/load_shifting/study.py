"""Run a load-shifting study from its inputs to its results."""

import math
import os
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from firmflex.errors import Problem, refuse
from firmflex.studies.load_shifting.inputs import read_profile, read_segments, segment_problems
from firmflex.studies.load_shifting.results import results
from firmflex.studies.load_shifting.strategies import Profile, ShiftingTerms, plan_both
from firmflex.studies.load_shifting.supply import STEPS_PER_HOUR, Segment, Supply
from firmflex.studies.market.changes import changed
from firmflex.studies.market.rules import BiddingRules
from firmflex.studies.market.study import load_system
from firmflex.studies.market.system import System
from firmflex.studies.output import StudyResults

SIZES_MW = (10.0, 100.0, 1000.0, 10_000.0)
LEAST_MW, MOST_MW = 0.001, 1e6


def study_load_shifting(
    system: System | str | os.PathLike[str] | None = None,
    start: date | str | None = None,
    *,
    power_mw: float | Sequence[float] = SIZES_MW,
    terms: ShiftingTerms | None = None,
    segments: Sequence[Segment] | str | os.PathLike[str] | None = None,
    profile: str | os.PathLike[str] | None = None,
    rules: BiddingRules | None = None,
) -> StudyResults:
    """Plan a portfolio of each size under both strategies, against the merit order of a system.

    `system` and `start` are those of `study_market`; without them a generated example runs. `segments` and
    `profile` are CSV files. Of `rules`, only the plants' availability counts.
    """
    loaded, terms = load_system(system, start), terms or ShiftingTerms()
    if system is None:
        # The example is made short of plants, so that there is something to shed.
        loaded = changed(loaded, retire_mw={"natural gas": 4500})
        segments = _example_segments(loaded) if segments is None else segments
    if isinstance(segments, str | os.PathLike):
        segments = read_segments(Path(segments), loaded)
    sizes = sorted({float(size) for size in ([power_mw] if isinstance(power_mw, int | float) else power_mw)})
    problems = [*segment_problems(segments or (), loaded)]
    problems += [
        Problem("power_mw", f"it is {size:g}", f"Give sizes from {LEAST_MW:g} to {MOST_MW:,.0f} MW")
        for size in sizes or [math.nan]
        if not LEAST_MW <= size <= MOST_MW
    ]
    if loaded.step_count < STEPS_PER_HOUR:
        problems.append(Problem(loaded.title, "the series cover less than an hour", "Give longer ones"))
    refuse(problems)
    by_hour = Profile() if profile is None else read_profile(Path(profile), loaded)
    supply = Supply.of(loaded, segments or (), rules or BiddingRules())
    plans = {size: plan_both(supply, size, terms, by_hour) for size in sizes}
    return results(loaded, supply, segments or (), terms, plans)


def _example_segments(system: System) -> list[Segment]:
    return [Segment("smelters", 0.02 * system.load_mw, 250.0), Segment("mills", 0.05 * system.load_mw, 800.0)]
