"""What the commands that serve the dashboard share."""

import argparse
import signal
from contextlib import suppress
from typing import TYPE_CHECKING

from firmflex.extras import require

if TYPE_CHECKING:
    from firmflex.web.dashboard.server import Dashboard


def add_listening(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--host", default="127.0.0.1", help="the dashboard's address (%(default)s); others need a token")
    add("--port", type=int, default=8000, metavar="N", help="its port (%(default)s); 0 takes any free one")


def require_dashboard() -> None:
    for module in ("fastapi", "uvicorn"):
        require(module, "dashboard", "The dashboard")


def until_stopped(dashboard: "Dashboard") -> None:
    """Ctrl-C and SIGTERM are the ordinary ways to end, so neither counts as a failure."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            print(f"The dashboard is at {dashboard.url} until you press Ctrl-C.", flush=True)
            dashboard.wait()
    finally:
        signal.signal(signal.SIGTERM, before)
