"""Turn the devices of a scenario into stores, checking their values on the way."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.devices.kinds import OWN_PLAN, Device, DeviceType, Key, Settings
from firmflex.devices.registry import BUILT_IN, device_types
from firmflex.devices.stores import Stores
from firmflex.devices.vetting import physics_faults
from firmflex.errors import Problem, refuse
from firmflex.timeline import Horizon

# A plan typed with a few decimals may miss a limit by this much, in kW or kWh.
OWN_PLAN_TOLERANCE = 1e-3
NOTICEABLE_KWH = 1e-6
# Half a unit in the sixth decimal, for a schedule and five products.
ROUNDING_KW = 3e-6


@dataclass(frozen=True, slots=True)
class Fleet:
    """Devices as stores, a row each. `own_plan_kw` holds the plans that devices bring, by row."""

    ids: list[str]
    stores: Stores
    own_plan_kw: dict[int, FloatArray]
    warnings: list[str]


def build_fleet(
    devices: Sequence[Device], series: Mapping[str, FloatArray], horizon: Horizon, *, at_site: bool = False
) -> Fleet:
    """Types, keys and series names must be known ones. Values out of range raise an `InputError`."""
    refuse(() if at_site else _at_sites(devices))
    stores = Stores.blank(len(devices), len(horizon.steps))
    problems: list[Problem] = []
    warnings: list[str] = []
    for name in dict.fromkeys(device.type for device in devices):
        rows = [row for row, device in enumerate(devices) if device.type == name]
        group = _Group(device_types()[name], [devices[row] for row in rows], series, horizon)
        if not group.problems:
            part = group.stores()
            stores.table[rows], stores.initial_kwh[rows] = part.table, part.initial_kwh
        problems += group.problems
        warnings += group.warnings
    refuse(problems)
    own_plans = {
        row: _over_steps([device.values[OWN_PLAN.name]], series, stores.step_count)[0]
        for row, device in enumerate(devices)
        if OWN_PLAN.name in device.values
    }
    refuse(_broken_plans(devices, stores, own_plans, horizon))
    _keep_clear_of_limits(stores)
    return Fleet([device.id for device in devices], stores, own_plans, warnings)


def _at_sites(devices: Sequence[Device]) -> Iterator[Problem]:
    """Planning such a device alone would ignore its rules and its site's limits."""
    never_alone = {name for name, kind in device_types().items() if kind.needs_site}
    for device in (device for device in devices if device.at_site or device.type in never_alone):
        cause = "it must be planned with a site, but is taken for a single device here"
        yield Problem(_place(device), cause, "Give it a site, and use pool, run, flex or compare")


def _keep_clear_of_limits(stores: Stores) -> None:
    """Narrow the band of each leaking store by what rounding its powers to six decimals can add up to.

    Whoever checks the results backward in time multiplies an overshoot by 1/keep in every frozen step.
    Stores that leak too slowly for that to show are left as they are.
    """
    rows = np.flatnonzero(((stores.keep > 0) & (stores.keep < 1)).any(axis=1))
    memory = np.cumprod(stores.keep[rows], axis=1).clip(min=1e-30)
    per_kw = np.maximum(stores.per_kw_drawn[rows], stores.per_kw_fed[rows])
    shows = (ROUNDING_KW * per_kw / memory).sum(axis=1) > OWN_PLAN_TOLERANCE
    rows, per_kw = rows[shows], per_kw[shows]
    leaking = stores.rows(rows)
    drift = ROUNDING_KW * per_kw / (1 - leaking.keep).clip(min=0.01)
    margin = np.minimum(drift.max(axis=1, keepdims=True), (leaking.high_kwh - leaking.low_kwh) / 2)
    leaking.low_kwh[:] += margin
    leaking.high_kwh[:] -= margin
    leaking.move_limits_into_reach()
    stores.table[rows] = leaking.table


def _over_steps(given: Sequence[float | str], series: Mapping[str, FloatArray], steps: int) -> FloatArray:
    named = [row for row, value in enumerate(given) if isinstance(value, str)]
    numbers = np.array([0.0 if isinstance(value, str) else value for value in given], dtype=float)
    values = np.broadcast_to(numbers[:, None], (len(given), steps))
    if named:
        values = values.copy()
        values[named] = [series[str(given[row])] for row in named]
    return values


def _firsts(marked: BoolArray) -> Iterator[tuple[int, int]]:
    """The first marked column of each row that has one."""
    for row in np.flatnonzero(marked.any(axis=1)):
        yield int(row), int(marked[row].argmax())


