"""Which steps keep a product from being larger, and why."""

import math
from collections.abc import Iterable

import numpy as np

from firmflex.aggregation.rounds import GAP, Assembly
from firmflex.aggregation.size import Size
from firmflex.arrays import FloatArray
from firmflex.flexibility.envelope import CAP, RESTART, ROOM, WEIGHT, Envelopes
from firmflex.market.minutes import Limit, Reason


def alone_kw(envelopes: Envelopes) -> FloatArray:
    """For each step, the most that these devices can hold in it while they hold nothing in the others."""
    table, total_kw = envelopes.table, np.zeros(envelopes.step_count)
    room = np.full(len(table), math.inf)
    for step in reversed(range(envelopes.step_count)):
        room, weight = np.minimum(room, table[:, ROOM, step]), table[:, WEIGHT, step]
        by_room_kw = np.divide(room, weight, out=np.full(len(table), math.inf), where=weight > 0)
        total_kw[step] = np.minimum(table[:, CAP, step], by_room_kw).clip(min=0).sum()
        room[table[:, RESTART, step] > 0] = math.inf
    return total_kw


def limit_of(assembly: Assembly, size: Size, each_kw: FloatArray) -> Limit:
    """`each_kw` is what each step could hold alone."""
    power_kw, bound_kw, weights = assembly.power_kw, assembly.bound_kw, assembly.bounding
    smallest_kw = math.ceil(size.min_kw / size.step_kw - 1e-9) * size.step_kw if size.step_kw else size.min_kw
    next_kw = max(power_kw + (size.step_kw or 2 * GAP * power_kw), smallest_kw, 1e-3)
    weakest_kw = float(each_kw.min())
    limiting = weights >= weights.max() / 2
    if power_kw > 0 and next_kw > size.max_kw:
        reason, limiting = Reason.SIZE, np.zeros_like(limiting)
    elif weakest_kw < next_kw:
        reason, limiting = Reason.POWER, each_kw <= weakest_kw * (1 + 1e-6)
        bound_kw = min(bound_kw, weakest_kw)
    else:
        reason = Reason.PLANS if assembly.gap is None else Reason.ENERGY
    power_kw, next_kw, bound_kw = _rounded([power_kw, next_kw, max(bound_kw, power_kw)])
    return Limit(reason, power_kw, next_kw, bound_kw, np.flatnonzero(limiting).tolist(), _rounded(each_kw))


def _rounded(powers_kw: Iterable[float]) -> list[float]:
    return [round(float(power_kw), 3) for power_kw in powers_kw]
