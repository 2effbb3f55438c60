"""A site as arrays over the steps of its horizon. Feed-in is positive."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.devices.stores import Stores


@dataclass(frozen=True, slots=True)
class Taper:
    """Charging power plus `kw_per_kwh` times the state at the step's end may not exceed `most_kw`."""

    kw_per_kwh: FloatArray
    most_kw: FloatArray


@dataclass(frozen=True, slots=True)
class Runs:
    """Whole plans, options by steps, of which a unit runs exactly one.

    The run chosen starts at least `gap_steps` after those of the units named in `after` have stopped.
    Unless they are `sure`, the device may be unable to run them.
    """

    power_kw: FloatArray
    start: IntArray
    stop: IntArray
    after: tuple[str, ...] = ()
    gap_steps: int = 0
    sure: bool = True


@dataclass(frozen=True, slots=True)
class Unit:
    """One device of a site. `store` has one row.

    It runs at zero, or at `least_kw` or more either way. Each kW that it runs at gives `heat_per_kw` to the
    site's heat store. The power of a unit that is not `metered`, a boiler, is heat. A unit whose store
    `serves_demand` may not miss its limits.
    """

    id: str
    store: Stores
    least_kw: FloatArray | None = None
    run_steps: int = 1
    rest_steps: int = 1
    ramp_kw_per_minute: float = math.inf
    taper: Taper | None = None
    heat_per_kw: FloatArray | None = None
    metered: bool = True
    serves_demand: bool = False
    runs: Runs | None = None
    own_plan_kw: FloatArray | None = None

    @property
    def has_state(self) -> bool:
        return bool(np.isfinite(self.store.low_kwh).any() or np.isfinite(self.store.high_kwh).any())


@dataclass(frozen=True, slots=True)
class Heat:
    """The heat demand, and the store that all of a site's heat passes through. Its size may be zero."""

    demand_kw: FloatArray
    initial_kwh: float
    low_kwh: FloatArray
    high_kwh: FloatArray
    keep: float = 1.0
    most_kw: float = math.inf


@dataclass(frozen=True, slots=True)
class Limits:
    """What a connection or a feeder may carry each way. Both are positive, and may be infinite."""

    import_kw: FloatArray
    export_kw: FloatArray

    @classmethod
    def none(cls, steps: int) -> "Limits":
        return cls(np.full(steps, np.inf), np.full(steps, np.inf))


@dataclass(frozen=True, slots=True)
class Site:
    """Units behind one meter, with the prices that it pays and receives. `place` is for messages."""

    id: str
    units: Sequence[Unit]
    limits: Limits
    import_eur_per_mwh: FloatArray
    export_eur_per_mwh: FloatArray
    heat: Heat | None = None
    place: str = ""

    @property
    def step_count(self) -> int:
        return len(self.import_eur_per_mwh)

    @property
    def metered(self) -> FloatArray:
        """1 for each unit whose power passes the meter, else 0."""
        return np.array([unit.metered for unit in self.units], dtype=float)

    def stores(self) -> Stores:
        """A copy of all units' stores."""
        parts = [unit.store for unit in self.units]
        return Stores(
            np.concatenate([part.table for part in parts]),
            np.concatenate([part.initial_kwh for part in parts]),
        )

    def heat_kw(self, power_kw: FloatArray) -> FloatArray:
        """The heat that all units make in each step."""
        made = np.zeros(self.step_count)
        for unit, power in zip(self.units, power_kw, strict=True):
            if unit.heat_per_kw is not None:
                made += unit.heat_per_kw * np.abs(power)
        return made


@dataclass(frozen=True, slots=True)
class Feeder:
    """A line whose limits hold for the sum of several sites."""

    id: str
    limits: Limits
    place: str = ""


@dataclass(frozen=True, slots=True)
class SitePlan:
    """A schedule, units by steps, and what it costs in electricity, fuel and wear.

    In `site`, each limit that is out of reach has moved, and the connection is cut to its part of a feeder.
    """

    site: Site
    power_kw: FloatArray
    cost_eur: float
    warnings: list[str] = field(default_factory=list)

    @property
    def electric_kw(self) -> FloatArray:
        """The schedule, with zeros for a boiler."""
        return self.power_kw * self.site.metered[:, None]

    @property
    def meter_kw(self) -> FloatArray:
        return self.site.metered @ self.power_kw
