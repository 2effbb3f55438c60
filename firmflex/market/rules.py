"""The limits, ticks and gate times that all markets share. The defaults are Germany's."""

from dataclasses import dataclass
from datetime import time


@dataclass(frozen=True, slots=True)
class Rules:
    """Times are local, on the day before delivery, except those of the third intraday auction."""

    planning_time: time = time(7)
    day_ahead_gate: time = time(12)
    day_ahead_tick_kw: float = 100.0
    day_ahead_min_price: float = -600.0
    day_ahead_max_price: float = 4000.0
    energy_price_tick: float = 0.01
    ida1_gate: time = time(15)
    ida2_gate: time = time(22)
    ida3_gate: time = time(10)
    ida3_from: time = time(12)
    intraday_gate_minutes: int = 5
    intraday_tick_kw: float = 100.0
    intraday_price_limit: float = 9999.0
    intraday_depth_kw: float | None = None
    intraday_level_gap: float = 1.0
    reserve_energy_gate_minutes: int = 25
    reserve_energy_price_limit: float = 15_000.0
    nominal_frequency_hz: float = 50.0
    fcr_dead_band_mhz: float = 10.0
    fcr_full_power_mhz: float = 200.0
