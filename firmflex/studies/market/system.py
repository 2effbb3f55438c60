"""A power system: its plants and stores as arrays with a row each, and its series on quarter-hour steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import date
from typing import Self

import numpy as np
from numpy.typing import NDArray

from firmflex.arrays import FloatArray, IntArray
from firmflex.timeline import Horizon

TextArray = NDArray[np.str_]
BOILER_FUEL = "natural gas"


@dataclass(frozen=True)
class Units:
    name: TextArray
    owner: TextArray

    def __len__(self) -> int:
        return len(self.name)

    def rows(self, rows: IntArray | Sequence[int]) -> Self:
        return replace(self, **{key.name: getattr(self, key.name)[rows] for key in fields(self)})

    def by_owner(self) -> Self:
        return self.rows(np.argsort(self.owner, kind="stable"))


@dataclass(frozen=True)
class Plants(Units):
    """Thermal blocks. Ramps are per quarter hour. Start costs are hot, warm and cold, in three columns."""

    fuel: TextArray
    max_mw: FloatArray
    min_mw: FloatArray
    efficiency: FloatArray
    ramp_up_mw: FloatArray
    ramp_down_mw: FloatArray
    variable_eur_per_mwh: FloatArray
    start_eur_per_mw: FloatArray
    min_up_hours: FloatArray
    min_down_hours: FloatArray
    heat_mw: FloatArray
    district: TextArray
    open_cycle: NDArray[np.bool_]


@dataclass(frozen=True)
class Storages(Units):
    pump_mw: FloatArray
    turbine_mw: FloatArray
    pump_efficiency: FloatArray
    turbine_efficiency: FloatArray
    min_mwh: FloatArray
    max_mwh: FloatArray
    pump_eur_per_mwh: FloatArray
    turbine_eur_per_mwh: FloatArray
    inflow_mw: FloatArray


@dataclass(frozen=True, slots=True)
class ReserveDemand:
    """What is tendered and what is called in each step, unsigned."""

    pos_mw: FloatArray
    neg_mw: FloatArray
    pos_called_mw: FloatArray
    neg_called_mw: FloatArray


@dataclass(frozen=True)
class System:
    """All series start at local midnight of `first_day` and have one length. Fuels go by MWh burnt."""

    first_day: date
    plants: Plants
    storages: Storages
    load_mw: FloatArray
    net_export_mw: FloatArray
    renewables_mw: Mapping[str, FloatArray]
    fuel_eur_per_mwh: Mapping[str, FloatArray]
    co2_eur_per_t: FloatArray
    co2_t_per_mwh: Mapping[str, float]
    heat_mw: Mapping[str, FloatArray] = field(default_factory=dict)
    reserve: ReserveDemand | None = None
    timezone: str = "Europe/Berlin"
    title: str = "Power system"
    warnings: Sequence[str] = ()

    @property
    def step_count(self) -> int:
        return len(self.load_mw)

    @property
    def horizon(self) -> Horizon:
        """Whole days, of which the series may cover the last only in part."""
        days = max(1, self.step_count // 96)
        while len((horizon := Horizon(self.first_day, days, self.timezone)).steps) < self.step_count:
            days += 1
        return horizon

    @property
    def steps(self) -> range:
        return self.horizon.steps[: self.step_count]

    @property
    def renewable_mw(self) -> FloatArray:
        return sum(self.renewables_mw.values(), np.zeros(self.step_count))

    @property
    def residual_mw(self) -> FloatArray:
        """What is left for plants and stores."""
        return self.load_mw + self.net_export_mw - self.renewable_mw
