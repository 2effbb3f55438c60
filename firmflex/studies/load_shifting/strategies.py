"""A portfolio's plan under each strategy. Both see how their own volume moves the price."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from firmflex.arguments import check_fields
from firmflex.arrays import BoolArray, FloatArray, IntArray
from firmflex.errors import Problem, refuse
from firmflex.studies.load_shifting.programme import Moves, cheapest_path
from firmflex.studies.load_shifting.supply import Supply
from firmflex.studies.market.rules import PRICE_CAP

LIMIT_MARGIN_EUR_PER_MWH = 0.01
# Among plans of equal cost this picks the one that moves least energy.
TIE_BREAK_EUR_PER_MWH = 1e-6
MOST_LEVELS, MOST_SHIFT_HOURS = 500, 168
MOST_STATES = 500_000_000


class Strategy(StrEnum):
    SYSTEM_COST = "system_cost"
    PROFIT = "profit"


@dataclass(frozen=True, slots=True)
class ShiftingTerms:
    """What holds for a portfolio of any size. Energy limits are in hours of its power.

    `levels` divide the larger energy limit. Each MWh consumed costs `(price + levy)·(1 + tax_share)`, and
    each MWh dropped saves as much; `added_levy_eur_per_mwh` is due on added load and is never saved.
    """

    shift_hours: int = 4
    energy_up_hours: float = 2.0
    energy_down_hours: float = 2.0
    levels: int = 40
    shift_eur_per_mwh: float = 10.0
    prolonging: bool = True
    tax_share: float = 0.0
    added_levy_eur_per_mwh: float = 0.0

    def __post_init__(self) -> None:
        check_fields(self)
        limits = {
            "shift_hours": (1, MOST_SHIFT_HOURS),
            "energy_up_hours": (0, MOST_SHIFT_HOURS),
            "energy_down_hours": (0, MOST_SHIFT_HOURS),
            "levels": (1, MOST_LEVELS),
            "shift_eur_per_mwh": (0, PRICE_CAP),
            "tax_share": (0, 10),
            "added_levy_eur_per_mwh": (0, PRICE_CAP),
        }
        refuse(
            Problem(name, f"it is {getattr(self, name):g}", f"Give a value from {least:g} to {most:g}")
            for name, (least, most) in limits.items()
            if not least <= getattr(self, name) <= most
        )
        if not 0 < self.level_hours <= 1:
            cause = f"one level holds {self.level_hours:g} hours of power, so no load can move"
            refuse(
                [Problem("levels", cause, "Give an energy limit above 0, and a level or more for each hour")]
            )

    @property
    def level_hours(self) -> float:
        return max(self.energy_up_hours, self.energy_down_hours) / self.levels


@dataclass(frozen=True, slots=True)
class Profile:
    """By hour, or one for all: the shares of its power that a portfolio can add and drop, and its levy."""

    up_share: FloatArray = field(default_factory=lambda: np.ones(1))
    down_share: FloatArray = field(default_factory=lambda: np.ones(1))
    levy_eur_per_mwh: FloatArray = field(default_factory=lambda: np.zeros(1))


@dataclass(frozen=True, slots=True)
class Plan:
    """By hour. `added_mw` is consumption above the baseline. `limit_price` is NaN without a bid."""

    added_mw: FloatArray
    level_mwh: FloatArray
    prolonged: BoolArray
    price: FloatArray
    limit_price: FloatArray
    generation_eur: FloatArray
    shifting_eur: FloatArray
    levies_eur: FloatArray

    @property
    def system_cost_eur(self) -> float:
        """Taxes and levies only pass from one party to another, so they are no part of it."""
        return float((self.generation_eur + self.shifting_eur).sum())

    @property
    def profit_eur(self) -> float:
        return float(-(self.added_mw * self.price + self.shifting_eur + self.levies_eur).sum())

    @property
    def activations(self) -> int:
        """Departures from zero. Crossing it ends one and starts another."""
        side = np.sign(self.level_mwh)
        return int(np.count_nonzero(side * np.diff(side, prepend=0)))


def plan_both(
    supply: Supply, power_mw: float, terms: ShiftingTerms, profile: Profile
) -> dict[Strategy, Plan]:
    level_mwh, hours = power_mw * terms.level_hours, len(supply.demand_mw)
    levels_up, levels_down = (
        int(_levels(limit, terms)) for limit in (terms.energy_up_hours, terms.energy_down_hours)
    )
    if hours * terms.shift_hours * (levels_up + levels_down + 1) > MOST_STATES:
        refuse(
            [
                Problem(
                    "levels", f"the programme has over {MOST_STATES:,} states", "Give fewer levels or hours"
                )
            ]
        )
    # No more load can be dropped than there is.
    down_share = np.minimum(profile.down_share, np.maximum(supply.demand_mw, 0) / power_mw)
    most_up, most_down = _levels(np.broadcast_to(profile.up_share, hours), terms), _levels(down_share, terms)
    reach = min(max(terms.levels, most_up.max(), most_down.max()), levels_up + levels_down)
    added_mw = level_mwh * np.arange(-reach, reach + 1)
    price, generation_eur = supply.clear(added_mw[None, :])
    levies_eur = _levies_eur(added_mw, price, profile.levy_eur_per_mwh[:, None], terms)
    objectives = {
        Strategy.SYSTEM_COST: generation_eur - generation_eur[:, reach, None],
        Strategy.PROFIT: added_mw * price + levies_eur,
    }
    plans, per_mwh = {}, terms.shift_eur_per_mwh + TIE_BREAK_EUR_PER_MWH
    for strategy, objective_eur in objectives.items():
        cost_eur = objective_eur + per_mwh * np.abs(added_mw)
        moves = Moves(
            cost_eur=cost_eur,
            most_up=most_up,
            most_down=most_down,
            levels_up=levels_up,
            levels_down=levels_down,
            shift_hours=terms.shift_hours,
            hand_over=int(_levels(1.0, terms)) if terms.prolonging else 0,
            hand_over_eur_per_level=2 * per_mwh * level_mwh,
            # More than any plan can gain, so a power limit is never broken by choice.
            penalty_eur=1 + 2 * np.abs(cost_eur).max(axis=1).sum(),
        )
        path = cheapest_path(moves)
        move = np.diff(path.level, prepend=0)
        chosen, handed_over = (np.arange(hours), reach + move), 2 * np.abs(path.level - move) * path.prolonged
        plans[strategy] = Plan(
            added_mw=level_mwh * move,
            level_mwh=level_mwh * path.level.astype(float),
            prolonged=path.prolonged,
            price=price[chosen],
            limit_price=_limit_price(strategy, move, price[chosen]),
            generation_eur=generation_eur[chosen],
            shifting_eur=terms.shift_eur_per_mwh * level_mwh * (np.abs(move) + handed_over),
            levies_eur=levies_eur[chosen],
        )
    return plans


def _levels(hours_of_power: FloatArray | float, terms: ShiftingTerms) -> IntArray:
    return np.asarray(np.floor(hours_of_power / terms.level_hours + 1e-9), dtype=np.int64)


def _levies_eur(
    added_mw: FloatArray, price: FloatArray, levy: FloatArray, terms: ShiftingTerms
) -> FloatArray:
    on_all = levy + terms.tax_share * (price + levy)
    return added_mw * on_all + terms.added_levy_eur_per_mwh * np.maximum(added_mw, 0)


def _limit_price(strategy: Strategy, move: IntArray, price: FloatArray) -> FloatArray:
    side = np.where(move == 0, np.nan, np.sign(move))
    if strategy is Strategy.SYSTEM_COST:
        return side * PRICE_CAP
    return np.clip(price + side * LIMIT_MARGIN_EUR_PER_MWH, -PRICE_CAP, PRICE_CAP)
