"""A live role as a process: its name, logs, endpoints and journal folder, and its stop on a signal."""

import asyncio
import logging
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Protocol

from firmflex.containers.journal_file import locked
from firmflex.containers.live.container import LiveContainer, Place
from firmflex.containers.live.logs import JsonFormatter, iso
from firmflex.containers.live.monitor import Monitor
from firmflex.containers.live.shelf import shelf_in
from firmflex.errors import InputError, Problem
from firmflex.mqtt.address import BrokerAddress

# Hiding a shorter one would garble the log, and so give it away.
_SHORTEST_SECRET = 4
_log = logging.getLogger(__name__)


class Role(Protocol):
    container: LiveContainer

    async def run(self) -> None: ...


@dataclass(frozen=True, slots=True)
class Service:
    logs: JsonFormatter
    http: tuple[str, int]
    journal: Path | None

    def hide(self, settings: object) -> None:
        """Keep the secret fields of a dataclass, and of those within it, out of the log."""
        for field in fields(settings) if is_dataclass(settings) else ():
            value = getattr(settings, field.name)
            if isinstance(value, str) and not field.repr and len(value) >= _SHORTEST_SECRET:
                self.logs.secrets.add(value)
            self.hide(value)

    def run(
        self,
        broker: BrokerAddress,
        network: str,
        name: str,
        make: Callable[[Place], Role],
        warm_up: Callable[[], None] = lambda: None,
    ) -> None:
        """Returns when the role ends, or has stopped after SIGTERM or Ctrl-C."""
        self.hide(broker)
        self.logs.context, monitor = lambda: {"container": name}, Monitor()
        with monitor.serving(*self.http) as url, shelf_in(self.journal, network, name) as shelf:
            _log.info("Starting.", extra={"fields": {"http": url, "broker": str(broker), "network": network}})
            if self.journal is None:
                _log.warning("Without --journal, a restart forgets what this container has promised.")
            role = make(Place(broker, network, name, self.journal, shelf, monitor))
            warm_up()
            self.logs.context = lambda: {"container": name, "market_time": iso(role.container.time.now())}
            asyncio.run(_until_stopped(role))


async def _until_stopped(role: Role) -> None:
    task, loop = asyncio.create_task(role.run()), asyncio.get_running_loop()

    def stop() -> None:
        # A second signal must not cut short the return of a device to its own control.
        if not task.cancelling():
            task.cancel()

    for number in (signal.SIGTERM, signal.SIGINT):
        with suppress(NotImplementedError):  # Windows
            loop.add_signal_handler(number, stop)
    with suppress(asyncio.CancelledError):
        await task


@contextmanager
def free_name(folder: Path, names: Sequence[str]) -> Iterator[str]:
    """The first of these names that no other process with this journal folder has taken."""
    with ExitStack() as stack:
        for name in names:
            try:
                stack.enter_context(locked(folder / f"{name}.taken", wait_s=0))
            except InputError as error:
                refusal = error
            else:
                yield name
                return
    raise InputError(
        Problem("--containers", f"none of the {len(names)} names is free", "Raise it"), *refusal.problems
    )
