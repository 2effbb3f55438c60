"""The aggregator or a device container as a process of its own: `python -m firmflex.containers.child NAME`.

Its input is a JSON line with the order, then the packed scenario. It answers with one JSON line, once its
agents run or its devices are refused, and with another if it has to give up. It ends with its input or its
parent, whichever goes first.
"""

import asyncio
import json
import os
import sys
import threading
import time
from dataclasses import astuple
from pathlib import Path
from typing import Any, TextIO

from firmflex.collector import collector_calmed
from firmflex.errors import FirmFlexError, InputError

_PARENT_CHECK_S = 0.2


def _end_with_input() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def _end_with_parent(parent: int) -> None:
    """A process forked from the parent can keep the pipe open after the parent has died."""
    while os.name != "posix" or os.getppid() == parent:
        time.sleep(_PARENT_CHECK_S)
    os._exit(0)


async def _serve(order: dict[str, Any], packed: bytes, answers: TextIO) -> None:
    # Imported only now, so that the parent does not wait for it while it writes the order.
    from firmflex.aggregation.assemble import Method
    from firmflex.containers.journal_file import journaled
    from firmflex.containers.layout import AGGREGATOR, Layout
    from firmflex.containers.roles import add_aggregator, add_devices
    from firmflex.containers.scenario_bytes import unpack
    from firmflex.mqtt.address import BrokerAddress
    from firmflex.mqtt.container import MqttContainer
    from firmflex.protocols.aggregator import Policy

    scenario = unpack(packed)
    container = MqttContainer(sys.argv[1], order["network"], BrokerAddress(**order["broker"]))
    layout, warnings = Layout.of(scenario, order["containers"]), []
    if container.name == AGGREGATOR.container:
        add_aggregator(container, layout, Policy.of(scenario, Method(order["method"])))
    else:
        warnings = add_devices(container, scenario, layout)
    del scenario
    with journaled(Path(order["journal"]), container, order["terms"], of_run=True) as journal:
        async with container:
            print(json.dumps({"warnings": warnings}), file=answers, flush=True)
            await journal.run()


def _main() -> None:
    # What a device type from another package prints must not pass for the answer.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    if not (line := sys.stdin.buffer.readline()).endswith(b"\n"):
        return
    order = json.loads(line)
    packed = sys.stdin.buffer.read(order["scenario_bytes"])
    threading.Thread(target=_end_with_input, daemon=True).start()
    threading.Thread(target=_end_with_parent, args=(order["parent"],), daemon=True).start()
    try:
        with collector_calmed():
            asyncio.run(_serve(order, packed, answers))
    except InputError as error:
        print(json.dumps({"problems": list(map(astuple, error.problems))}), file=answers, flush=True)
    except FirmFlexError as error:
        print(json.dumps({"failure": str(error)}), file=answers, flush=True)


if __name__ == "__main__":
    _main()
