"""What must hold after any schedule, judged by what was said on the wire and what the devices ran."""

from collections import Counter, defaultdict
from functools import cache

from firmflex.protocols import messages as m
from firmflex.protocols.device_books import hold_key
from tests.simulator.cast import POWER_KW, PRICE
from tests.simulator.schedule import Schedule, sellers
from tests.simulator.world import World

KW = 1e-4
FEES = "afrr_pos_capacity", "afrr_pos_shortfall"


def examine(schedule, seen=None):
    """Play a schedule, and return what it violates. `seen` counts what happened."""
    world = World(schedule)
    try:
        world.play()
    except Exception as error:
        return [f"no end: {type(error).__name__}: {error}"]
    checks = oversold, forgotten, unbacked, unbalanced, changed
    violations = [f"{check.__name__}: {what}" for check in checks for what in check(world)]
    if seen is not None:
        seen += world.struck
        for market in world.results.values():
            seen["awards"] += sum(bid.awarded_kw > 0 for bid in market.bids)
            seen["short steps"] += sum(one.delivered_kw < one.requested_kw - KW for one in market.activations)
    return list(dict.fromkeys(violations))


def _requests(world):
    """Each request once, in the order of first sending."""
    firsts = {}
    for sender, receiver, message in world.said:
        if not message.reply:
            firsts.setdefault((sender, receiver, message.id), message.body)
    return [(sender, receiver, body) for (sender, receiver, _), body in firsts.items()]


def _replies(world, container, kind):
    """Those to a container, by the id of their request."""
    said = (message for _, receiver, message in world.said if receiver.container == container)
    return {message.id: message.body for message in said if isinstance(message.body, kind)}


def _sales(world):
    """After each `Confirm` or `Release` to a device: its shares by buyer and product, as buyers have them."""
    shares = defaultdict(dict)
    for sender, device, body in _requests(world):
        if device in POWER_KW and isinstance(body, m.Confirm | m.Release):
            shares[device].pop((sender, body.product), None)
            if isinstance(body, m.Confirm):
                shares[device][sender, body.product] = body.share_kw[0]
            yield device, shares[device]


def _by_step(shares):
    total_kw = Counter()
    for (_, product), share_kw in shares.items():
        total_kw.update(dict(zip(product.steps, share_kw, strict=True)))
    return total_kw


def _is_idle(setup):
    return not setup.joint_planning and setup.days == 1


def oversold(world):
    """A battery swings by twice its power at most, and by its power from an idle schedule."""
    most = 1 if _is_idle(world.schedule.setup) else 2
    for device, shares in _sales(world):
        if (sold_kw := max(_by_step(shares).values(), default=0)) > most * POWER_KW[device] + KW:
            yield f"{device.agent} has sold {sold_kw:.3f} kW"
    for name, market in world.results.items():
        if len({bid.product for bid in market.bids}) < len(market.bids):
            yield f"{name} has two bids for one product"


def forgotten(world):
    for device, shares in dict(_sales(world)).items():
        process = world.processes[device.container]
        for (buyer, product), share_kw in shares.items() if not process.journal.replaying else ():
            hold = process.agents[device.agent].side.holds.get(hold_key(buyer, product))
            if hold is None or (hold.share_kw[0] < share_kw - KW).any():
                yield f"{device.agent} does not hold what {buyer.container} counts on"


def unbacked(world):
    """The devices' confirmed shares and what they ran make up each award, less what was reported."""
    sales, setup = dict(_sales(world)), world.schedule.setup
    for pool, name in sellers(setup):
        market, held_kw, missing_kw = world.results[name], Counter(), {}
        for shares in sales.values():
            own = {key: kw for key, kw in shares.items() if setup.tree or key[0].container == pool}
            held_kw.update(_by_step(own))
        steps = {message.id: message.body.step for sender, _, message in world.said
                 if sender.container == name and isinstance(message.body, m.Activate)}  # fmt: skip
        for request_id, delivered in _replies(world, name, m.Delivered).items():
            missing_kw[steps[request_id]] = sum(delivered.missing_kw.values())
        for bid in market.bids:
            for step in bid.product.steps:
                if held_kw[step] + missing_kw[step] < bid.awarded_kw - KW:
                    yield f"{pool} holds {held_kw[step]:.3f} of {bid.awarded_kw} kW in step {step}"
        for call in market.activations if _is_idle(setup) else ():
            ran_kw = sum(max(_ran_kw(world, device, call.step), 0) for device in POWER_KW)
            if call.delivered_kw > ran_kw + KW:
                yield f"{pool} claims {call.delivered_kw:.3f} kW where the devices ran {ran_kw:.3f}"


def _ran_kw(world, device, step):
    """A simulated device keeps its last setpoint."""
    ran_kw = world.ran_kw[device]
    return ran_kw[max(earlier)] if (earlier := [one for one in ran_kw if one <= step]) else 0.0


def unbalanced(world):
    """Each device is paid once a day, and the market's books show what the devices were paid."""
    for pool, name in sellers(world.schedule.setup):
        paid, payments, market = Counter(), Counter(), world.results[name]
        for sender, device, body in _requests(world):
            if isinstance(body, m.Payment) and (world.schedule.setup.tree or sender.container == pool):
                payments[device, body.day] += 1
                paid.update({item: sum(cents) for item, cents in body.cents.items()})
        if max(payments.values(), default=0) > 1:
            yield f"{pool} pays a device twice"
        booked = Counter()
        for settlement in _replies(world, name, m.Paid).values():
            booked.update(settlement.cents)
        if paid != booked:
            yield f"{pool} books {dict(booked)} and pays {dict(paid)}"
        fee = sum(bid.awarded_kw * bid.product.hours * PRICE / 10 for bid in market.bids)
        passed_on, kept = (sum(cents[item] for item in FEES) for cents in (paid, market.kept_cents))
        # Each amount is rounded to a cent.
        if max(passed_on, passed_on + kept) > fee + len(FEES) * len(payments) / 2:
            yield f"{pool} pays {passed_on} and keeps {kept} of {fee} cents"


def changed(world):
    """Where all are back in time and no rival races for the devices, faults change no result."""
    if world.schedule.mild and not world.schedule.setup.rivals:
        for name, value in record(world).items():
            if value != _undisturbed(world.schedule.setup)[name]:
                yield f"the {name} differ from those of a run without faults"


def record(world):
    market = world.results["market"]
    return {name: getattr(market, name) for name in ("bids", "trades", "activations", "kept_cents")}


@cache
def _undisturbed(setup):
    return record(World(Schedule(0, setup)).play())
