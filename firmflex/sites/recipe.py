"""One offer for a site's meter out of those of its lanes, and the way back from a share to the units."""

from dataclasses import dataclass

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.flexibility.envelope import AMPLE_ROOM, CAP, LEAST_KW, RESTART, ROOM, WEIGHT
from firmflex.sites.programme import Programme, Term
from firmflex.sites.search import Search

# Keeps the solver's rounding errors inside each room.
_MARGIN = 1e-7
_TRIALS = 24


@dataclass(frozen=True, slots=True)
class Switching:
    """Units by steps: a unit that switches moves `least_kw` or more. `gap_kw` is the stretch just below that
    at which it cannot run. `least_kw` is infinite where it may not switch."""

    least_kw: FloatArray
    gap_kw: FloatArray


@dataclass(frozen=True, slots=True)
class Recipe:
    """Units by steps. A share is spread in proportion to `smooth_kw`, unless it needs the `switched_kw`.

    In a step with those, the smooth parts together span any switching unit's gap. So every power up to the
    sum of both can be delivered exactly. `envelope` is the site's, as four layers by steps.
    """

    smooth_kw: FloatArray
    switched_kw: FloatArray
    switching: Switching
    envelope: FloatArray

    def _spread(self, power_kw: FloatArray) -> FloatArray:
        total = self.smooth_kw.sum(axis=0)
        return np.asarray(
            self.smooth_kw * np.divide(power_kw, total, out=np.zeros_like(total), where=total > 0)
        )

    def _switches(self, power_kw: FloatArray) -> FloatArray:
        return np.asarray(self.switched_kw * (power_kw > self.smooth_kw.sum(axis=0)))

    def held_kw(self, share_kw: FloatArray) -> FloatArray:
        """What each unit must hold. Where some switch, that is everything, and may exceed the share."""
        switched_kw = self._switches(share_kw)
        return np.where(switched_kw.any(axis=0), self.smooth_kw + switched_kw, self._spread(share_kw))

    def moves_kw(self, called_kw: FloatArray) -> FloatArray:
        """How far each unit moves. A switching unit takes what it can run at, and the others the rest."""
        moves_kw, left_kw = self._switches(called_kw), called_kw
        for row in np.flatnonzero(moves_kw.any(axis=1)):
            least_kw, wish_kw = self.switching.least_kw[row], np.minimum(moves_kw[row], left_kw)
            below_gap_kw = np.minimum(wish_kw, least_kw - self.switching.gap_kw[row])
            moves_kw[row] = np.where(wish_kw >= least_kw, wish_kw, below_gap_kw)
            left_kw = left_kw - moves_kw[row]
        return moves_kw + self._spread(left_kw)


def recipe(lanes: FloatArray, smooth_kw: FloatArray, switching: Switching, headroom_kw: FloatArray) -> Recipe:
    """`lanes` are the units' envelopes. A unit that offers alone keeps its own.

    The sum of several envelopes has no such form. They offer the power in each step that they can hold all
    at once, as high in its lowest step as can be.
    """
    smooth_kw, none = np.minimum(smooth_kw, lanes[:, CAP]), np.zeros_like(smooth_kw)
    able = np.flatnonzero(lanes[:, CAP].any(axis=1))
    if len(able) == 1:
        envelope, switched_kw = lanes[able[0]].copy(), none
        envelope[CAP] = np.minimum(smooth_kw.sum(axis=0), headroom_kw)
    else:
        smooth_kw, switched_kw = (
            _most_even(lanes, smooth_kw, switching, headroom_kw) if len(able) else (none, none)
        )
        envelope = np.zeros_like(lanes[0])
        envelope[CAP], envelope[ROOM], envelope[RESTART, 0] = (
            (smooth_kw + switched_kw).sum(axis=0),
            AMPLE_ROOM,
            1,
        )
    envelope[CAP, envelope[CAP] < LEAST_KW] = 0
    return Recipe(smooth_kw, switched_kw, switching, envelope)


def _most_even(
    lanes: FloatArray, smooth_kw: FloatArray, switching: Switching, headroom_kw: FloatArray
) -> tuple[FloatArray, FloatArray]:
    p, steps = Programme(), lanes.shape[2]
    covered = smooth_kw.sum(axis=0) - smooth_kw >= switching.gap_kw
    may_switch = (lanes[:, CAP] >= switching.least_kw) & covered
    least_kw = np.where(may_switch, switching.least_kw, 0)
    smooth = np.array([p.columns(steps, 0, most, -1.0) for most in smooth_kw])
    switched = np.array([p.columns(steps, 0, most, -1.0) for most in lanes[:, CAP] * may_switch])
    cover: list[Term] = [(1.0, columns) for columns in smooth]
    total: list[Term] = [*cover, *((1.0, columns) for columns in switched)]
    lowest, highest = p.columns(1, cost=-steps), p.columns(1, 0, np.inf, 0.5)
    p.rows(0, [*total, (-1.0, lowest.repeat(steps))], np.inf)
    p.rows(-np.inf, [*total, (-1.0, highest.repeat(steps))], 0)
    p.rows(-np.inf, total, headroom_kw)
    for row in np.flatnonzero(may_switch.any(axis=1)):
        on = p.switches(steps, may_switch[row].astype(float))
        p.rows(0, [(1.0, switched[row]), (-least_kw[row], on)], np.inf)
        p.rows(-np.inf, [(1.0, switched[row]), (-lanes[row, CAP], on)], 0)
        p.rows(-np.inf, [(1.0, smooth[row]), (smooth_kw[row], on)], smooth_kw[row])
        p.rows(0, [*cover, (-switching.gap_kw[row], on)], np.inf)
    for lane, *own in zip(lanes, smooth, switched, strict=True):
        first = 0
        for step in range(steps):
            span = slice(first := step if lane[RESTART, step] else first, step + 1)
            weights, room = lane[WEIGHT, span] * (lane[CAP, span] > 0), lane[ROOM, step]
            if weights @ lane[CAP, span] > room:
                terms = [(weights / weights.max(), columns[span]) for columns in own]
                p.total(-np.inf, terms, room * (1 - _MARGIN) / weights.max())
    values = _best_values(p)
    found_kw = values[switched]
    found_kw = np.where(may_switch & (found_kw > least_kw / 2), np.maximum(found_kw, least_kw), 0)
    return values[smooth].clip(0, smooth_kw) * (found_kw == 0), found_kw


def _best_values(programme: Programme) -> FloatArray:
    matrix = programme.matrix()
    search = Search(matrix, programme.binaries, lambda: False)
    best = search.at(*[np.zeros(len(search.columns))] * 2)
    if best and programme.binaries and (relaxed := search.relaxed()):
        start = search.rounded(relaxed) or search.dive(relaxed)
        best = search.improve(start if start and start.cost < best.cost else best, _TRIALS, relaxed.cost)
    # Offering nothing is always possible, and is also the answer should the solver fail.
    return best.values if best else np.zeros(len(matrix.cost))
