"""An aggregator's negotiation with its members for one product."""

import logging
from collections.abc import Set

import numpy as np

from firmflex.aggregation.book import Answer, Mix, OfferBook, StepPrices
from firmflex.arrays import FloatArray
from firmflex.flexibility.envelope import AMPLE_ROOM, CAP, ROOM, Envelopes
from firmflex.market.accounts import Accounts
from firmflex.market.products import Product
from firmflex.protocols import messages as m
from firmflex.protocols.messages import Address, AnyBody
from firmflex.protocols.minutes import Minutes
from firmflex.protocols.roster import Line, Roster

_log = logging.getLogger(__name__)


class Sourcing:
    """Collects offers, answers price rounds from them and from sub-aggregators, and places the shares.

    `shares_kw` is what each own device has accepted. The accounts get it once it is confirmed.
    """

    def __init__(self, line: Line, roster: Roster, product: Product, accounts: Accounts) -> None:
        self._roster, self.product, self._accounts = roster, product, accounts
        self._line = self.minutes = Minutes(line)
        self._steps = len(product.steps)
        self.shares_kw = np.zeros((len(accounts.schedule_kw), self._steps))
        self.confirmed_kw = np.zeros(self._steps)
        self.undecided = False
        self.last_call: m.CallForFlexibility | None = None
        self.pool_held: dict[Address, m.Held] = {}
        self.asked_to_hold: set[Address] = set()
        self._cost = self.mean_offer_price = 0.0
        self._excluded: set[Address] = set()
        self._close_book()

    def _close_book(self) -> None:
        self._book = OfferBook(Envelopes.stack([], self._steps))
        self._offered: dict[Address, slice] = {}
        self._devices_offering = 0
        self._quoting: list[Address] = []
        self._prepared: dict[Address | None, m.Prepared] = {}

    @property
    def held(self) -> m.Held:
        """What is held in each step, and the sum of price times share."""
        pools = [self.pool_held[pool] for pool in sorted(self.pool_held)]
        power_kw = sum((held.power_kw for held in pools), self.shares_kw.sum(axis=0))
        return m.Held(power_kw, self._cost + sum(held.cost for held in pools))

    @property
    def held_with_spread(self) -> m.Held:
        """A sub-aggregator that does not tell how its shares are spread counts as one unit."""
        held, pools = self.held, [self.pool_held[pool] for pool in sorted(self.pool_held)]
        largest = [pool.power_kw if pool.largest_kw is None else pool.largest_kw for pool in pools]
        squares = [pool.power_kw**2 if pool.squares_kw2 is None else pool.squares_kw2 for pool in pools]
        held.largest_kw = np.max([self.shares_kw.max(axis=0, initial=0), *largest], axis=0)
        held.squares_kw2 = sum(squares, np.square(self.shares_kw).sum(axis=0))
        return held

    async def call(self, call: m.CallForFlexibility, factors: FloatArray, silent: Set[Address]) -> None:
        """Silence is no offer, and a malformed offer is dropped alone. `factors` derate the own devices."""
        self.last_call, passed_over = call, self._excluded | silent
        asked = [member for member in self._roster.members if member not in passed_over]
        replies = await self._line.ask(self._roster, [(asked, call)])
        self._close_book()
        self._quoting = [pool for pool in self._roster.pools if isinstance(replies.get(pool), m.Done)]
        parts, planned, first = [], [], 0
        for agent, rows in self._roster.rows.items():
            offer, shape = replies.get(agent), (rows.stop - rows.start, self._steps)
            if isinstance(offer, m.Offer) and offer.envelopes.has_shape(*shape):
                self._offered[agent] = slice(first, first := first + shape[0])
                parts.append(offer.envelopes)
                if offer.planned_kw is not None and offer.planned_kw.shape == shape:
                    planned.append((self._offered[agent], offer.planned_kw))
        envelopes = Envelopes.stack(parts, self._steps)
        if planned:
            # What a device planned counts as a second offer at the same price, in a second half of the book.
            caps = np.zeros_like(envelopes.table)
            caps[:, ROOM] = AMPLE_ROOM
            for rows, planned_kw in planned:
                caps[rows, CAP] = planned_kw
            envelopes = Envelopes.stack(
                [Envelopes(caps, envelopes.price_eur_per_mwh), envelopes], self._steps
            )
        if factors.min(initial=1) < 1 and first:
            offering = np.concatenate([factors[self._roster.rows[agent]] for agent in self._offered])
            envelopes.table[:, CAP] *= np.resize(offering, len(envelopes))[:, None]
        if (absurd := envelopes.absurd()).any():
            _log.warning(
                "%d offers for %s have absurd values and are dropped.", absurd.sum(), self.product.name
            )
            envelopes.table[absurd, CAP] = 0
        self._book, self._devices_offering = OfferBook(envelopes), first

    async def _ask_quoting(self, body: AnyBody) -> dict[Address, AnyBody]:
        return await self._line.ask(self._roster, [(self._quoting, body)]) if self._quoting else {}

    async def answer(self, prices: StepPrices) -> Answer:
        total = self._book.answer(prices)
        replies = await self._ask_quoting(m.PriceRound(self.product, prices))
        for pool in list(self._quoting):
            reply = replies.get(pool)
            if isinstance(reply, m.RoundAnswer) and reply.answer.power_kw.shape == (self._steps,):
                total += reply.answer
            else:
                self._quoting.remove(pool)
        return total

    async def prepare(self, mix: Mix) -> m.Prepared:
        self._prepared = {None: m.Prepared(*self._book.prepare(mix))}
        replies = await self._ask_quoting(m.Prepare(self.product, mix))
        for pool in self._quoting:
            reply = replies.get(pool)
            if isinstance(reply, m.Prepared) and reply.mixed_kw.shape == reply.most_kw.shape == (
                self._steps,
            ):
                self._prepared[pool] = reply
        parts = self._prepared.values()
        return m.Prepared(
            np.sum([part.mixed_kw for part in parts], 0),
            np.sum([part.most_kw for part in parts], 0),
            self.minutes.sum_alone(self._book.envelopes, parts),
        )

    def _quotas(self, wanted_kw: FloatArray) -> dict[Address | None, FloatArray]:
        """Split by the mix, which is the cheapest split, and anything beyond it by what is left."""
        most = np.array([part.most_kw for part in self._prepared.values()])
        mixed = np.minimum([part.mixed_kw for part in self._prepared.values()], most)
        quotas = _pro_rata(mixed, wanted_kw)
        quotas += _pro_rata(most - quotas, wanted_kw - quotas.sum(axis=0))
        return dict(zip(self._prepared, quotas, strict=True))

    async def reserve(self, total_kw: FloatArray) -> None:
        """Ask the chosen members to hold what is missing from this total. `held` then tells the outcome."""
        quotas = self._quotas((total_kw - self.held.power_kw).clip(min=0))
        added_kw = self._book.shares_kw(quotas.pop(None))
        if len(added_kw) > (count := self._devices_offering):
            added_kw = added_kw[:count] + added_kw[count:]
        chosen = added_kw.sum(axis=1) > 0
        asked = {
            agent: self.shares_kw[self._roster.rows[agent]] + added_kw[rows]
            for agent, rows in self._offered.items()
            if chosen[rows].any()
        }
        for pool, quota in quotas.items():
            if pool is not None and quota.any():
                asked[pool] = (quota + (self.pool_held[pool].power_kw if pool in self.pool_held else 0))[None]
        self.asked_to_hold |= asked.keys()
        self.undecided |= bool(asked)
        requests = [([member], m.Reserve(self.product, shares)) for member, shares in asked.items()]
        replies = await self._line.ask(self._roster, requests)
        for member in asked:
            self._note(member, replies.get(member), added_kw)
        self._cost += float(self._book.envelopes.price_eur_per_mwh[:count] @ added_kw.sum(axis=1))
        held = self.held
        self.mean_offer_price = held.cost / float(held.power_kw.sum()) if held.power_kw.any() else 0.0
        self._close_book()

    def _note(self, member: Address, reply: AnyBody | None, added_kw: FloatArray) -> None:
        """Enter a member's answer, and strike from `added_kw` what it does not hold."""
        if (rows := self._offered.get(member)) is None:
            if isinstance(reply, m.Held) and _fits(reply, self._steps):
                self.pool_held[member] = reply
            else:
                self._excluded.add(member)
            return
        if isinstance(reply, m.Refuse):
            added_kw[rows][np.isin(np.arange(rows.stop - rows.start), reply.rows)] = 0
        elif not isinstance(reply, m.Accept):
            added_kw[rows] = 0
        if not isinstance(reply, m.Accept) and not added_kw[rows].any():
            self._excluded.add(member)
        self.shares_kw[self._roster.rows[member]] += added_kw[rows]

    def _scale_to(self, power_kw: FloatArray) -> None:
        held_kw = self.held.power_kw
        factor = np.divide(power_kw, held_kw, out=np.zeros_like(held_kw), where=held_kw > 0).clip(0, 1)
        self.shares_kw *= factor
        for pool, held in self.pool_held.items():
            self.pool_held[pool] = m.Held(
                held.power_kw * factor,
                held.cost,
                None if held.largest_kw is None else held.largest_kw * factor,
                None if held.squares_kw2 is None else held.squares_kw2 * factor**2,
            )

    async def trim(self, power_kw: FloatArray) -> None:
        """Free what is held beyond this power, in equal parts of all shares."""
        self._scale_to(power_kw)
        requests = [
            ([one], m.Reserve(self.product, self.shares_of(one))) for one in sorted(self.asked_to_hold)
        ]
        await self._line.ask(self._roster, requests)

    async def confirm(self, power_kw: FloatArray) -> None:
        """Make this power binding in each step, and free all the rest. Zero releases the product."""
        self._scale_to(power_kw)
        self.undecided = False
        self.book()
        requests: list[tuple[list[Address], AnyBody]] = [(released := [], m.Release(self.product))]
        for member in sorted(self.asked_to_hold):
            if isinstance(verdict := self.verdict(member), m.Confirm):
                requests.append(([member], verdict))
            else:
                released.append(member)
        await self._line.ask(self._roster, requests)

    def book(self) -> None:
        """Enter the shares in the accounts, unless they wait for a decision."""
        if not self.undecided:
            self.confirmed_kw = self.held.power_kw
            self._accounts.book(self.product, self.shares_kw)

    def verdict(self, member: Address) -> m.Confirm | m.Release:
        shares_kw = self.shares_of(member)
        return m.Confirm(self.product, shares_kw) if shares_kw.any() else m.Release(self.product)

    def restore(self, member: Address, share_kw: FloatArray, confirmed: bool) -> None:
        """Take a member's word for what it holds."""
        self.asked_to_hold.add(member)
        self.undecided |= not confirmed
        if member in self._roster.rows:
            self.shares_kw[self._roster.rows[member]] = share_kw
        else:
            self.pool_held[member] = m.Held(share_kw[0], 0.0)

    def shares_of(self, member: Address) -> FloatArray:
        if member in self._roster.rows:
            return self.shares_kw[self._roster.rows[member]].copy()
        return (
            self.pool_held[member].power_kw[None] if member in self.pool_held else np.zeros((1, self._steps))
        )


def _fits(held: m.Held, steps: int) -> bool:
    parts = held.power_kw, held.largest_kw, held.squares_kw2
    return all(part is None or part.shape == (steps,) for part in parts)


def _pro_rata(parts_kw: FloatArray, wanted_kw: FloatArray) -> FloatArray:
    """The same share of each part, so that they add up to what is wanted or to all that they have."""
    total_kw = parts_kw.sum(axis=0)
    share = np.divide(wanted_kw, total_kw, out=np.zeros_like(total_kw), where=total_kw > 0)
    taken: FloatArray = parts_kw * share.clip(0, 1)
    return taken
