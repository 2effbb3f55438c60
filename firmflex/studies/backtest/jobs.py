"""Run independent jobs in this process, in processes of their own, or on a Dask cluster."""

import asyncio
import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from typing import Any

from firmflex.errors import FirmFlexError, InputError, Problem
from firmflex.extras import require
from firmflex.protocols.agenda import Progress

CONNECT_TIMEOUT_S = 15


def run_jobs(
    jobs: Sequence[Callable[[], Any]], workers: int, dask: str | None, progress: Progress | None
) -> list[Any]:
    """The results in the order of the jobs. The first failure ends all that have not begun."""
    report = progress or (lambda done, total: None)
    report(0, len(jobs))
    if dask is None and min(workers, len(jobs)) == 1:
        results = []
        for job in jobs:
            results.append(_beside_any_event_loop(job))
            report(len(results), len(jobs))
        return results
    with _processes(min(workers, len(jobs))) if dask is None else _cluster(dask) as executor:
        futures = [executor.submit(job) for job in jobs]
        for done, future in enumerate(as_completed(futures), 1):
            future.result()
            report(done, len(jobs))
        return [future.result() for future in futures]


def _beside_any_event_loop(job: Callable[[], Any]) -> Any:
    """A notebook's thread already runs an event loop, and the agents need one of their own."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(job).result()
    return job()


@contextmanager
def _processes(workers: int) -> Iterator[Executor]:
    # A forked process would inherit the solver's and the kernels' threads in an unknown state.
    executor = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        yield executor
    except BrokenExecutor:
        raise FirmFlexError(
            "A worker process ended early. If memory ran out, use fewer workers. A script that uses workers "
            'must call `backtest` under `if __name__ == "__main__":`.'
        ) from None
    except BaseException:
        # Otherwise an error or Ctrl-C would wait for the months that other workers are still playing.
        for process in list(executor._processes.values()):
            process.terminate()
        raise
    finally:
        executor.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    distributed = require("distributed", "dask", "a Dask cluster")
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        remedy = "Give the address of a running scheduler, as tcp://HOST:PORT"
        raise InputError(Problem("dask", f"{address} cannot be reached ({error})", remedy)) from None
    with client:
        yield client.get_executor(pure=False)
