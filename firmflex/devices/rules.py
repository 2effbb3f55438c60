"""How a device must be run, where one store cannot say it. Such a device is planned with the site model."""

import math
from dataclasses import dataclass

from firmflex.arrays import FloatArray


@dataclass(frozen=True, slots=True)
class RunningRules:
    """The first seven hold for units with a store, the next five for a job, and the last two for a black box.

    `earliest` and `deadline` are steps. A mode is a factor on a job's power and one on its length.
    """

    on_off: bool = False
    min_power_kw: float = 0.0
    min_run_minutes: float = 0.0
    min_rest_minutes: float = 0.0
    ramp_kw_per_minute: float = math.inf
    taper_soc: float = 1.0
    taper_share: float = 0.1
    earliest: int | None = None
    deadline: int | None = None
    modes: tuple[tuple[float, float], ...] = ((1.0, 1.0),)
    ramp_up: tuple[float, ...] = ()
    after: tuple[str, ...] = ()
    examples: tuple[FloatArray, ...] = ()
    check: str = ""


SWITCHING = ("on_off", "min_power_kw", "min_run_minutes", "min_rest_minutes", "ramp_kw_per_minute")
CHARGING = (*SWITCHING, "taper_soc", "taper_share")
JOB_RULES = ("earliest", "deadline", "modes", "ramp_up", "after")
BLACK_BOX_RULES = ("examples", "check")
