"""The journal of one role of a scenario that spreads over several machines."""

from collections.abc import Callable, Coroutine
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from firmflex.containers.journal_file import journaled, lock_of, remove, stored
from firmflex.containers.watching import watched
from firmflex.mqtt.container import MqttContainer

_ROLL_CALL = "roll-call"
_Result = TypeVar("_Result")


class Seat(msgspec.Struct):
    """A role's place in a run. Once that has started, the market notes the others, and they its token."""

    token: str
    market: str = ""
    others: dict[str, str] = {}
    warnings: list[str] = []


class RoleJournal:
    """Without a folder it keeps nothing."""

    def __init__(self, folder: Path | None, name: str, terms: str) -> None:
        self._path, self._name, self._terms = folder and folder / f"{name}.sqlite", name, terms
        self._stack = ExitStack()
        self._store = self._path and self._stack.enter_context(stored(self._path, _ROLL_CALL, terms))

    def seat(self) -> Seat | None:
        kept = self._store and self._store.memories().get("seat")
        return msgspec.msgpack.decode(kept, type=Seat) if kept else None

    def keep(self, seat: Seat) -> None:
        if self._store:
            self._store.append(None, {"seat": msgspec.msgpack.encode(seat)})

    async def play(
        self, container: MqttContainer, work: Callable[[], Coroutine[Any, Any, _Result]]
    ) -> _Result:
        """Run the container from where its journal ends, for as long as the work takes."""
        journal = self._path and self._stack.enter_context(journaled(self._path, container, self._terms))
        async with container:
            return await (watched(work(), journal.run()) if journal else work())

    def close(self, over: bool) -> None:
        """The journal of a run that is over goes."""
        self._stack.close()
        if over and self._path:
            remove(self._path)
            for name in (_ROLL_CALL, self._name):
                lock_of(self._path, name).unlink(missing_ok=True)
