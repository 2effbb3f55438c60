"""How far an aggregator relies on each device, going by what it has delivered."""

import logging

import msgspec
import numpy as np

from firmflex.arrays import FloatArray
from firmflex.protocols.messages import Address
from firmflex.protocols.roster import Roster

# The weight of the latest step in a score, and the part of its loss that a score regains each day.
WEIGHT, FORGIVEN = 0.2, 0.25
# A full score falls below this with the third complete failure in a row.
DERATED_BELOW = 0.6
_RESTORED = 0.99
_log = logging.getLogger(__name__)


class Derating:
    """A score is the running mean of the share that a device delivered of what was due. Most have none."""

    def __init__(self) -> None:
        self._scores: dict[Address, FloatArray] = {}

    def note(self, roster: Roster, delivered: FloatArray) -> None:
        """Take a step's share for each row, or NaN where nothing was due."""
        failed = delivered < 1
        if not (self._scores or failed.any()):
            return
        for agent, rows in roster.rows.items():
            if agent not in self._scores and not failed[rows].any():
                continue
            before = self._score(agent, rows)
            self._scores[agent] = score = before + WEIGHT * np.nan_to_num(delivered[rows] - before)
            if fallen := int(((score < DERATED_BELOW) & (before >= DERATED_BELOW)).sum()):
                _log.warning(
                    "%s keeps failing to deliver: %d of its devices are derated.", agent.agent, fallen
                )

    def _score(self, agent: Address, rows: slice) -> FloatArray:
        score, count = self._scores.get(agent), rows.stop - rows.start
        return score if score is not None and len(score) == count else np.ones(count)

    def packed(self) -> bytes:
        return msgspec.msgpack.encode([(agent, score.tolist()) for agent, score in self._scores.items()])

    def unpack(self, packed: bytes) -> None:
        scores = msgspec.msgpack.decode(packed, type=list[tuple[Address, list[float]]])
        self._scores = {agent: np.array(score) for agent, score in scores}

    def new_day(self) -> None:
        """Forgive a little, or a device that is given no share could never prove itself."""
        risen = {agent: score + FORGIVEN * (1 - score) for agent, score in self._scores.items()}
        self._scores = {agent: score for agent, score in risen.items() if score.min() < _RESTORED}

    def factors(self, roster: Roster, devices: int) -> FloatArray:
        """The part of each row's offer that counts."""
        factors = np.ones(devices)
        for agent in self._scores.keys() & roster.rows.keys():
            score = self._score(agent, roster.rows[agent])
            factors[roster.rows[agent]] = np.where(score < DERATED_BELOW, score, 1.0)
        return factors
