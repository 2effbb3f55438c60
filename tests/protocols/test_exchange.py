import asyncio
from dataclasses import dataclass, field

import pytest

from firmflex.protocols import exchange as exchange_module
from firmflex.protocols import messages as m
from firmflex.protocols.clock import SimulatedClock
from firmflex.protocols.exchange import Exchange, NoAnswer

ASKER, SERVER = m.Address("asker", "here"), m.Address("server", "there")


@dataclass
class Counter:
    handled: list = field(default_factory=list)

    @property
    def handlers(self):
        return {m.MeterRequest: self.count}

    def trusts(self, sender, body):
        return sender == ASKER

    def count(self, sender, body):
        self.handled.append(1 / body.day.start)
        return m.Refuse([len(self.handled)])


def server():
    sent = []
    end = Exchange("server", lambda container, message: sent.append(message), SimulatedClock())
    end.party = Counter()
    return end, sent


def request(number, start=1, sent_at=0.0):
    return m.Message(
        "asker", ["server"], number, False, sent_at, sent_at + 900, m.MeterRequest(range(start, 9))
    )


def test_repeated_request_gets_the_same_reply_and_is_handled_once():
    end, sent = server()
    for number in (5, 5, 6):
        end.receive(ASKER, request(number))
    assert [(reply.id, reply.body.rows) for reply in sent] == [(5, [1]), (5, [1]), (6, [2])]


def test_overtaken_expired_and_strangers_requests_are_ignored():
    end, sent = server()
    end.receive(ASKER, request(6, sent_at=5000))
    end.receive(ASKER, request(5, sent_at=5000))
    end.receive(ASKER, request(7, sent_at=4000))
    end.receive(m.Address("asker", "elsewhere"), request(8, sent_at=1e9))
    assert [reply.id for reply in sent] == [6]
    assert end.clock.now() == 5000


def test_exception_in_a_handler_is_a_failure_and_the_next_request_is_served():
    end, sent = server()
    end.receive(ASKER, request(1, start=0))
    end.receive(ASKER, request(2))
    assert "ZeroDivisionError" in sent[0].body.reason
    assert sent[1].body.rows == [1]


async def test_lost_request_and_lost_reply_are_made_good(monkeypatch):
    monkeypatch.setattr(exchange_module, "FIRST_RETRY_S", 0.001)
    arrives, loop = iter([False, True, False, True, True]), asyncio.get_running_loop()

    def link(sender, receiver):
        return lambda container, message: (
            next(arrives) and loop.call_soon(receiver().receive, sender, message)
        )

    asker = Exchange("asker", link(ASKER, lambda: end), SimulatedClock())
    end = Exchange("server", link(SERVER, lambda: asker), SimulatedClock())
    end.party = Counter()
    assert (await asker.ask(SERVER, m.MeterRequest(range(1, 9)), m.Refuse, 60)).rows == [1]
    assert len(end.party.handled) == 1


async def test_silence_ends_with_an_error_that_names_the_agent():
    asker = Exchange("asker", lambda container, message: None, SimulatedClock())
    with pytest.raises(NoAnswer, match="server in container there"):
        await asker.ask(SERVER, m.MeterRequest(range(1, 9)), m.Refuse, 0.01)
