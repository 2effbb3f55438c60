"""Start device containers as processes on this machine, watch them, and end them.

They are fresh interpreters that never import the caller's script. The broker's login travels by pipe.
"""

import asyncio
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from typing import Any, NoReturn

from firmflex.containers.connection import BrokerAddress
from firmflex.containers.layout import Layout
from firmflex.containers.scenario_bytes import pack
from firmflex.errors import FirmFlexError, Problem, refuse
from firmflex.scenario import Scenario

_WATCH_S = 0.1


class DeviceProcesses:
    """One process for each container that has agents. All are gone when the stack closes."""

    def __init__(
        self, stack: ExitStack, scenario: Scenario, layout: Layout, network: str, broker: BrokerAddress
    ) -> None:
        packed = pack(scenario)
        names = list(dict.fromkeys(agent.container for agent in layout.rows))
        # Entered first, so that it closes after the processes whose pipes its threads read.
        self._readers = stack.enter_context(ThreadPoolExecutor(len(names) or 1))
        self._processes = {name: stack.enter_context(_process()) for name in names}
        order = {
            "network": network,
            "broker": asdict(broker),
            "containers": layout.containers,
            "parent": os.getpid(),
            "scenario_bytes": len(packed),
        }
        for name, process in self._processes.items():
            assert process.stdin
            with suppress(OSError):  # `started` reports a process that has ended.
                process.stdin.write(json.dumps(order | {"name": name}).encode() + b"\n" + packed)
                process.stdin.flush()

    async def started(self) -> list[str]:
        """Wait until all agents run. Returns the devices' warnings, or raises the problems of all."""
        answers = await asyncio.gather(*map(self._answer, self._processes))
        refuse(dict.fromkeys(Problem(*given) for answer in answers for given in answer.get("problems", ())))
        for name, answer in zip(self._processes, answers, strict=True):
            if "warnings" not in answer:
                raise FirmFlexError(answer.get("failure") or self._ending(name))
        return [warning for answer in answers for warning in answer["warnings"]]

    async def _answer(self, name: str) -> dict[str, Any]:
        output = self._processes[name].stdout
        assert output
        line = await asyncio.wrap_future(self._readers.submit(output.readline))
        return dict(json.loads(line)) if line.endswith(b"\n") else {}

    async def watch(self) -> NoReturn:
        """Raise as soon as a process ends."""
        while True:
            for name, process in self._processes.items():
                if process.poll() is not None:
                    raise FirmFlexError(self._ending(name))
            await asyncio.sleep(_WATCH_S)

    def _ending(self, name: str) -> str:
        code = self._processes[name].wait()
        how = f"was ended by signal {-code}" if code < 0 else f"ended with exit code {code}"
        hint = " The system does that when memory runs out." if code == -9 else ""
        return f"The process of container {name} {how} before the run was over.{hint}"


@contextmanager
def _process() -> Iterator[subprocess.Popen[bytes]]:
    # The caller may have found FirmFlex or a device type through a path that it added itself.
    path = os.pathsep.join(entry or os.curdir for entry in sys.path if isinstance(entry, str))
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "firmflex.containers.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": path},
            # Ctrl-C is for the parent alone, which then ends its children.
            start_new_session=True,
        )
    except OSError as error:
        raise FirmFlexError(f"A device container did not start ({error.strerror}). Use fewer.") from error
    with suppress(BrokenPipeError), process:
        try:
            yield process
        finally:
            # A simulated device has nothing to save.
            process.kill()
