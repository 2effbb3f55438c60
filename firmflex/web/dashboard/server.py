"""Serve the dashboard from a thread of its own, so that the main thread is free to play a run."""

import asyncio
import socket
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Event

import uvicorn

from firmflex.errors import InputError, Problem
from firmflex.web.dashboard.app import Board, make_app
from firmflex.web.dashboard.guard import Guard
from firmflex.web.dashboard.sources import Source

POLL_S = 0.05


@dataclass(frozen=True, slots=True)
class Dashboard:
    url: str
    _board: Board
    _running: Future[None]

    def show(self, source: Source) -> None:
        self._board.source = source

    def wait(self, until: Event | None = None) -> None:
        """Until the event is set, or for good. Raises what makes the source fail."""
        while not (until and until.is_set()):
            if wait([self._running], POLL_S).done:
                return self._running.result()
        return None


@contextmanager
def serving(source: Source, host: str, port: int) -> Iterator[Dashboard]:
    """Port 0 takes any free one."""
    board, guard = Board(source), Guard(host)
    config = uvicorn.Config(
        make_app(board, guard), log_config=None, lifespan="off", ws="none", timeout_graceful_shutdown=2
    )
    with _listen(host, port) as listening, ThreadPoolExecutor(1) as thread:
        running = thread.submit(asyncio.run, _serve(uvicorn.Server(config), listening, board))
        try:
            name = f"[{host}]" if ":" in host else host
            yield Dashboard(f"http://{name}:{listening.getsockname()[1]}/", board, running)
        finally:
            board.closing = True


def _listen(host: str, port: int) -> socket.socket:
    if port not in range(65536):
        raise InputError(
            Problem("--port", f"it is {port}", "Give a number up to 65535, or 0 for any free port")
        )
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        cause = (
            f"the dashboard cannot listen there ({str(getattr(error, 'strerror', error)).partition(' (')[0]})"
        )
        raise InputError(Problem(f"{host} port {port}", cause, "Choose another --port or --host")) from None


async def _serve(server: uvicorn.Server, listening: socket.socket, board: Board) -> None:
    answering = asyncio.create_task(server.serve([listening]))
    try:
        while not (board.closing or answering.done()):
            source = board.source
            following = asyncio.create_task(source.follow())
            while board.source is source and not (board.closing or answering.done()):
                if following.done():
                    following.result()
                await asyncio.sleep(POLL_S)
            following.cancel()
            await asyncio.wait([following])
    finally:
        board.closing = server.should_exit = True
        await answering
