"""The runs that a job may choose from, after Barth et al. (2018): a start, and a mode."""

import math
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.kinds import Device
from firmflex.devices.rules import RunningRules
from firmflex.errors import InputError, Problem
from firmflex.sites.description import place_of
from firmflex.sites.site import Runs
from firmflex.timeline import STEP_HOURS, STEP_MINUTES, Horizon

MOST_CELLS = 20_000_000


def job_runs(jobs: Sequence[Device], horizon: Horizon) -> dict[str, Runs]:
    """The runs of one site's jobs. A job that cannot meet its deadline raises an `InputError`."""
    by_id, runs = {job.id: job for job in jobs}, dict[str, Runs]()
    before = {job.id: (job.running or RunningRules()).after for job in jobs}
    for job in jobs:
        if unknown := [name for name in before[job.id] if name not in by_id]:
            cause = f"after names {unknown[0]!r}, which is no job of the same site"
            raise InputError(Problem(place_of("device", job), cause, "Correct it, or give both one site"))
    try:
        for name in TopologicalSorter(before).static_order():
            runs[name] = _runs(by_id[name], runs, horizon)
    except CycleError as error:
        circle = error.args[1]
        cause = f"the jobs {', '.join(map(repr, circle[1:]))} wait for each other"
        raise InputError(Problem(place_of("device", by_id[circle[0]]), cause, "Remove one after")) from None
    return runs


def _profile_kw(job: Device, rules: RunningRules, mode: tuple[float, float]) -> FloatArray:
    """The ramp-up steps, then the run, whose last step may be used in part."""
    steps = min(float(job.values["minutes"]) * mode[1] / STEP_MINUTES, MOST_CELLS)
    run = (steps - np.arange(math.ceil(steps - 1e-9))).clip(0, 1)
    return np.asarray(-float(job.values["power_kw"]) * mode[0] * np.concatenate([rules.ramp_up, run]))


def _runs(job: Device, earlier: Mapping[str, Runs], horizon: Horizon) -> Runs:
    rules, steps = job.running or RunningRules(), horizon.steps
    gap = math.ceil(float(job.values.get("gap_minutes", 0)) / STEP_MINUTES)
    released = 0 if rules.earliest is None else rules.earliest - steps.start
    first = max([0, released, *(int(earlier[name].stop.min()) + gap for name in rules.after)])
    due = len(steps) if rules.deadline is None else min(rules.deadline - steps.start, len(steps))
    profiles = [_profile_kw(job, rules, mode) for mode in rules.modes]
    options = [(start, one) for one in profiles for start in range(first, due - len(one) + 1)]
    if not options:
        times = (horizon.local(steps.start + column).isoformat(timespec="minutes") for column in (first, due))
        needed = min(map(len, profiles)) * STEP_MINUTES
        cause = "the job cannot start before {} and must end by {}".format(*times)
        remedy = "Move earliest or deadline, within the scenario's days, or shorten it or the jobs before it"
        raise InputError(Problem(place_of("device", job), f"{cause}, but takes {needed} minutes", remedy))
    if len(options) * len(steps) > MOST_CELLS:
        cause = f"the job has {len(options):,} runs to choose from, too many for so many days"
        raise InputError(
            Problem(place_of("device", job), cause, "Bring earliest and deadline closer together")
        )
    options.sort(key=lambda option: option[0])
    power_kw, loss = np.zeros((len(options), len(steps))), float(job.values.get("waiting_loss_per_hour", 0))
    for row, (start, profile) in enumerate(options):
        power_kw[row, start : start + len(profile)] = profile * (1 + loss * (start - released) * STEP_HOURS)
    starts, stops = np.array([(start, start + len(profile)) for start, profile in options]).T
    return Runs(power_kw, starts, stops, rules.after, gap)
