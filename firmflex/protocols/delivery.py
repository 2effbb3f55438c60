"""How an aggregator passes a step's activation on, meters the step before, and sees who is missing."""

from collections import defaultdict

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.errors import FirmFlexError
from firmflex.flexibility.envelope import LEAST_KW
from firmflex.market.minutes import Standing
from firmflex.protocols import messages as m
from firmflex.protocols.day import Day
from firmflex.protocols.messages import Address, AnyBody
from firmflex.protocols.pool import Pool
from firmflex.timeline import STEP_SECONDS

# A device that delivers this share of a request is in order: the rest is noise of its meter.
IN_ORDER = 0.99
Replies = dict[Address, AnyBody]


class Delivery:
    """A step may be activated again with other shares. Members then repeat their readings."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._step = -1
        self._readings: Replies = {}

    async def activate(self, _: Address, activate: m.Activate) -> m.Delivered:
        pool, step = self._pool, activate.step
        ahead = step + pool.lead_steps
        before, now, later = pool.day_of(step - 1), pool.day_of(step), pool.day_of(ahead)
        days = list({id(day): day for day in (before, now, later) if day}.values())
        if not days:
            raise FirmFlexError(f"step {step} lies in no planned day")
        if now:
            now.accounts.activate(step, activate.shares)
        replies = await self._ask(days, activate)
        is_new = step != self._step
        self._step, self._readings = step, replies if is_new else self._readings | replies
        readings = self._readings
        error_kw = _errors(before, step - 1, readings) if before else None
        power_kw, delivered_kw, shares = _meter(before, step - 1, readings) if before else (0.0, {}, {})
        if before and is_new:
            self._judge(before, step - 1, shares)
        return m.Delivered(
            power_kw,
            _note_working_points(later, ahead, readings) if later else 0.0,
            delivered_kw,
            error_kw,
            _missing_kw(now, step, replies) if now else {},
            _standing(now, step, replies) if now else None,
            [product for day in days for product, one in day.sourcings.items() if one.undecided],
        )

    async def _ask(self, days: list[Day], activate: m.Activate) -> Replies:
        """The readings. A member in doubt is told what became of its hold, and then activated again."""
        line, widest = (
            self._pool.line,
            max((day.roster for day in days), key=lambda roster: len(roster.pools)),
        )
        members = list(dict.fromkeys(member for day in days for member in day.roster.members))
        replies = _readings(await line.ask(widest, [(members, activate)]))
        told = await self._pool.clear_doubts(
            {
                member: reply.in_doubt
                for member, reply in sorted(replies.items())
                if isinstance(reply, m.Reading | m.Delivered) and reply.in_doubt
            }
        )
        if told:
            replies |= _readings(await line.ask(widest, [(told, activate)]))
        return replies

    def _judge(self, day: Day, step: int, shares: dict[str, FloatArray]) -> None:
        """Take from a step how far each device can be counted on, in the next one and in later offers."""
        accounts, column = day.accounts, step - day.accounts.steps.start
        worst, unread = np.full(len(accounts.schedule_kw), np.nan), day.roster.rows.keys() - self._readings
        for name, share in shares.items():
            holds = accounts.held_kw[name][:, column] > 0
            share[share >= IN_ORDER] = 1
            for agent in unread:
                share[day.roster.rows[agent]] = np.nan
            worst = np.fmin(worst, np.where(holds & accounts.absent[:, column], 0.0, share))
            known = np.where(holds, day.delivering.pop(name, 1.0), 1.0)
            if (delivering := np.where(np.isnan(share), known, share)).min(initial=1) < 1:
                day.delivering[name] = delivering
        self._pool.derating.note(day.roster, worst)


def _readings(replies: Replies) -> Replies:
    return {member: reply for member, reply in replies.items() if isinstance(reply, m.Reading | m.Delivered)}


def _missing_kw(day: Day, step: int, replies: Replies) -> dict[str, float]:
    """What silent members hold in a step, and what the others are expected to leave undelivered."""
    accounts, column = day.accounts, step - day.accounts.steps.start
    day.silent = {member for member in day.roster.members if member not in replies}
    absent = accounts.absent[:, column]
    absent[:] = False
    for agent in day.silent & day.roster.rows.keys():
        absent[day.roster.rows[agent]] = True
    missing_kw: dict[str, float] = defaultdict(float)
    if day.silent or day.delivering:
        for name, held_kw in accounts.held_kw.items():
            missing_kw[name] = float(
                held_kw[:, column] @ np.where(absent, 1, 1 - day.delivering.get(name, 1))
            )
    for pool in day.roster.pools:
        reply, missed = replies.get(pool), day.missed_steps.setdefault(pool, set())
        (missed.add if reply is None else missed.discard)(step)
        if isinstance(reply, m.Delivered) and not reply.missing_kw:
            continue
        held: dict[str, float] = defaultdict(float)
        for sourcing in day.running(step):
            held[sourcing.product.name] += sourcing.shares_of(pool)[0, step - sourcing.product.steps.start]
        for name, power_kw in held.items():
            told_kw = reply.missing_kw.get(name, 0.0) if isinstance(reply, m.Delivered) else power_kw
            missing_kw[name] += float(min(max(told_kw, 0.0), power_kw))
    return {name: power_kw for name, power_kw in missing_kw.items() if power_kw > LEAST_KW}


def _standing(day: Day, step: int, replies: Replies) -> Standing:
    """A device is online if it answered the step's activation. A silent sub-aggregator counts as one."""
    absent = day.accounts.absent[:, step - day.accounts.steps.start]
    total = Standing(len(absent), len(absent) - int(absent.sum()))
    for pool in day.roster.pools:
        told = reply.standing if isinstance(reply := replies.get(pool), m.Delivered) else None
        total += Standing(told.devices, told.online) if told else Standing(devices=1)
    return total


