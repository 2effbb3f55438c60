"""The live aggregator. It needs no scenario: the market brings prices, and members bring their offers."""

from contextlib import ExitStack
from typing import NoReturn

from firmflex.agents.live_aggregator import LiveAggregatorAgent
from firmflex.agents.market import MARKET, OPERATOR
from firmflex.containers.journal_file import journaled
from firmflex.containers.layout import AGGREGATOR
from firmflex.containers.live.container import LiveContainer, Place
from firmflex.containers.live.monitor import Status
from firmflex.containers.watching import watched
from firmflex.protocols.aggregator import Policy
from firmflex.protocols.clock import FollowingClock
from firmflex.protocols.journal.keeper import Journal
from firmflex.timeline import STEP_SECONDS


class LiveAggregator:
    def __init__(self, place: Place, policy: Policy, patience_s: float) -> None:
        self._place, self._policy = place, policy
        self.clock = FollowingClock(place.offset_s or 0.0)
        self.container = LiveContainer(place, self.clock, lambda name: self.agent.lose(name))
        self.agent: LiveAggregatorAgent = LiveAggregatorAgent(
            AGGREGATOR.agent, self.container.post, self.clock, patience_s
        )
        self.agent.sell_to(MARKET, OPERATOR, policy)
        self.container.add(self.agent)
        self._journal: Journal | None = None

    async def run(self) -> None:
        place = self._place
        with ExitStack() as stack:
            if place.journal:
                path, terms = place.journal / f"{place.name}.sqlite", f"live {place.network} {self._policy}"
                self._journal = stack.enter_context(journaled(path, self.container, terms))
            await watched(self._serve(), place.monitor.follow(self._status))

    async def _serve(self) -> None:
        async with self.container.serving():
            # Word that the last aggregator is gone makes its members ask to join.
            watch = self.agent.keep_watch(self.container.tell_gone)
            await (watched(watch, self._keep(self._journal)) if self._journal else watch)

    async def _keep(self, journal: Journal) -> NoReturn:
        await watched(self._keep_short(journal), journal.run())

    async def _keep_short(self, journal: Journal) -> NoReturn:
        forgotten = 0
        while True:
            await self.clock.nap(STEP_SECONDS)
            oldest = min((day.start for day in self.agent.pool.days), default=0)
            if oldest > forgotten and not journal.replaying:
                journal.forget(forgotten := oldest)

    def _status(self) -> Status:
        status, agent = self.container.status(), self.agent
        status.troubles += ["it is starting"] if agent.gathering else []
        status.troubles += (
            ["its journal cannot be written"] if self._journal and self._journal.unwritable else []
        )
        status.figures |= {
            "members": len(agent.pool.members),
            "lost_members_total": agent.losses,
            "late_answers_total": agent.prompt.late_answers,
            "open_days": len(agent.pool.days),
        }
        return status
