"""The dynamic programme of a load-shifting portfolio, over states of a clock and an energy level.

The level is the energy consumed ahead of the baseline, in steps of the grid. The clock counts the hours
since it left or crossed zero.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from firmflex.arrays import BoolArray, FloatArray, IntArray
from firmflex.flexibility.compiled import kernel


@dataclass(frozen=True, slots=True)
class Moves:
    """All in levels. Column `reach + m` of `cost_eur` is a move by `m`, where `reach` is half its width.

    A move lies within `most_down` and `most_up` of its hour, except a reset to zero, which pays
    `penalty_eur` instead. A hand-over needs `2·|level| + |move| ≤ hand_over`, and pays for each level held.
    """

    cost_eur: FloatArray
    most_up: IntArray
    most_down: IntArray
    levels_up: int
    levels_down: int
    shift_hours: int
    hand_over: int
    hand_over_eur_per_level: float
    penalty_eur: float


@dataclass(frozen=True, slots=True)
class Path:
    """The level after each hour, and the hours that began with a hand-over. It starts and ends at zero."""

    level: IntArray
    prolonged: BoolArray
    cost_eur: float


def cheapest_path(moves: Moves) -> Path:
    hours, width = len(moves.cost_eur), moves.levels_down + 1 + moves.levels_up
    # A clock cannot run beyond the horizon.
    clocks = min(moves.shift_hours, hours + 1)
    choice = np.empty((hours, clocks, width), dtype=np.int16)
    cost_eur = _carry_back(
        np.ascontiguousarray(moves.cost_eur, dtype=float),
        moves.most_up,
        moves.most_down,
        moves.levels_down,
        moves.hand_over,
        float(moves.hand_over_eur_per_level),
        float(moves.penalty_eur),
        choice,
    )
    levels, prolonged = np.empty(hours, dtype=np.int64), np.empty(hours, dtype=np.bool_)
    level = clock = 0
    for hour in range(hours):
        chosen = int(choice[hour, clock, moves.levels_down + level])
        prolonged[hour], following = chosen >= width, chosen % width - moves.levels_down
        clock = 0 if following == 0 else 1 if chosen >= width or following * level < 0 else clock + 1
        levels[hour] = level = following
    return Path(levels, prolonged, cost_eur)


@kernel
def _carry_back(
    cost: FloatArray,
    most_up: IntArray,
    most_down: IntArray,
    zero: int,
    hand_over: int,
    hand_over_eur: float,
    penalty_eur: float,
    choice: NDArray[np.int16],
) -> float:
    """Fill `choice` with the column of the best next level, plus the width where that takes a hand-over."""
    hours, clocks, width = choice.shape
    reach = cost.shape[1] // 2
    # The extra row is the clock run out, which no path may enter.
    ahead, value = np.full((clocks + 1, width), np.inf), np.full((clocks + 1, width), np.inf)
    ahead[0, zero] = 0.0
    for hour in range(hours - 1, -1, -1):
        for at in range(width):
            level, offset = at - zero, reach - at
            low, high = max(at - most_down[hour], 0), min(at + most_up[hour], width - 1)
            # Reaching zero, crossing it and handing over cost the same whatever the clock shows.
            base, first = cost[hour, offset + zero] + ahead[0, zero], zero
            if not low <= zero <= high:
                base += penalty_eur
            for to in range(low, high + 1):
                total, chosen = cost[hour, offset + to] + ahead[1, to], to
                if (to - zero) * level > 0 and 2 * abs(level) + abs(to - at) <= hand_over:
                    total, chosen = total + hand_over_eur * abs(level), to + width
                elif (to - zero) * level >= 0:
                    continue
                if total < base:
                    base, first = total, chosen
            low, high = (
                (max(low, zero + 1) if level > 0 else low),
                (min(high, zero - 1) if level < 0 else high),
            )
            for clock in range(1 if level else 0, clocks if level else 1):
                best, chosen = base, first
                for to in range(low, high + 1):
                    total = cost[hour, offset + to] + ahead[clock + 1, to]
                    if total < best or (total == best and chosen >= width):
                        best, chosen = total, to
                value[clock, at], choice[hour, clock, at] = best, chosen
        ahead, value = value, ahead
    return float(ahead[0, zero])
