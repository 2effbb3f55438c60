"""Everything that a run starts from, checked and laid on the horizon's steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from firmflex.arrays import FloatArray
from firmflex.devices.kinds import Device
from firmflex.market.terms import ReserveMarket
from firmflex.timeline import STEP_MINUTES, Horizon


@dataclass(frozen=True, slots=True)
class Scenario:
    """A fleet, its markets and the days to play. `load_scenario` makes one from a YAML file."""

    horizon: Horizon
    day_ahead_eur_per_mwh: FloatArray
    devices: Sequence[Device]
    series: Mapping[str, FloatArray] = field(default_factory=dict)
    markets: Mapping[str, ReserveMarket] = field(default_factory=dict)
    recovery_lead_minutes: int = 30
    intraday_spread_eur_per_mwh: float = 5.0
    imbalance_spread_eur_per_mwh: float = 50.0
    joint_planning: bool = True
    aggregator_fee: float = 0.0
    devices_per_agent: int | None = None
    agents_per_sub_aggregator: int | None = None
    seed: int = 0
    title: str = "Scenario"

    @property
    def lead_steps(self) -> int:
        return self.recovery_lead_minutes // STEP_MINUTES