def _place(device: Device) -> str:
    return f"{device.place}, device {device.id!r}" if device.place else f"device {device.id!r}"


def _when(horizon: Horizon, column: int) -> str:
    return horizon.local(horizon.steps[column]).isoformat(timespec="minutes")


def _broken_plans(
    devices: Sequence[Device], stores: Stores, plans: Mapping[int, FloatArray], horizon: Horizon
) -> Iterator[Problem]:
    if not plans:
        return
    rows = np.array(list(plans))
    excess = stores.rows(rows).excess(np.array(list(plans.values())))
    for index, column in _firsts(excess > OWN_PLAN_TOLERANCE):
        yield Problem(
            _place(devices[rows[index]]),
            f"schedule_kw breaks a limit or target at {_when(horizon, column)} "
            f"by {excess[index, column]:.4g} kW or kWh",
            "Correct the plan (feed-in is positive), or leave it out to let the device plan",
        )


class _Group:
    """The devices of one type."""

    def __init__(
        self, kind: DeviceType, devices: list[Device], series: Mapping[str, FloatArray], horizon: Horizon
    ) -> None:
        self.kind, self.devices, self.horizon = kind, devices, horizon
        self.problems: list[Problem] = []
        self.warnings: list[str] = []
        given: dict[str, list[float | str]] = {}
        values: dict[str, FloatArray] = {}
        for key in kind.keys:
            defaults = given[key.default] if isinstance(key.default, str) else [key.default] * len(devices)
            given[key.name] = [
                device.values[key.name] if default is None else device.values.get(key.name, default)
                for device, default in zip(devices, defaults, strict=True)
            ]
            values[key.name] = _over_steps(given[key.name], series, len(horizon.steps))
            self._check_range(key, values[key.name])
        self.settings = Settings(values, [device.sessions for device in devices], horizon.steps)
        for rule in () if self.problems else kind.rules:
            self.problems += [
                Problem(_place(devices[row]), rule.cause, rule.remedy)
                for row, _ in _firsts(rule.broken(self.settings))
            ]

    def _check_range(self, key: Key, values: FloatArray) -> None:
        if values.strides[1] == 0:
            values = values[:, :1]
        above = values > key.least if key.above_least else values >= key.least
        wanted = f"above {key.least:g}" if key.above_least else f"of at least {key.least:g}"
        if np.isfinite(key.most):
            wanted += f" and at most {key.most:g}"
        for row, column in _firsts(~(above & (values <= key.most) & np.isfinite(values))):
            given = self.devices[row].values.get(key.name)
            if given is not None:  # A default taken from a bad key is reported with that key.
                source = (
                    f" in series {given!r} at {_when(self.horizon, column)}" if isinstance(given, str) else ""
                )
                cause = f"{key.name} is {values[row, column]:g}{source}"
                self.problems.append(Problem(_place(self.devices[row]), cause, f"Give a value {wanted}"))

    def stores(self) -> Stores:
        stores = Stores.blank(len(self.devices), len(self.horizon.steps))
        self.kind.fill(self.settings, stores)
        if self.kind.name not in BUILT_IN:
            refuse(
                Problem(
                    _place(self.devices[row]),
                    f"its plug-in gives a store whose {cause} at {_when(self.horizon, column)}",
                    f"Check the device's keys, and the function that fills a {self.kind.name}",
                )
                for cause, marked in physics_faults(stores)
                for row, column in _firsts(marked)
            )
        # A target beyond the band is as far out of reach as the band's edge.
        overlap = np.maximum(stores.low_kwh - stores.high_kwh, 0)
        stores.low_kwh[:] -= overlap
        lowered, raised = stores.move_limits_into_reach()
        if self.kind.unmet_demand:
            # A store that counts downward runs dry above zero, and any other below.
            dry = (raised > NOTICEABLE_KWH) & (stores.high_kwh > NOTICEABLE_KWH) & (stores.per_kw_fed > 0)
            dry |= (lowered > NOTICEABLE_KWH) & (stores.low_kwh < -NOTICEABLE_KWH)
            for row, column in _firsts(dry):
                cause = f"the heat demand cannot be met at {_when(self.horizon, column)}"
                self.problems.append(Problem(_place(self.devices[row]), cause, self.kind.unmet_demand))
        moved = overlap + lowered + raised
        self.warnings = [
            f"{self.devices[row].id}: a limit or target is out of reach from {_when(self.horizon, column)}; "
            f"it moves to the nearest state in reach, by up to {moved[row].max():.3g} kWh"
            for row, column in _firsts(moved > NOTICEABLE_KWH)
        ]
        return stores
