"""What the system's files do not say, and the limits of the markets."""

from dataclasses import dataclass

from firmflex.arguments import check_fields
from firmflex.errors import Problem, refuse

PRICE_CAP = 3000.0
LEAST_RESERVE_MW = 5.0
BOILER_EFFICIENCY = 0.9
# Power below this is an error of rounding.
TINY_MW = 1e-6


@dataclass(frozen=True, slots=True)
class BiddingRules:
    """docs/studies/market.md explains each value, and how the defaults were chosen."""

    availability: float = 0.95
    summer_maintenance: float = 0.15
    assumed_heat: float = 1.0
    start_cost_factor: float = 1.5
    markup: float = 0.24
    part_load_loss: float = 0.0
    renewable_bid_eur_per_mwh: float = -60.0
    power_lost_per_heat: float = 0.15
    linear_ramps: bool = False
    redispatch: bool = True

    def __post_init__(self) -> None:
        check_fields(self)
        limits = {
            "availability": (0.01, 1),
            "summer_maintenance": (0, 0.99),
            "assumed_heat": (0, 1),
            "start_cost_factor": (0, 100),
            "markup": (0, 10),
            "part_load_loss": (0, 0.9),
            "renewable_bid_eur_per_mwh": (-PRICE_CAP, PRICE_CAP),
            "power_lost_per_heat": (0, 0.5),
        }
        refuse(
            Problem(name, f"it is {getattr(self, name):g}", f"Give a value from {least:g} to {most:g}")
            for name, (least, most) in limits.items()
            if not least <= getattr(self, name) <= most
        )

    @property
    def ramp_share(self) -> float:
        """How much of a change in power shows in the step's mean."""
        return 0.5 if self.linear_ramps else 1.0
