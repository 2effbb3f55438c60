"""The agent of a device that runs day after day: it keeps in touch, and goes on alone when it cannot."""

import asyncio
import logging
from collections.abc import Callable

from firmflex.agents.base import PartyAgent
from firmflex.agents.real_device import RealDeviceSide
from firmflex.connectors.live import GRACE_S
from firmflex.errors import FirmFlexError
from firmflex.protocols import messages as m
from firmflex.protocols.clock import FollowingClock
from firmflex.protocols.exchange import Post
from firmflex.protocols.messages import Address
from firmflex.timeline import STEP_SECONDS

HEARTBEAT_S = 15.0
LEAVING_S = 3.0
# How long into a step the device waits for its call. The last setpoint lasts twice as long.
CALL_WAIT_S = GRACE_S / 2
_RETRY_S = 1.0
_log = logging.getLogger(__name__)


class LiveDeviceAgent(PartyAgent):
    """`on_change` is called when the side's state has changed without a request."""

    def __init__(
        self, name: str, post: Post, clock: FollowingClock, side: RealDeviceSide, aggregator: Address
    ) -> None:
        super().__init__(name, post, clock)
        self.exchange.party = self.side = side
        self._name, self._clock, self.aggregator = name, clock, aggregator
        self.on_change: Callable[[], None] = lambda: None
        self.in_pool, self.steps_alone = False, 0
        self._warned = False
        self._beating: asyncio.Task[None] | None = None

    def on_ready(self) -> None:
        self._beating = asyncio.create_task(self._keep_in_touch())

    def lose_aggregator(self) -> None:
        """Ask to join again at once."""
        if self.in_pool:
            self._note_contact("its connection has ended")
        if self._stop_beating():
            self.on_ready()

    def _stop_beating(self) -> bool:
        beating, self._beating = self._beating, None
        return bool(beating and beating.cancel())

    async def leave(self) -> None:
        self._stop_beating()
        await self.exchange.ask_each([([self.aggregator], m.Leave())], LEAVING_S if self.in_pool else 0.01)

    async def _keep_in_touch(self) -> None:
        while True:
            replies = await self.exchange.ask_each([([self.aggregator], m.Join(1))], HEARTBEAT_S)
            if (reply := replies.get(self.aggregator)) is None:
                self._note_contact("it does not answer")
            else:
                self._note_contact(reply.reason if isinstance(reply, m.Failure) else None)
                await asyncio.sleep(HEARTBEAT_S)

    def _note_contact(self, trouble: str | None) -> None:
        if trouble and self.in_pool:
            _log.warning("%s has lost its aggregator: %s.", self._name, trouble)
        elif trouble and not self._warned:
            _log.warning("%s cannot join its aggregator: %s.", self._name, trouble)
        elif not trouble and not self.in_pool:
            _log.info("%s is in the pool.", self._name)
        self.in_pool, self._warned = not trouble, bool(trouble)

    async def keep_going(self) -> None:
        """Begins each planned step that no call begins. Beyond the plan, the last setpoint just runs out."""
        side, steered = self.side, -1
        while True:
            whole, into_s = divmod(self._clock.now(), STEP_SECONDS)
            step, nap_s = int(whole), STEP_SECONDS - into_s
            if step in side.rolling.steps and step > max(steered, side.called_step):
                called_last = side.called_step == step - 1 or step == side.rolling.steps.start > steered + 1
                if self.in_pool and called_last and into_s < CALL_WAIT_S:
                    nap_s = CALL_WAIT_S - into_s
                elif self._go_on_alone(step):
                    steered = step
                else:
                    nap_s = _RETRY_S
            await self._clock.nap(nap_s)

    def _go_on_alone(self, step: int) -> bool:
        """After a restart in a step, this takes up that step's call again. False asks for another try."""
        is_new = step > self.side.begun_step
        try:
            self.side.go_on_alone(step)
        except FirmFlexError as error:
            # The connector has logged that its readings are stale, and left the device to its own control.
            _log.debug("%s cannot run its plan: %s", self._name, error)
            return False
        except Exception:
            _log.exception("%s leaves this step to the device's own control.", self._name)
            return True
        self.steps_alone += is_new
        self.on_change()
        return True
