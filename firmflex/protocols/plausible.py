"""Values that are well-formed and still cannot be meant."""

import logging

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.flexibility.envelope import MOST_KW
from firmflex.flexibility.group import Outlook
from firmflex.flexibility.planning.terms import Prospects
from firmflex.market.products import PRODUCT_KINDS, Product
from firmflex.protocols import messages as m
from firmflex.protocols.limits import MOST_STEPS
from firmflex.timeline import STEP_MINUTES

MOST_POOL_KW = 1e10
# In euros or cents. A thousand such amounts still add up within 64 bits.
MOST_MONEY = 1e15
MOST_PRICE = 1e12
_ROUNDING = -1e-3
_log = logging.getLogger(__name__)


def _within(values: FloatArray | float | list[int] | None, most: float, least: float | None = None) -> bool:
    least = -most if least is None else least
    if isinstance(values, np.ndarray) and values.size == 1:
        values = values.item()  # Most messages are readings of one device.
    if isinstance(values, float | int):
        return least <= values <= most
    if values is None or not (values := np.asarray(values, float)).size:
        return True
    return bool(least <= values.min() and values.max() <= most)


def _is_sane_reply(reply: m.Body, most_kw: float) -> bool:
    """`most_kw` bounds one row. Offers are left out, since each of their rows is judged alone."""
    match reply:
        case m.Reading() | m.Delivered():
            return _is_sane_reading(reply, most_kw)
        case m.Schedule():
            return _within(reply.power_kw, most_kw)
        case m.RoundAnswer():
            return _are_shares(most_kw, reply.answer.power_kw) and _within(reply.answer.cost, MOST_MONEY)
        case m.Held():
            sane = _are_shares(most_kw, reply.power_kw, reply.largest_kw)
            return sane and _are_shares(most_kw**2, reply.squares_kw2) and _within(reply.cost, MOST_MONEY)
        case m.Prepared():
            return _are_shares(most_kw, reply.mixed_kw, reply.most_kw, reply.alone_kw)
        case m.Adopted():
            return _within(reply.adoption.displaced_eur, MOST_MONEY) and _are_counts(reply.adoption.fallbacks)
        case m.GainSum():
            return _within([reply.gains.gained, reply.gains.lost], MOST_MONEY, 0)
        case m.Paid():
            powers = (power for products in reply.activated_kw.values() for power in products.values())
            sane = all(_within(power_kw, most_kw) for power_kw in powers)
            return sane and _within(list(reply.cents.values()), MOST_MONEY)
        case m.LedgerExtract():
            return all(_is_sane_book(book, most_kw) for book in reply.days)
    return True


def _are_shares(most_kw: float, *arrays: FloatArray | None) -> bool:
    return all(_within(values, most_kw, _ROUNDING) for values in arrays)


def _are_counts(*counts: int) -> bool:
    return all(0 <= count < 2**32 for count in counts)


def _is_sane_reading(reply: m.Reading | m.Delivered, most_kw: float) -> bool:
    if reply.error_kw is not None and not _within(reply.error_kw, MOST_POOL_KW):
        return False
    if reply.in_doubt and any(product.name not in PRODUCT_KINDS for product in reply.in_doubt):
        return False
    if isinstance(reply, m.Delivered):
        if reply.standing and not _are_counts(reply.standing.devices, reply.standing.online):
            return False
        if not all(_within(power_kw, most_kw) for power_kw in reply.delivered_kw.values()):
            return False
    return _within(reply.power_kw, most_kw) and _within(reply.working_kw, most_kw)


def _is_sane_book(book: m.DayExtract, most_kw: float) -> bool:
    return (
        0 <= book.lead_steps <= MOST_STEPS
        and all(_within(powers, most_kw) for powers in (book.schedule_kw, book.working_kw, book.metered_kw))
        and all(
            _within(share, 1 - _ROUNDING) for shares in book.called if shares for share in shares.values()
        )
        and all(held.product.name in PRODUCT_KINDS and _within(held.share_kw, most_kw) for held in book.holds)
    )


def sift(replies: dict[m.Address, m.AnyBody], pools: list[m.Address]) -> dict[m.Address, m.AnyBody]:
    """Put a `Failure` in the place of each member's reply that would spoil a sum."""
    summing = set(pools)
    for member, reply in replies.items():
        if not _is_sane_reply(reply, MOST_POOL_KW if member in summing else MOST_KW):
            _log.warning("%s from %r has absurd values and is dropped.", type(reply).__name__, member)
            replies[member] = m.Failure("its reply has absurd values")
    return replies


def check_terms(body: m.Body) -> None:
    """Raises `ValueError` for terms that compiled code, which checks no index, must never see."""
    match body:
        case m.Reading() | m.Activate() | m.Wished() | m.Done() | m.Accept():
            return
        case m.BeginPlan():
            _check_prospects(body.prospects)
        case m.AdoptPlan():
            _check_prices(body.prices)
        case m.PlanRound():
            _check_prices(body.prices.prices, body.prices.settled, body.prices.barrier)
    for part in (body, *getattr(body, "lots", ())):
        _check_product(getattr(part, "product", None))
        _check_steps((getattr(part, "hold_minutes", None) or 0) // STEP_MINUTES)
        _check_prices(getattr(part, "energy_price_eur_per_mwh", 0.0))
    for outlook in (getattr(body, "outlook", None), *getattr(body, "outlooks", ())):
        if isinstance(outlook, Outlook):
            _check_steps(outlook.lead_steps)
            _check_steps(outlook.hold_steps)
            _check_prices(outlook.day_ahead_eur_per_mwh, outlook.intraday_spread_eur_per_mwh)
            if outlook.day_ahead_eur_per_mwh.ndim != 1:
                raise ValueError("an outlook's prices have more than one axis")


def _check_product(product: Product | None) -> None:
    if product is not None and product.name not in PRODUCT_KINDS:
        raise ValueError(f"there is no product {product.name!r:.40}")


def _check_steps(count: int) -> None:
    if not 0 <= count <= MOST_STEPS:
        raise ValueError(f"a lead or hold time is negative or beyond {MOST_STEPS:,} steps")


def _check_prices(*prices: FloatArray | float) -> None:
    if not all(_within(price, MOST_PRICE) for price in prices):
        raise ValueError(f"a price is beyond {MOST_PRICE:g}")


def _check_prospects(prospects: Prospects) -> None:
    blocks = prospects.blocks
    if not (
        blocks and prospects.prospects and all(prospect.steps in blocks for prospect in prospects.prospects)
    ):
        raise ValueError("there must be prospects, each in one of the blocks")
    if any(not blocks[0].start <= block.start < block.stop <= blocks[-1].stop for block in blocks):
        raise ValueError("the blocks are out of order")
    for prospect in prospects.prospects:
        _check_product(Product(prospect.product, prospect.steps))
        _check_steps(prospect.hold_steps)
        if not 0 < prospect.price <= MOST_PRICE:
            raise ValueError("a prospect's price is out of range")
