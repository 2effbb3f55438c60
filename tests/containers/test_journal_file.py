"""A journal's file, and what a container does with it."""

import asyncio
import sqlite3
from contextlib import asynccontextmanager, closing

import numpy as np
import pytest

from firmflex.containers import journal_file
from firmflex.containers.journal_file import stored
from firmflex.errors import InputError
from firmflex.market.products import Product
from firmflex.protocols import messages as m
from firmflex.protocols.clock import SimulatedClock
from firmflex.protocols.exchange import Exchange
from firmflex.protocols.journal.keeper import Journal
from firmflex.protocols.journal.replay import Diverged

BUYER = m.Address("aggregator", "aggregator")


class Holder:
    """Holds up to `most_kw` in all, and notes each step that it is steered in."""

    def __init__(self, most_kw=10):
        self.most_kw, self.held, self.steered = most_kw, [], []
        self.handlers = {m.Reserve: self.reserve, m.Activate: self.activate, m.Join: lambda *_: m.Done()}

    def trusts(self, sender, body):
        return True

    def reserve(self, sender, body):
        if sum(self.held) + (kw := int(body.share_kw.max())) > self.most_kw:
            return m.Refuse([0])
        self.held.append(kw)
        return m.Accept()

    def activate(self, sender, body):
        self.steered.append(body.step)
        return m.Done()


class RealHolder(Holder):
    def memory(self):
        return bytes(self.held)

    def recall(self, memory):
        self.held = list(memory)


def reserve(kw, step=100, steps=1):
    return m.Reserve(Product("afrr_pos", range(step, step + steps)), np.full((1, steps), float(kw)))


@asynccontextmanager
async def serving(path, party):
    """Gives a function that asks the party, its journal, and the store."""
    sent = asyncio.Queue()
    exchange = Exchange("device", lambda _, message: sent.put_nowait(message.body), SimulatedClock())
    exchange.party = party

    async def ask(number, body):
        exchange.receive(BUYER, m.Message(BUYER.agent, ["device"], number, False, 0.0, 900.0, body))
        return await asyncio.wait_for(sent.get(), 60)

    with stored(path, "devices", "terms") as store:
        journal = Journal("devices", store)
        journal.keep([exchange])
        running = asyncio.create_task(journal.run())
        while journal.replaying:
            await asyncio.sleep(0)
            if running.done():
                running.result()
        assert sent.empty()
        try:
            yield ask, journal, store
        finally:
            running.cancel()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "journal.sqlite"


@pytest.mark.parametrize("kind", [Holder, RealHolder])
async def test_hold_outlives_its_process_and_a_repeat_is_not_held_twice(path, kind):
    async with serving(path, kind()) as (ask, *_):
        assert await ask(1, reserve(6)) == m.Accept()
    async with serving(path, party := kind()) as (ask, *_):
        assert [await ask(1, reserve(6)), await ask(2, reserve(6))] == [m.Accept(), m.Refuse([0])]
    assert party.held == [6]


async def test_real_device_gets_no_old_command_after_a_restart(path):
    async with serving(path, RealHolder()) as (ask, *_):
        await ask(1, m.Activate(100, {}))
    async with serving(path, party := RealHolder()) as (ask, *_):
        assert await ask(1, m.Activate(100, {})) == m.Done()
    assert party.steered == []


async def test_party_that_would_now_answer_differently_is_stopped(path):
    async with serving(path, Holder()) as (ask, *_):
        await ask(1, reserve(6))
    with pytest.raises(Diverged, match="device answers Reserve differently"):
        async with serving(path, Holder(most_kw=5)):
            pass


async def test_full_disk_refuses_new_holds_and_serves_the_old(path):
    async with serving(path, party := Holder()) as (ask, _, store):
        await ask(1, reserve(2))
        store._database.execute("PRAGMA max_page_count = 1")
        for number in (2, 3):
            assert "journal cannot be written" in (await ask(number, reserve(3, steps=9000))).reason
        assert await ask(4, m.Activate(100, {})) == m.Done()
        assert party.steered == [100]
    async with serving(path, party := Holder()):
        assert party.held == [2]


async def test_holds_are_taken_again_once_there_is_room(path):
    async with serving(path, before := Holder()) as (ask, _, store):
        store._database.execute("PRAGMA max_page_count = 1")
        assert isinstance(await ask(1, reserve(1, steps=9000)), m.Failure)
        store._database.execute("PRAGMA max_page_count = 1000")
        assert await ask(2, reserve(3)) == m.Accept()
    async with serving(path, after := Holder()):
        assert after.held == before.held


async def test_forgetting_keeps_the_journal_flat_and_the_open_days_whole(path):
    sizes = []
    async with serving(path, Holder(most_kw=1000)) as (ask, journal, store):
        for day in range(1, 30):
            await ask(1000 + 2 * day, m.Join(1))
            await ask(1001 + 2 * day, reserve(day, step=1000 + 96 * day))
            journal.forget(1000 + 96 * (day - 1))
            sizes.append(sum(map(len, store.pages())))
    assert sizes[-1] == sizes[5]
    async with serving(path, party := Holder(most_kw=1000)):
        assert party.held == [27, 28, 29]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("UPDATE about SET terms = 'other'", "belongs to another scenario"),
        ("PRAGMA user_version = 2", "has format 2"),
        ("PRAGMA application_id = 7", "no journal of FirmFlex"),
    ],
)
def test_foreign_journal_is_refused_and_left_alone(path, change, cause):
    with stored(path, "devices", "terms"):
        pass
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute(change)
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause), stored(path, "devices", "terms"):
        pass
    assert path.read_bytes() == before


def test_file_that_is_no_database_is_refused(path):
    path.write_text("my notes\n" * 100)
    with pytest.raises(InputError, match="cannot be opened"), stored(path, "devices", "terms"):
        pass


@pytest.mark.parametrize("kind", [Holder, RealHolder])
async def test_damaged_entries_and_state_are_reported(path, kind):
    with stored(path, "devices", "terms") as store:
        store.append(b"\xc1", {"device": b"\xc1"})
    with pytest.raises(Diverged, match="damaged"):
        async with serving(path, kind()):
            pass


def test_second_process_on_a_journal_is_refused(path, monkeypatch):
    monkeypatch.setattr(journal_file, "LOCK_WAIT_S", 0.0)
    with (
        stored(path, "devices", "terms"),
        pytest.raises(InputError, match="another process"),
        stored(path, "devices", "terms"),
    ):
        pass
