"""Some devices' plan for one day, while the pool's prices are still moving."""

from functools import cache

import numpy as np

from firmflex.arrays import BoolArray, FloatArray, IntArray
from firmflex.flexibility.compiled import over_rows
from firmflex.flexibility.planning.answer import ANSWER_LAYERS, SPAN, Day, answer_rows
from firmflex.flexibility.planning.newton import POINT_SIZE
from firmflex.flexibility.planning.stages import AFTER_BLOCK, ALL_MANAGED, BLOCK, FINE, ROUGH
from firmflex.flexibility.planning.terms import PULL, Prospects, ReservePrices, Wishes

# Beyond the day a plan looks this far ahead, in stretches of these lengths.
LOOK_AHEAD_STEPS, LATER_FINE_STEPS, LATER_ROUGH_STEPS = 48, 4, 16
ROUGH_STEPS = 8
# The barrier at which patterns are compared, as a multiple of the usual price.
ROUGH_BARRIER = 0.005
_OFF_PLAN_KWH = 1e-6


def calendar(prospects: Prospects, lead_steps: int, steps_left: int) -> IntArray:
    """The layers that `stages` describes, from the day's first step."""
    day = prospects.steps
    exact = min(len(day) + lead_steps, steps_left)
    steps = np.arange(min(exact + LOOK_AHEAD_STEPS, steps_left))
    layers = np.full((4, len(steps)), -1)
    layers[FINE] = (steps < exact) | ((steps - exact) % LATER_FINE_STEPS == 0)
    layers[ROUGH] = (steps >= exact) & ((steps - exact) % LATER_ROUGH_STEPS == 0)
    for number, block in enumerate(prospects.blocks):
        first, stop = block.start - day.start, block.stop - day.start
        layers[BLOCK, first:stop] = layers[AFTER_BLOCK, stop : stop + lead_steps] = number
        layers[ROUGH, first:stop:ROUGH_STEPS] = 1
        layers[ROUGH, [step for step in (stop, stop + lead_steps) if step < len(steps)]] = 1
    return layers


def _patterns(blocks: int) -> list[int]:
    """Being frozen costs only time to recover, so the first block is never left out, nor three in a row."""
    return [bits for bits in range(2**blocks - 1, 0, -2) if "000" not in format(bits, f"0{blocks}b")]


def _late_patterns(blocks: int) -> list[int]:
    """For a device that the day before may leave off its plan. It can need the first blocks to recover."""
    early = [bits for bits in _patterns(blocks) if bits & 2]
    return list(dict.fromkeys([*(bits - 1 for bits in early), (2**blocks - 1) & ~3, 0]))


@cache
def _choices(blocks: int, managed: bool) -> tuple[IntArray, BoolArray]:
    """All patterns, and which of them are late ones."""
    usual = _patterns(blocks) + [ALL_MANAGED] * managed
    choices = np.array(usual + _late_patterns(blocks))
    return choices, np.arange(len(choices)) >= len(usual)


class Draft:
    """`answers` holds each device's latest plan, in the layers of `answer`.

    `turns` are their review numbers.
    """

    def __init__(self, day: Day, blocks: int, has_state: BoolArray, turns: FloatArray) -> None:
        self.day, self._has_state, self._turns = day, has_state, turns
        self._choices, self._is_late = _choices(blocks, bool(day.hold_steps.any()))
        self.patterns = np.full(len(turns), -1)
        self._points = np.zeros((len(turns), day.calendar.shape[1], POINT_SIZE), np.float32)
        self.answers = np.zeros((len(turns), ANSWER_LAYERS, day.calendar.shape[1]))

    def answer(self, asked: ReservePrices) -> Wishes:
        before = self.patterns.copy()
        due = (before < 0) | (
            (asked.review_from <= self._turns) & (self._turns < asked.review_to) & self._has_state
        )
        if due.any():
            self._review(due, asked.settled)
        self.answers[:] = 0
        pull, cold = PULL * self.day.usual_price, self.patterns != before
        self._solve(
            FINE, asked.prices, asked.barrier, pull, self.patterns[:, None].copy(), cold, self._points
        )
        # Where the solver broke down, the device starts anew in the next round.
        broken = ~np.isfinite(self.answers.sum(axis=(1, 2)))
        self.answers[broken], self.patterns[broken] = 0, -1
        total = self.answers.sum(axis=0)[:, : asked.prices.shape[1]]
        return Wishes(total[:SPAN], total[SPAN])

    def _review(self, due: BoolArray, prices: FloatArray) -> None:
        """Compare each device's pattern with the others, on a plan of a few stretches for each block."""
        self.patterns[self.patterns < 0] = self._choices[0]
        astray = self.day.initial[:, 1:].max(axis=1, keepdims=True) > _OFF_PLAN_KWH
        present = self.patterns[:, None]
        others = np.where((self._choices != present) & (astray | ~self._is_late), self._choices, -1)
        trials = np.hstack([np.where((due & self._has_state)[:, None], present, -1), others])
        scratch = np.empty((len(due), 0, POINT_SIZE), np.float32)
        self._solve(ROUGH, prices, ROUGH_BARRIER * self.day.usual_price, 0.0, trials, due, scratch)

    def _solve(
        self,
        layer: int,
        prices: FloatArray,
        barrier: float,
        pull: float,
        trials: IntArray,
        cold: BoolArray,
        points: np.ndarray,
    ) -> None:
        arguments = (self.day, self.day.calendar[layer], prices, float(barrier), pull, trials, cold, points)
        over_rows(answer_rows, len(trials), *arguments, self.patterns, self.answers)