def _errors(day: Day, step: int, replies: Replies) -> FloatArray | None:
    """The members' summed error in each second, if any has one. Notes the share that each device missed."""
    erring = {
        member: (reply, reply.error_kw)
        for member, reply in replies.items()
        if isinstance(reply, m.Reading | m.Delivered)
        and reply.error_kw is not None
        and reply.error_kw.shape == (STEP_SECONDS,)
    }
    if not erring:
        return None
    for member, (reply, _) in erring.items():
        missed, rows = getattr(reply, "missed_share", None), day.roster.rows.get(member)
        if rows and missed is not None and missed.shape == (rows.stop - rows.start,):
            day.accounts.missed_share[rows, step - day.accounts.steps.start] = missed
    total_kw: FloatArray = np.sum([erring[member][1] for member in sorted(erring)], axis=0)
    return total_kw


def _column(day: Day, replies: Replies, name: str, fallback_kw: FloatArray) -> FloatArray:
    """One field of the device agents' readings, with the fallback for those that gave none."""
    parts = []
    for agent, rows in day.roster.rows.items():
        reply = replies.get(agent)
        given = getattr(reply, name) if isinstance(reply, m.Reading) else None
        parts.append(
            given if given is not None and given.shape == (rows.stop - rows.start,) else fallback_kw[rows]
        )
    return np.concatenate(parts) if parts else fallback_kw


def _meter(day: Day, step: int, replies: Replies) -> tuple[float, dict[str, float], dict[str, FloatArray]]:
    """The pool's power, what each product delivered, and each own device's share of what it was asked for.

    A member without a reading counts as having run its working point, and so delivered nothing.
    """
    accounts, column = day.accounts, step - day.accounts.steps.start
    accounts.metered_kw[:, column] = _column(day, replies, "power_kw", accounts.working_kw[:, column])
    power_kw, (delivered_kw, shares) = float(accounts.metered_kw[:, column].sum()), accounts.delivered(step)
    for row, pool in enumerate(day.roster.pools):
        if isinstance(reply := replies.get(pool), m.Delivered):
            power_kw += reply.power_kw
            for product in delivered_kw:
                delivered_kw[product] += reply.delivered_kw.get(product, 0.0)
        else:
            power_kw += float(day.pool_working_kw[row, column])
    return power_kw, delivered_kw, shares


def _note_working_points(day: Day, step: int, replies: Replies) -> float:
    accounts, column = day.accounts, step - day.accounts.steps.start
    accounts.working_kw[:, column] = _column(day, replies, "working_kw", accounts.working_kw[:, column])
    for row, pool in enumerate(day.roster.pools):
        if isinstance(reply := replies.get(pool), m.Delivered):
            day.pool_working_kw[row, column] = reply.working_kw
    return float(day.working_kw(range(step, step + 1))[0])
