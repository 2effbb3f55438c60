"""A mango agent that carries one party's messages and decides nothing itself."""

import asyncio
import logging
import math
from collections.abc import Coroutine
from contextvars import Context
from typing import Any

from mango import Agent

from firmflex.protocols import messages as m
from firmflex.protocols.clock import Clock
from firmflex.protocols.exchange import Exchange, Post
from firmflex.protocols.messages import Address

# Containers that start together miss each other by a moment.
FIRST_JOIN_RETRY_S = 0.5
_log = logging.getLogger(__name__)


class PartyAgent(Agent):  # type: ignore[misc]
    def __init__(self, name: str, post: Post, clock: Clock) -> None:
        super().__init__()
        self.exchange = Exchange(name, post, clock)
        self._errands: list[asyncio.Task[None]] = []

    def handle_message(self, content: m.Message, meta: dict[str, Any]) -> None:
        try:
            self.exchange.receive(meta["sender"], content)
        except Exception:
            # The messages for the container's other agents must still be handed over.
            _log.exception("%s could not handle a message.", self.exchange.name)

    def start_errand(self, errand: Coroutine[Any, Any, None]) -> None:
        """Run something beside the inbox, until it ends or the agent stops. What it asks is not journaled."""
        self._errands.append(asyncio.create_task(errand, context=Context()))

    async def join(self, aggregator: Address, request: m.Join) -> None:
        """Keep asking until the aggregator is there."""
        replies = await self.exchange.ask_each([([aggregator], request)], math.inf, FIRST_JOIN_RETRY_S)
        if isinstance(reply := replies[aggregator], m.Failure):
            _log.error("%s may not join %s: %s", self.exchange.name, aggregator.agent, reply.reason)

    async def on_stop(self) -> None:
        for errand in self._errands:
            errand.cancel()
        await self.exchange.close()
