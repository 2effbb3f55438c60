"""What several device types have: a standing loss, and an inverter."""

import math

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.kinds import Key, Rule, Settings
from firmflex.devices.stores import Stores
from firmflex.timeline import STEP_HOURS

LOSS = Key("loss_per_day", "share", "Share of the content lost in a day at rest", 0, most=1, varies=False)
LOSS_IN_PART = Rule(
    lambda s: s[LOSS.name][:, :1] >= 1, "loss_per_day leaves nothing in the store", "Give a share below 1"
)
INVERTER = Key("inverter_kva", "kVA", "Rating of the inverter", math.inf, above_least=True, varies=False)


def keep_per_step(loss_per_day: FloatArray | float) -> FloatArray:
    return np.asarray(np.power(1 - loss_per_day, STEP_HOURS / 24))


def fill_loss(settings: Settings, stores: Stores) -> None:
    if (loss := settings[LOSS.name][:, :1]).any():
        stores.keep[:] = keep_per_step(loss)


def fit_inverter(settings: Settings, stores: Stores) -> None:
    """Cut the power limits to the inverter's rating."""
    if np.isfinite(rating_kva := settings[INVERTER.name][:, :1]).any():
        stores.min_kw[:] = np.maximum(stores.min_kw, -rating_kva)
        stores.max_kw[:] = np.minimum(stores.max_kw, rating_kva)


def reactive_range_kvar(rating_kva: FloatArray | float, power_kw: FloatArray) -> FloatArray:
    """The reactive power that an inverter can give or take beside this active power."""
    return np.asarray(np.sqrt((np.square(rating_kva) - np.square(power_kw)).clip(0)))
