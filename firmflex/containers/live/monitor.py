"""The HTTP endpoints of a running role: `/healthz`, `/readyz` and Prometheus' `/metrics`.

They answer from a thread of their own, out of the role's last status, so they work while it computes.
"""

import asyncio
import json
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NoReturn

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from firmflex.errors import InputError, Problem

REFRESH_S = 0.5
STALLED_AFTER_S = 600.0

# Each is served as firmflex_NAME. One whose name ends in _total is a counter.
METRICS = {
    "ready": "1 while the role can do its work",
    "market_time_seconds": "The role's clock, as Unix time",
    "sent_bytes_total": "Bytes sent to the broker",
    "received_bytes_total": "Bytes received from the broker",
    "dropped_messages_total": "Messages that were malformed or over a limit",
    "open_days": "Delivery days that are not yet settled",
    "settled_days_total": "Delivery days that were settled",
    "missed_total": "Gates and steps that passed without the pool's answer",
    "awarded_kw": "Reserve that the pool has been awarded for this step",
    "requested_kwh_total": "Reserve energy that was called",
    "shortfall_kwh_total": "Reserve energy that was called and not delivered",
    "members": "Agents that have joined",
    "lost_members_total": "Members whose connection broke or whose heartbeat stopped",
    "late_answers_total": "Requests that a member did not answer in time",
    "in_pool": "1 while the aggregator answers the device's heartbeat",
    "steps_alone_total": "Steps that the device began without its aggregator",
    "power_kw": "The device's feed-in",
    "setpoint_kw": "The feed-in that the device was given",
    "reserved_up_kw": "Upward reserve that the device holds in this step",
    "reserved_down_kw": "Downward reserve that the device holds in this step",
}


@dataclass(slots=True)
class Status:
    """A role is ready while it has no `troubles`. `devices` has figures by device."""

    troubles: list[str] = field(default_factory=list)
    figures: dict[str, float] = field(default_factory=dict)
    devices: dict[str, dict[str, float]] = field(default_factory=dict)


class Monitor(Collector):
    def __init__(self) -> None:
        self._status, self._refreshed_at = Status(["it is starting"]), time.monotonic()
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    async def follow(self, status: Callable[[], Status]) -> NoReturn:
        while True:
            self._status, self._refreshed_at = status(), time.monotonic()
            await asyncio.sleep(REFRESH_S)

    def collect(self) -> Iterator[Metric]:
        status = self._status
        figures = status.figures | {"ready": not status.troubles}
        for name, about in METRICS.items():
            family = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            if name in figures:
                yield family(f"firmflex_{name}", about, figures[name])
            elif devices := {device: own[name] for device, own in status.devices.items() if name in own}:
                metric = family(f"firmflex_{name}", about, labels=["device"])
                for device, value in devices.items():
                    metric.add_metric([device], value)
                yield metric

    def answer(self, path: str) -> tuple[int, str, bytes]:
        """The status code, content type and body."""
        if path == "/metrics":
            return 200, CONTENT_TYPE_LATEST, generate_latest(self._registry)
        if path not in ("/healthz", "/readyz"):
            return 404, "text/plain", b"Try /healthz, /readyz or /metrics.\n"
        troubles = ["it has stalled"] if time.monotonic() - self._refreshed_at > STALLED_AFTER_S else []
        troubles += self._status.troubles if path == "/readyz" else []
        body = json.dumps({"ok": not troubles, "troubles": troubles})
        return 503 if troubles else 200, "application/json", f"{body}\n".encode()

    @contextmanager
    def serving(self, host: str, port: int) -> Iterator[str]:
        """Yields the URL. Port 0 takes a free one."""
        answer = self.answer

        class Handler(BaseHTTPRequestHandler):
            timeout = 10

            def do_GET(self) -> None:
                code, kind, body = answer(self.path.partition("?")[0])
                self.send_response(code)
                self.send_header("Content-Type", kind)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_: object) -> None:
                pass

        class Server(ThreadingHTTPServer):
            address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

            def handle_error(self, *_: object) -> None:
                """A client that hangs up is no news, and a traceback would break the log's form."""

        try:
            server = Server((host, port), Handler)
        except OSError as error:
            cause = f"nothing can listen on {host}:{port} ({error.strerror})"
            raise InputError(Problem("--http", cause, "Choose another port, or 0 for any")) from None
        with server:
            threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
            try:
                yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_port}"
            finally:
                server.shutdown()
