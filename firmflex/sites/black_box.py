"""A device known only by example schedules, after Bremer's support-vector decoder (2015).

Support vector data description finds the smallest sphere around the examples in a Gaussian kernel's feature
space. The decoder pulls a wished schedule onto that sphere, and finds a schedule that maps near there. The
result is likely to be feasible, but only the device's own check can say so.
"""

from collections.abc import Callable
from importlib.metadata import entry_points

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.kinds import Device
from firmflex.devices.rules import RunningRules
from firmflex.entry_points import load
from firmflex.errors import InputError, Problem
from firmflex.extras import require
from firmflex.sites.description import place_of
from firmflex.sites.site import Runs

Check = Callable[[str, FloatArray], bool]
"""Whether the device with this id can run a plan in kW."""
CHECKS = "firmflex.black_box_checks"
MOST_EXAMPLES_OFFERED = 64
_ROUNDS = 200
# How far each wish goes from the cheapest example toward the cheapest power seen in each step.
_BOLDNESS = (0.25, 0.5, 1.0)


class Decoder:
    """Learns from examples by steps."""

    def __init__(self, examples_kw: FloatArray) -> None:
        svm = require("sklearn.svm", "black-box", "a black_box device")
        spread = float(examples_kw.var(axis=0).sum())
        self._gamma = 0.25 / spread if spread else 1.0
        # With this kernel a one-class machine is the same as the sphere. So small a nu leaves no example out.
        machine = svm.OneClassSVM(gamma=self._gamma, nu=0.5 / len(examples_kw), tol=1e-9).fit(examples_kw)
        self._support_kw: FloatArray = machine.support_vectors_
        self._weights: FloatArray = machine.dual_coef_[0] / machine.dual_coef_.sum()
        self._edge = min(map(self._nearness, examples_kw))
        self._centre = float(self._weights @ [self._nearness(plan) for plan in self._support_kw])
        self._examples_kw = examples_kw

    def _kernel(self, plans_kw: FloatArray, plan_kw: FloatArray) -> FloatArray:
        return np.asarray(np.exp(-self._gamma * np.square(plans_kw - plan_kw).sum(axis=-1)))

    def _nearness(self, plan_kw: FloatArray) -> float:
        return float(self._weights @ self._kernel(self._support_kw, plan_kw))

    def contains(self, plan_kw: FloatArray) -> bool:
        return self._nearness(plan_kw) >= self._edge * (1 - 1e-9)

    def decode(self, wish_kw: FloatArray) -> FloatArray:
        """A schedule inside the learnt set and near the wish."""
        if self.contains(wish_kw):
            return wish_kw
        radius, distance = (
            max(1 - 2 * near + self._centre, 0) for near in (self._edge, self._nearness(wish_kw))
        )
        points = np.vstack([self._support_kw, wish_kw])
        plan_kw = nearest_kw = self._examples_kw[np.square(self._examples_kw - wish_kw).sum(axis=1).argmin()]
        # The pre-image of a point on the sphere may lie outside it, so the pull is raised until it does not.
        for kept in np.sqrt(radius / distance) * np.linspace(1, 0, 11):
            weights = np.append((1 - kept) * self._weights, kept)
            for _ in range(_ROUNDS):
                pull = weights * self._kernel(points, plan_kw)
                plan_kw, before_kw = pull @ points / pull.sum(), plan_kw
                if np.abs(plan_kw - before_kw).max() < 1e-9:
                    break
            if self.contains(plan_kw):
                return self._edge_toward(plan_kw, wish_kw)
        return self._edge_toward(nearest_kw, wish_kw)

    def _edge_toward(self, inside_kw: FloatArray, outside_kw: FloatArray) -> FloatArray:
        """The kernel hardly sees a distant wish, so the pre-image falls short of the edge."""
        for _ in range(30):
            middle_kw = (inside_kw + outside_kw) / 2
            inside_kw, outside_kw = (
                (middle_kw, outside_kw) if self.contains(middle_kw) else (inside_kw, middle_kw)
            )
        return inside_kw


def _check(device: Device, name: str, examples_kw: FloatArray) -> Callable[[FloatArray], bool]:
    if name == "examples":
        return lambda plan_kw: bool((np.abs(examples_kw - plan_kw).max(axis=1) < 1e-9).any())
    checks = entry_points(group=CHECKS)
    if name not in checks.names:
        remedy = f"Choose from {', '.join(['examples', *sorted(checks.names)])}, or install its package"
        raise InputError(Problem(place_of("device", device), f"the check {name!r} is unknown", remedy))
    check: Check = load(checks[name])
    return lambda plan_kw: bool(check(device.id, plan_kw.copy()))


def black_box_runs(device: Device, prices_eur_per_mwh: FloatArray) -> Runs:
    """The cheapest examples and some decoded wishes. With a check, only those that it accepts."""
    rules, place = device.running or RunningRules(), place_of("device", device)
    if len(rules.examples) < 2 or any(plan.shape != prices_eur_per_mwh.shape for plan in rules.examples):
        cause = "examples must hold at least two schedules, each with a power for every step"
        raise InputError(Problem(place, cause, "Name a file with a time column and a column for each"))
    examples_kw = np.array(rules.examples)
    ranked_kw = examples_kw[np.argsort(-examples_kw @ prices_eur_per_mwh, kind="stable")]
    dear, decoder = prices_eur_per_mwh > np.median(prices_eur_per_mwh), Decoder(examples_kw)
    least_kw, most_kw = examples_kw.min(axis=0), examples_kw.max(axis=0)
    wishes = (ranked_kw[0] + bold * (np.where(dear, most_kw, least_kw) - ranked_kw[0]) for bold in _BOLDNESS)
    plans = [*(decoder.decode(wish).clip(least_kw, most_kw) for wish in wishes), *ranked_kw]
    if rules.check and not (plans := list(filter(_check(device, rules.check, examples_kw), plans))):
        cause = f"the check {rules.check!r} accepts none of the examples"
        raise InputError(Problem(place, cause, "Give schedules that the device can run; feed-in is positive"))
    power_kw = np.array(plans[:MOST_EXAMPLES_OFFERED])
    starts = np.zeros(len(power_kw), np.int64)
    return Runs(power_kw, starts, starts + power_kw.shape[1], sure=bool(rules.check))
