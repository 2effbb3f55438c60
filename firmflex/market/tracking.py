"""How well reserve was delivered."""

from collections.abc import Mapping

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.market.records import Tracking


def missed_shares(feed_in_kw: Mapping[str, FloatArray], error_kw: FloatArray) -> dict[str, FloatArray]:
    """The share of each request that an error cancels. It counts against those that point the other way."""
    against = {name: np.abs(power) * (power * error_kw < 0) for name, power in feed_in_kw.items()}
    total = sum(against.values(), np.zeros_like(error_kw))
    missed = np.divide(np.abs(error_kw), total, out=np.zeros_like(total), where=total > 0).clip(max=1)
    return {name: missed * (power > 0) for name, power in against.items()}


def track(feed_in_kw: Mapping[str, FloatArray], error_kw: FloatArray) -> dict[str, Tracking]:
    """Judge a step's requests by the pool's error in each second."""
    missed, rms_kw = missed_shares(feed_in_kw, error_kw), float(np.sqrt((error_kw**2).mean()))
    return {
        name: Tracking(rms_kw, float(np.abs(power).mean()), float((np.abs(power) * missed[name]).mean()))
        for name, power in feed_in_kw.items()
    }
