"""What a model is given, and what it declares."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.kinds import Device
from firmflex.devices.registry import device_types
from firmflex.devices.stores import Stores
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.group import Outlook
from firmflex.flexibility.interface import Flexibility
from firmflex.flexibility.models.plans import Plan, Plans
from firmflex.flexibility.schedule import states_after


@dataclass(frozen=True, slots=True)
class Scheduled:
    """One device with its schedule, and the state that this leads to after each step. `store` has one row."""

    device: Device
    series: Mapping[str, FloatArray]
    store: Stores
    steps: range
    outlook: Outlook
    schedule_kw: FloatArray
    state_kwh: FloatArray

    @property
    def day_ahead_eur_per_mwh(self) -> FloatArray:
        return self.outlook.day_ahead_eur_per_mwh[self.steps.start - self.outlook.first_step :][
            : len(self.steps)
        ]

    def setting(self, name: str) -> FloatArray:
        """The value of one of the device's keys in each step."""
        value = self.device.values.get(name)
        if value is None:
            value = next(key.default for key in device_types()[self.device.type].keys if key.name == name)
            if isinstance(value, str):
                return self.setting(value)
        return self.series[value] if isinstance(value, str) else np.full(len(self.steps), value, dtype=float)

    def stays(self) -> Iterator[slice]:
        """The columns of each of a car's sessions that reaches into the horizon."""
        for session in self.device.sessions:
            first, stop = max(session.steps.start, self.steps.start), min(session.steps.stop, self.steps.stop)
            if first < stop:
                yield slice(first - self.steps.start, stop - self.steps.start)

    def at_spot_price(
        self, direction: Direction, start: int, power_kw: FloatArray, baseline_kw: FloatArray | None = None
    ) -> Plan:
        """A plan for a model that names no price. It asks what its energy is worth a day ahead."""
        prices, total_kw = self.day_ahead_eur_per_mwh[start : start + len(power_kw)], power_kw.sum()
        price = float(prices @ power_kw / total_kw) if total_kw else 0.0
        return Plan(direction, start, power_kw, direction.sign * price, baseline_kw)


def scheduled(
    devices: Sequence[Device],
    series: Mapping[str, FloatArray],
    stores: Stores,
    steps: range,
    outlook: Outlook,
    schedule_kw: FloatArray,
) -> list[Scheduled]:
    state_kwh = states_after(stores, schedule_kw)
    return [
        Scheduled(device, series, stores.rows(slice(row, row + 1)), steps, outlook, power_kw, state_kwh[row])
        for row, (device, power_kw) in enumerate(zip(devices, schedule_kw, strict=True))
    ]


@dataclass(frozen=True, slots=True)
class Subject:
    """What a model describes: some rows of a group, as devices, and the windows in which products lie."""

    group: Flexibility
    rows: Sequence[int]
    devices: Sequence[Scheduled]
    windows: Sequence[range] = ()


@dataclass(frozen=True, slots=True)
class Native:
    """A model's own form of flexibility, as a table. Under a name in `times` stand columns of the horizon."""

    name: str
    columns: tuple[str, ...]
    times: tuple[str, ...]
    rows: Callable[[Sequence[Scheduled]], Iterable[tuple[str | int | float, ...]]]


@dataclass(frozen=True, slots=True)
class Model:
    """A way to describe flexibility. `plans` takes devices of its `types`, or of any where that is None."""

    name: str
    plans: Callable[[Subject], list[Plans]]
    types: Collection[str] | None = None
    firm: bool = False
    native: Native | None = None

    def covers(self, device_type: str) -> bool:
        return self.types is None or device_type in self.types


def one_by_one(plans: Callable[[Scheduled], Plans]) -> Callable[[Subject], list[Plans]]:
    return lambda subject: [plans(device) for device in subject.devices]
