"""How an aggregator gets its members to hold a product."""

from firmflex.aggregation.book import Answer, Mix, StepPrices
from firmflex.arrays import FloatArray
from firmflex.flexibility.envelope import Envelopes
from firmflex.market.products import Product
from firmflex.protocols.messages.base import Body


class CallForFlexibility(Body):
    """Offers dearer than the limit are not wanted."""

    product: Product
    energy_price_eur_per_mwh: FloatArray
    price_limit_eur_per_mwh: float | None = None
    hold_minutes: int | None = None


class Offer(Body):
    """What can be held on top of all holds so far. An agent that has nothing replies `Done`.

    `planned_kw` is what the devices planned for this product. Any part of it can be held besides.
    """

    envelopes: Envelopes
    planned_kw: FloatArray | None = None


class PriceRound(Body):
    product: Product
    prices: StepPrices


class RoundAnswer(Body):
    answer: Answer


class Prepare(Body):
    product: Product
    mix: Mix


class Prepared(Body):
    """The sum of the devices' mixes, the most that they can hold, and the most in each step alone."""

    mixed_kw: FloatArray
    most_kw: FloatArray
    alone_kw: FloatArray | None = None


class Reserve(Body):
    """Hold these shares in all, in place of any earlier ones for the product."""

    product: Product
    share_kw: FloatArray


class Accept(Body):
    """The shares are held."""


class Refuse(Body):
    """These rows keep their earlier shares. The others accept."""

    rows: list[int]


class Held(Body, omit_defaults=True):
    """A sub-aggregator's reply to `Reserve`: what its devices hold, and their price times share.

    The largest share and the sum of the squared shares in each step tell how much back-up these need.
    """

    power_kw: FloatArray
    cost: float
    largest_kw: FloatArray | None = None
    squares_kw2: FloatArray | None = None


class Confirm(Body):
    """The bid has won. These shares are binding, and anything held beyond them is free."""

    product: Product
    share_kw: FloatArray


class Release(Body):
    product: Product
