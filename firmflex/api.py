"""The Python API. Import it from `firmflex`."""

import asyncio
import os
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import datetime, time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from firmflex.aggregation.assemble import Method
from firmflex.errors import InputError, Problem
from firmflex.files.scenario import load_scenario
from firmflex.flexibility.models.choice import Choice
from firmflex.pooling import choose_product, pool_product
from firmflex.results import Results
from firmflex.scenario import Scenario

# Each is a Python process of some 150 MB.
MOST_CONTAINERS = 256
_Result = TypeVar("_Result")


def run(
    scenario: Scenario | str | os.PathLike[str],
    *,
    broker: str | None = None,
    containers: int | None = None,
    method: str = "optimal",
    model: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    journal: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> Results:
    """Play the agents through every gate, delivery and settlement.

    `broker` is an address such as `mqtt://localhost:1883`; without one, a broker is started for the run.
    `containers` spreads the devices over that many processes, which changes no result.
    `model` names a flexibility model, or a mix by device type. Only `firm`, the default, is firm.
    `progress` is called with the work done and the total.
    `journal` is a folder in which the run keeps a journal until it ends. With `resume`, a run that was
    interrupted goes on from there.
    """
    with running(scenario, broker, containers, method, model, progress, journal, resume) as results:
        return results


@contextmanager
def running(
    scenario: Scenario | str | os.PathLike[str],
    broker: str | None,
    containers: int | None,
    method: str,
    model: str | None,
    progress: Callable[[int, int], None] | None,
    journal: str | os.PathLike[str] | None,
    resume: bool,
) -> Iterator[Results]:
    """`run`, with the journal kept until the block has ended well."""
    # Importing mango takes half a second, which `pool` can do without.
    from firmflex.containers.launcher import launch
    from firmflex.containers.run_journal import run_journal, terms_of_run
    from firmflex.mqtt.address import BrokerAddress

    address = None if broker is None else BrokerAddress.parse(broker)
    count = None if containers is None else _count(containers)
    if resume and journal is None:
        raise InputError(Problem("resume", "no journal is named", "Give the interrupted run's `journal`"))
    loaded, chosen, kept = _loaded(scenario, model), _method(method), None
    with ExitStack() as stack:
        if journal is not None:
            kept = stack.enter_context(
                run_journal(Path(journal), terms_of_run(loaded, count, chosen), resume)
            )
        elif count:
            folder = Path(stack.enter_context(TemporaryDirectory(prefix="firmflex-")))
            kept = stack.enter_context(run_journal(folder, "", resume=False))
        yield Results(_wait_for(launch(loaded, address, chosen, progress, count, kept)))


def pool(
    scenario: Scenario | str | os.PathLike[str],
    product: str,
    start: str | time | datetime,
    *,
    minutes: int | None = None,
    power_kw: float | None = None,
    method: str = "optimal",
    model: str | None = None,
) -> Results:
    """Assemble the largest product from the spot-optimal schedules, or the cheapest one of `power_kw`.

    `start` is a local time on the first day, such as "12:00", or a time with its date.
    `model` is as for `run`.
    """
    scenario = _loaded(scenario, model)
    chosen = choose_product(scenario.horizon, product, start, minutes)
    return Results(pool_product(scenario, chosen, power_kw, _method(method), scenario.model))


def _loaded(scenario: Scenario | str | os.PathLike[str], model: str | None = None) -> Scenario:
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(os.fspath(scenario))
    return replace(scenario, model=str(Choice.parse(scenario.model if model is None else model)))


def _count(containers: int) -> int:
    if isinstance(containers, bool) or containers not in range(1, MOST_CONTAINERS + 1):
        remedy = f"Give a whole number from 1 to {MOST_CONTAINERS}"
        raise InputError(Problem("containers", f"it is {containers!r}", remedy))
    return int(containers)


def _method(name: str) -> Method:
    if name not in list(Method):
        raise InputError(Problem("method", f"{name!r} is unknown", f"Choose from {', '.join(Method)}"))
    return Method(name)


def _wait_for(work: Coroutine[Any, Any, _Result]) -> _Result:
    """Run to the end. Where this thread's event loop is running, as in a notebook, use another thread."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        return _wait_in_thread(work)
    return asyncio.run(work)


def _wait_in_thread(work: Coroutine[Any, Any, _Result]) -> _Result:
    loop = asyncio.new_event_loop()
    task = loop.create_task(work)
    try:
        with ThreadPoolExecutor(1) as thread:
            try:
                return thread.submit(loop.run_until_complete, task).result()
            finally:
                loop.call_soon_threadsafe(task.cancel)
    finally:
        loop.close()
