"""What a pool and its devices say to each other while they plan a day."""

from dataclasses import dataclass

from firmflex.arrays import FloatArray
from firmflex.flexibility.direction import Direction

# The order of the kinds of reserve in every array here.
WAYS = (Direction.POS, Direction.NEG, Direction.BOTH)
# A device that moves its reserve by its whole range of power in one round pays this many usual prices for it.
PULL = 4.0


@dataclass(frozen=True, slots=True)
class Prospect:
    """The best-paid product of one direction and block, at its expected price in EUR/MW/h."""

    product: str
    direction: Direction
    steps: range
    price: float
    hold_steps: int = 0


@dataclass(frozen=True, slots=True)
class Prospects:
    """A day's blocks in order, and what can be sold in them."""

    blocks: list[range]
    prospects: list[Prospect]

    @property
    def steps(self) -> range:
        return range(self.blocks[0].start, self.blocks[-1].stop)

    @property
    def usual_price(self) -> float:
        return sum(prospect.price for prospect in self.prospects) / len(self.prospects)

    def cells(self, prospect: Prospect) -> tuple[int, slice]:
        """Where a prospect lies in an array of ways by the day's steps."""
        first = prospect.steps.start - self.blocks[0].start
        return WAYS.index(prospect.direction), slice(first, first + len(prospect.steps))


@dataclass(frozen=True, slots=True)
class ReservePrices:
    """One round: ways by steps, in EUR/MW/h. `barrier` says how far from its limits a plan may still stay.

    Each device has a number between 0 and 1. Those from `review_from` up to `review_to` choose anew in which
    blocks to hold reserve, at the `settled` prices. If all did so at once, they would rush from block to
    block.
    """

    prices: FloatArray
    settled: FloatArray
    barrier: float
    review_from: float = 0.0
    review_to: float = 0.0


@dataclass(frozen=True, slots=True)
class Adoption:
    """The spot profit given up for each prospect, and how many devices fell back to their spot plan."""

    displaced_eur: FloatArray
    fallbacks: int = 0

    def __add__(self, other: "Adoption") -> "Adoption":
        return Adoption(self.displaced_eur + other.displaced_eur, self.fallbacks + other.fallbacks)


@dataclass(frozen=True, slots=True)
class Wishes:
    """The summed reserve that devices would hold, ways by steps, and the summed range of power behind it."""

    power_kw: FloatArray
    span_kw: FloatArray

    def is_valid(self, steps: int) -> bool:
        fits = self.power_kw.shape == (len(WAYS), steps) and self.span_kw.shape == (steps,)
        return (
            fits and 0 <= self.span_kw.min() <= self.span_kw.max() < 1e12 and abs(self.power_kw).max() < 1e12
        )

    def __add__(self, other: "Wishes") -> "Wishes":
        return Wishes(self.power_kw + other.power_kw, self.span_kw + other.span_kw)
