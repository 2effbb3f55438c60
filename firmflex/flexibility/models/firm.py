"""Our own model. A plan is one way to fill the firm envelope of a product's window."""

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import CAP, RESTART, ROOM, WEIGHT, Envelopes
from firmflex.flexibility.models.interface import Model, Subject
from firmflex.flexibility.models.plans import Plan, Plans


def even_fill_kw(envelopes: Envelopes) -> FloatArray:
    """Each device's caps, scaled down together until they fit its room."""
    table = envelopes.table
    share, used = np.ones(len(table)), np.zeros(len(table))
    for step in range(envelopes.step_count):
        used = np.where(table[:, RESTART, step] > 0, 0, used) + table[:, WEIGHT, step] * table[:, CAP, step]
        over = share * used > table[:, ROOM, step]
        share[over] = table[over, ROOM, step] / used[over]
    return share[:, None] * table[:, CAP]


def _plans(subject: Subject) -> list[Plans]:
    found: list[list[Plan]] = [[] for _ in subject.rows]
    rows = np.array(subject.rows, dtype=np.int64)
    for direction in (Direction.POS, Direction.NEG):
        for window in subject.windows:
            columns = subject.group.columns(window)
            spot = subject.devices[0].day_ahead_eur_per_mwh[columns]
            envelopes = subject.group.envelopes(direction, window, spot).rows(rows)
            power_kw = even_fill_kw(envelopes)
            # An envelope's price is net of the pay for the energy, which a plan's includes.
            prices = (envelopes.price_eur_per_mwh + direction.sign * spot.mean()).tolist()
            for index in np.flatnonzero(power_kw.any(axis=1)).tolist():
                found[index].append(Plan(direction, columns.start, power_kw[index], prices[index]))
    return [Plans.of(plans) for plans in found]


FIRM = Model("firm", _plans, firm=True)
