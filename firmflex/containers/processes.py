"""Start the aggregator and the device containers as processes, restart those that die, and end them.

They are fresh interpreters that never import the caller's script. The broker's login travels by pipe.
"""

import asyncio
import json
import logging
import os
import subprocess
import sys
from collections import Counter
from collections.abc import Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from typing import Any, NoReturn

from firmflex.aggregation.assemble import Method
from firmflex.containers.layout import AGGREGATOR, Layout
from firmflex.containers.roles import DEVICE_PATIENCE_S
from firmflex.containers.run_journal import RunJournal
from firmflex.containers.scenario_bytes import pack
from firmflex.errors import FirmFlexError, Problem, refuse
from firmflex.mqtt.address import BrokerAddress
from firmflex.scenario import Scenario

MOST_RESTARTS = 5
FIRST_RESTART_S = 0.1
_log = logging.getLogger(__name__)


class RoleProcesses:
    """One process for each container that has agents. All are gone when the stack closes."""

    def __init__(
        self,
        stack: ExitStack,
        scenario: Scenario,
        layout: Layout,
        method: Method,
        network: str,
        broker: BrokerAddress,
        journal: RunJournal,
    ) -> None:
        self._stack, self._packed = stack, pack(scenario)
        names = list(dict.fromkeys(agent.container for agent in (AGGREGATOR, *layout.parents)))
        # Entered first, so that it closes after the processes whose pipes its threads read.
        self._readers = stack.enter_context(ThreadPoolExecutor(len(names)))
        self._processes = {name: stack.enter_context(_process(name)) for name in names}
        self._restarts: Counter[str] = Counter()
        self._order = {
            "network": network,
            # The market has reached the broker, so it is only away for a while.
            "broker": asdict(replace(broker, wait_s=DEVICE_PATIENCE_S)),
            "containers": layout.containers,
            "method": method,
            "journal": str(journal.path.absolute()),
            "terms": journal.terms,
            "parent": os.getpid(),
            "scenario_bytes": len(self._packed),
        }
        for name in names:
            self._give_order(name)

    def _give_order(self, name: str) -> None:
        orders = self._processes[name].stdin
        assert orders
        with suppress(OSError):  # `_answer` deals with a process that has ended.
            orders.write(json.dumps(self._order).encode() + b"\n" + self._packed)
            orders.flush()

    async def started(self) -> list[str]:
        """Wait until all agents run. Returns the devices' warnings, or raises the problems of all."""
        tasks = [asyncio.create_task(self._answer(name)) for name in self._processes]
        try:
            return _warnings(await asyncio.gather(*tasks))
        finally:
            for task in tasks:
                task.cancel()

    def watches(self) -> list[Coroutine[Any, Any, NoReturn]]:
        """Each keeps one process going, and raises when that gives up or keeps dying."""
        return [self._watch(name) for name in self._processes]

    async def _watch(self, name: str) -> NoReturn:
        while True:
            _warnings([await self._answer(name)])

    async def _answer(self, name: str) -> dict[str, Any]:
        while True:
            output = self._processes[name].stdout
            assert output
            line = await asyncio.wrap_future(self._readers.submit(output.readline))
            if line.endswith(b"\n"):
                return dict(json.loads(line))
            await self._restart(name)

    async def _restart(self, name: str) -> None:
        code = self._processes[name].wait()
        how = f"was ended by signal {-code}" if code < 0 else f"ended with exit code {code}"
        ending = f"The process of container {name} {how}"
        if self._restarts[name] == MOST_RESTARTS:
            hint = " The system does that when memory runs out." if code == -9 else ""
            raise FirmFlexError(f"{ending}, after {MOST_RESTARTS} restarts.{hint}")
        _log.warning("%s. It starts again from its journal.", ending)
        await asyncio.sleep(FIRST_RESTART_S * 2 ** self._restarts[name])
        self._restarts[name] += 1
        self._processes[name] = self._stack.enter_context(_process(name))
        self._give_order(name)


def _warnings(answers: list[dict[str, Any]]) -> list[str]:
    refuse(dict.fromkeys(Problem(*given) for answer in answers for given in answer.get("problems", ())))
    for answer in answers:
        if "failure" in answer:
            raise FirmFlexError(answer["failure"])
    return [warning for answer in answers for warning in answer["warnings"]]


@contextmanager
def _process(name: str) -> Iterator[subprocess.Popen[bytes]]:
    # The caller may have found FirmFlex or a device type through a path that it added itself.
    path = os.pathsep.join(entry or os.curdir for entry in sys.path if isinstance(entry, str))
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "firmflex.containers.child", name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": path},
            # Ctrl-C is for the parent alone, which then ends its children.
            start_new_session=True,
        )
    except OSError as error:
        raise FirmFlexError(f"A container's process did not start ({error.strerror}). Use fewer.") from error
    with suppress(BrokenPipeError), process:
        try:
            yield process
        finally:
            # All that it has told anyone is in the journal.
            process.kill()
