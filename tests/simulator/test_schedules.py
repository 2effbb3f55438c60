"""The fault simulator finds nothing in the real code, and finds bugs that are planted in it."""

from collections import Counter

import numpy as np
import pytest

from firmflex.flexibility.ledger import Ledger
from firmflex.protocols.cover import Cover
from firmflex.protocols.exchange import Exchange
from firmflex.protocols.journal.keeper import Journal
from tests.simulator.checks import examine, record
from tests.simulator.schedule import CRASHES, draw
from tests.simulator.world import World


@pytest.mark.parametrize("seeds", [range(20), pytest.param(range(20, 1020), marks=pytest.mark.slow)], ids=len)
def test_no_fault_schedule_breaks_a_promise(seeds):
    seen = Counter()
    assert {seed: found for seed in seeds if (found := examine(draw(seed), seen))} == {}
    assert seen["awards"] > len(seeds) and seen["restarts"] > len(seeds) / 2
    assert all(seen[kind] for kind in (*CRASHES, "partition", "broker restart", "lost messages"))


def test_seed_decides_every_message():
    def told(world):
        return [(sender, receiver, type(message.body)) for sender, receiver, message in world.said]

    first, second = (World(draw(7)).play() for _ in range(2))
    assert told(first) == told(second) and record(first) == record(second)


def ledger_that_ignores_other_buyers(monkeypatch):
    def put(ledger, key, hold):
        ledger.holds.pop(key, None)
        if hold:
            ledger.holds[key] = hold

    monkeypatch.setattr(Ledger, "put", put)


def answer_before_the_commit(monkeypatch):
    def send(journal, post, container, message, request):
        if not journal.replaying:
            post(container, message)
            journal._commit_soon()

    monkeypatch.setattr(Journal, "send", send)


def repeats_handled_anew(monkeypatch):
    admits = Exchange._admits

    def forgetful(exchange, sender, request):
        if exchange.answered.get(lane := (sender, request.body.lane), (0, None))[1] is not None:
            del exchange.answered[lane]
        return admits(exchange, sender, request)

    monkeypatch.setattr(Exchange, "_admits", forgetful)


def shortfall_kept_quiet(monkeypatch):
    monkeypatch.setattr(Cover, "_short_kw", lambda *_: {})


@pytest.mark.parametrize(
    ("plant", "finding", "applies"),
    [
        (ledger_that_ignores_other_buyers, "oversold", lambda one: one.setup.rivals),
        (answer_before_the_commit, "forgotten", lambda one: CRASHES[1] in str(one.faults)),
        (repeats_handled_anew, "pays a device twice", lambda one: one.loss),
        (shortfall_kept_quiet, "unbacked", lambda one: any(np.isinf(f.lasts_s) for f in one.faults)),
    ],
    ids=["ledger", "commit", "repeats", "shortfall"],
)
def test_planted_bug_is_caught(plant, finding, applies, monkeypatch):
    plant(monkeypatch)
    schedules = filter(applies, map(draw, range(1020)))
    assert any(finding in violation for schedule in schedules for violation in examine(schedule))
