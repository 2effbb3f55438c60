"""The double-stroke test that a grid operator asks of a new provider, run on simulated devices."""

import math
from dataclasses import dataclass
from datetime import datetime, time

import numpy as np
import pandas as pd

from firmflex.aggregation.assemble import Method
from firmflex.arrays import FloatArray
from firmflex.connectors.simulated import SimulatedDevices
from firmflex.devices.connector import Swings
from firmflex.devices.fleet import build_fleet
from firmflex.errors import InputError, Problem, refuse
from firmflex.market.products import PRODUCT_KINDS, Product
from firmflex.pooling import choose_product, pool_product
from firmflex.scenario import Scenario
from firmflex.studies.output import Headline, Section, StudyResults
from firmflex.timeline import STEP_MINUTES, STEP_SECONDS
from firmflex.web import charts
from firmflex.web.line_chart import line_chart

FULL_ACTIVATION_SECONDS = {"fcr": 30, "afrr": 300, "mfrr": 750}
# A quarter hour for each phase. A symmetric product makes its two strokes once in each direction.
_ONE_WAY, _BOTH_WAYS = (0, 1, 0, 1, 0), (0, 1, 0, 1, 0, -1, 0, -1, 0)


@dataclass(frozen=True, slots=True)
class Trial:
    """`response_seconds` is the devices' time constant. `tolerance` is a share of the tested power."""

    product: str
    start: str | time | datetime
    power_kw: float | None = None
    response_seconds: float = 5.0
    tolerance: float = 0.05
    full_activation_seconds: int | None = None

    @property
    def allowed_seconds(self) -> int:
        given = self.full_activation_seconds
        return FULL_ACTIVATION_SECONDS[self.product.partition("_")[0]] if given is None else given


def prequalify(scenario: Scenario, trial: Trial) -> StudyResults:
    """Reserve the pool's largest firm product, or one of the trial's size, and call it in full twice."""
    _check(trial)
    phases = np.array(_BOTH_WAYS if trial.product == "fcr" else _ONE_WAY, dtype=float)
    product = choose_product(scenario.horizon, trial.product, trial.start, len(phases) * STEP_MINUTES)
    pooled = pool_product(scenario, product, trial.power_kw, Method.OPTIMAL)
    if not (power_kw := sum(bid.awarded_kw for bid in pooled.bids)):
        raise InputError(
            Problem("start", f"the pool has no {trial.product} to test then", "Try another time")
        )
    sign, columns = product.kind.direction.sign, scenario.horizon.columns(product.steps)
    called_kw = np.repeat(sign * phases * power_kw, STEP_SECONDS)
    error_kw = _errors_kw(
        scenario, product, pooled.schedule_kw, sign * pooled.reserved_kw[product.name], phases, trial
    )
    working_kw = np.repeat(pooled.schedule_kw[:, columns].sum(axis=0), STEP_SECONDS)
    seconds = product.steps.start * STEP_SECONDS + np.arange(len(error_kw))
    times = pd.to_datetime(seconds, unit="s", utc=True).tz_convert(scenario.horizon.timezone)
    course = pd.DataFrame(
        {
            "time": times,
            "working_point_kw": working_kw,
            "setpoint_kw": called_kw,
            "delivered_kw": called_kw + error_kw,
            "power_kw": working_kw + called_kw + error_kw,
        }
    )
    return _results(trial, power_kw, course, _judged(course, power_kw, trial), list(pooled.warnings))


def _check(trial: Trial) -> None:
    reserves = [name for name, kind in PRODUCT_KINDS.items() if kind.reserve]
    if trial.product not in reserves:
        raise InputError(
            Problem("product", f"{trial.product!r} is no reserve", f"Choose from {', '.join(reserves)}")
        )
    refuse(
        Problem(name, f"it is {value:g}", f"Give a number from 0 to below {most:g}")
        for name, value, most in (
            ("response_seconds", trial.response_seconds, math.inf),
            ("tolerance", trial.tolerance, 1),
            ("full_activation_seconds", trial.allowed_seconds, STEP_SECONDS),
        )
        if not 0 <= value < most
    )


def _errors_kw(
    scenario: Scenario,
    product: Product,
    schedule_kw: FloatArray,
    reserved_kw: FloatArray,
    phases: FloatArray,
    trial: Trial,
) -> FloatArray:
    """The pool's power less its working point and setpoint, in each second of the test."""
    first = scenario.horizon.steps.start
    stores = build_fleet(scenario.devices, scenario.series, scenario.horizon).stores
    devices = SimulatedDevices(stores, first, response_seconds=trial.response_seconds)
    for step in range(first, product.steps.start):
        devices.apply(step, schedule_kw[:, step - first].copy())
        devices.read(step + 1)
    errors = []
    for step, share in zip(product.steps, phases, strict=True):
        swings = Swings(reserved_kw[None, :, step - first].copy(), np.full((1, STEP_SECONDS), share))
        devices.follow(step, schedule_kw[:, step - first].copy(), swings)
        following = devices.read(step + 1).following
        assert following is not None
        errors.append(following.error_kw)
    return np.concatenate(errors)


def _judged(course: pd.DataFrame, power_kw: float, trial: Trial) -> pd.DataFrame:
    """For each phase: when the power entered the tolerance band for good, and its worst error once due."""
    error_kw = np.abs((course.delivered_kw - course.setpoint_kw).to_numpy()).reshape(-1, STEP_SECONDS)
    outside = error_kw > trial.tolerance * power_kw + 1e-6
    settled = (outside * np.arange(1, STEP_SECONDS + 1)).max(axis=1)
    phases = course.iloc[::STEP_SECONDS].reset_index(drop=True)[["time", "setpoint_kw"]]
    return phases.assign(
        seconds_to_reach=settled,
        largest_error_kw=error_kw[:, trial.allowed_seconds :].max(axis=1),
        passed=settled <= trial.allowed_seconds,
    )


def _results(
    trial: Trial, power_kw: float, course: pd.DataFrame, phases: pd.DataFrame, warnings: list[str]
) -> StudyResults:
    passed, slowest = bool(phases.passed.all()), int(phases.seconds_to_reach.max())
    lines = [
        charts.Layer("Setpoint", course.setpoint_kw.to_numpy(), charts.BLACK),
        charts.Layer("Delivered", course.delivered_kw.to_numpy(), charts.BLUE),
    ]
    chart = line_chart("Power beyond the working point", "kW", "Minutes", np.arange(len(course)) / 60, lines)
    text = (
        f"After each change the pool must be within {trial.tolerance:.0%} of the tested power in "
        f"{trial.allowed_seconds} s, and stay there. The devices are simulated with a time constant of "
        f"{trial.response_seconds:g} s. This is a rehearsal: a grid operator accepts only measurements."
    )
    return StudyResults(
        "prequalification",
        f"Simulated double-stroke test of {trial.product}: {'passed' if passed else 'failed'}",
        {"course": course, "phases": phases},
        {"product": trial.product, "power_kw": power_kw, "passed": passed, "seconds_to_reach": slowest},
        [
            Headline("Tested power", power_kw, "kW", 1),
            Headline("Slowest change", slowest, "s", 0),
            Headline("Allowed", trial.allowed_seconds, "s", 0),
        ],
        [Section("The strokes", text, [chart], phases)],
        warnings,
    )
