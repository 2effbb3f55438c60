"""The study's participants as mango agents, which the markets reach over MQTT."""

import asyncio
import secrets
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack
from typing import Any

from firmflex.agents.base import PartyAgent
from firmflex.mqtt.address import BrokerAddress
from firmflex.mqtt.broker import embedded_broker
from firmflex.mqtt.container import MqttContainer
from firmflex.protocols import messages as m
from firmflex.protocols.clock import SimulatedClock
from firmflex.protocols.exchange import Exchange, Handler, NoAnswer, Post
from firmflex.protocols.messages import Address
from firmflex.studies.market.session import Asking, Call
from firmflex.studies.market.trading import Books, Market, Offers, Participant

MARKETS = Address("markets", "markets")
PARTICIPANTS = "participants"
# This only ends a wait for an agent that is gone, so it allows for a very busy machine.
PATIENCE_S = 300.0
_REQUESTS: dict[str, Any] = {
    "offers": m.CallForBids,
    "award": m.BidsCleared,
    "close": m.StepClosed,
    "books": m.BooksRequest,
}


class ParticipantAgent(PartyAgent):
    """Passes each request of the markets to its participant."""

    def __init__(self, name: str, post: Post, participant: Participant) -> None:
        super().__init__(name, post, SimulatedClock())
        self._participant, self.exchange.party = participant, self
        self.handlers: Mapping[type, Handler] = {
            m.CallForBids: self._offers,
            m.BidsCleared: self._award,
            m.StepClosed: self._close,
            m.BooksRequest: self._books,
        }

    def trusts(self, sender: Address, body: m.Body) -> bool:
        return sender == MARKETS

    def _offers(self, _: Address, call: m.CallForBids) -> m.BidList:
        offers = self._participant.offers(Market(call.market), call.steps)
        return m.BidList(offers.power_mw, offers.price, offers.district)

    def _award(self, _: Address, cleared: m.BidsCleared) -> m.Done:
        self._participant.award(Market(cleared.market), cleared.awarded_mw, cleared.price)
        return m.Done()

    def _close(self, _: Address, closed: m.StepClosed) -> m.Done:
        self._participant.close(closed.step, closed.counts)
        return m.Done()

    def _books(self, _: Address, request: m.BooksRequest) -> m.KeptBooks:
        books = self._participant.books()
        return m.KeptBooks(dict(books.dispatch_mw), dict(books.totals))


def play_over_mqtt(asking: Asking, participants: Sequence[Participant], broker: str | None) -> None:
    """Without a broker, one is started for the study."""
    address = None if broker is None else BrokerAddress.parse(broker)
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        # A notebook's own event loop is running in this thread.
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(asyncio.run, _play(asking, participants, address)).result()
    return asyncio.run(_play(asking, participants, address))


async def _play(asking: Asking, participants: Sequence[Participant], broker: BrokerAddress | None) -> None:
    network = f"study-{secrets.token_hex(6)}"
    addresses = [Address(f"participant-{number}", PARTICIPANTS) for number in range(len(participants))]
    async with AsyncExitStack() as stack:
        broker = broker or stack.enter_context(embedded_broker())
        theirs, ours = (MqttContainer(name, network, broker) for name in (PARTICIPANTS, MARKETS.container))
        for address, participant in zip(addresses, participants, strict=True):
            theirs.add(ParticipantAgent(address.agent, theirs.post, participant))
        ours.add(markets := PartyAgent(MARKETS.agent, ours.post, SimulatedClock()))
        for container in (theirs, ours):
            await stack.enter_async_context(container)
        call = next(asking)
        while True:
            answers = await _ask(markets.exchange, addresses[: len(call.arguments)], call)
            try:
                call = asking.send(answers)
            except StopIteration:
                return


async def _ask(exchange: Exchange, addresses: Sequence[Address], call: Call) -> list[Offers | Books | None]:
    request, asked = _REQUESTS[call.method], zip(addresses, call.arguments, strict=True)
    replies = await exchange.ask_each((([to], request(*arguments)) for to, arguments in asked), PATIENCE_S)
    return [_answer(address, replies.get(address)) for address in addresses]


def _answer(address: Address, reply: m.AnyBody | None) -> Offers | Books | None:
    if isinstance(reply, m.BidList):
        return Offers(reply.power_mw, reply.price, reply.district)
    if isinstance(reply, m.KeptBooks):
        return Books(reply.dispatch_mw, reply.totals)
    if isinstance(reply, m.Done):
        return None
    why = reply.reason if isinstance(reply, m.Failure) else f"no valid answer within {PATIENCE_S:g} s"
    raise NoAnswer(f"{address.agent} failed: {why}")
