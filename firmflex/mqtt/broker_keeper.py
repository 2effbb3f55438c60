"""The process that owns the embedded broker and its folder.

A process that is killed cannot clear up, so this one does it on its behalf. It reads one JSON line with the
order, answers with the ports or an error, and ends with the next line, the end of its input or its owner.
It runs as a script, on the standard library alone.
"""

import ctypes
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

_START_TIMEOUT_S = 30.0
_PR_SET_PDEATHSIG = 1
_LISTENING = re.compile(r"Listening for (MQTT|client) \w+ on \S+:(\d+)\s")


def _answer(**answer: object) -> None:
    with suppress(OSError):
        os.write(sys.stdout.fileno(), json.dumps(answer).encode() + b"\n")


def _end_with_keeper() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _await_dismissal(dismissed: threading.Event) -> None:
    os.read(sys.stdin.fileno(), 1)
    dismissed.set()


def _await_ports(server: subprocess.Popen[bytes], log: Path) -> dict[str, int]:
    deadline = time.monotonic() + _START_TIMEOUT_S
    while True:
        given_up = server.poll() is not None or time.monotonic() > deadline
        text = log.read_text(errors="replace")
        if given_up:
            raise OSError(text.strip().rpartition("\n")[2] or "the server gave no reason")
        if "Server is ready" in text and len(ports := dict(_LISTENING.findall(text))) == 2:
            return {"mqtt_port": int(ports["MQTT"]), "nats_port": int(ports["client"])}
        time.sleep(0.005)


def _serve(order: dict[str, Any], folder: Path, dismissed: threading.Event) -> None:
    (folder / "server.conf").write_text(json.dumps(order["settings"], indent=1))
    with (folder / "server.log").open("wb") as log:
        server = subprocess.Popen(
            [order["program"], "--config", "server.conf"],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            preexec_fn=_end_with_keeper if sys.platform == "linux" else None,
        )
    try:
        _answer(**_await_ports(server, folder / "server.log"))
        threading.Thread(target=_await_dismissal, args=(dismissed,), daemon=True).start()
        # A process forked from the owner can keep the pipe open after the owner has died.
        while not dismissed.wait(0.2) and (os.name != "posix" or os.getppid() == order["owner"]):
            pass
    finally:
        # Its store is thrown away, so an orderly shutdown would gain nothing.
        server.kill()
        server.wait()


def _main() -> None:
    dismissed = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: threading.Thread(target=dismissed.set).start())
    # Unbuffered, so that an early dismissal stays in the pipe.
    line = b"".join(iter(lambda: os.read(sys.stdin.fileno(), 1).strip(b"\n"), b""))
    if not line:
        return
    try:
        with tempfile.TemporaryDirectory(prefix="firmflex-broker-") as folder:
            _serve(json.loads(line), Path(folder), dismissed)
    except OSError as error:
        _answer(error=str(error))


if __name__ == "__main__":
    _main()
