"""Commands from the docs and the deployment files, as plain processes."""

import json
import os
import re
import shlex
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from prometheus_client.parser import text_string_to_metric_families

ROOT = Path(__file__).parents[1]
# Only ends a wait for something that has failed, so it allows for a busy machine that compiles.
PATIENCE_S = 400


def until(condition, about=lambda: ""):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline, about()
        time.sleep(0.05)
    return found


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"))


def commands(block):
    """The variables that a shell block exports, and its `firmflex` commands."""
    exported, found = {}, []
    for line in block.splitlines():
        first, *words = shlex.split(re.sub(r"\$(\w+)", lambda name: exported[name[1]], line), comments=True)
        if first == "export":
            exported.update(word.split("=", 1) for word in words)
        else:
            assert first == "firmflex"
            found.append(words)
    return exported, found


class Process:
    def __init__(self, popen, log):
        self.popen, self._log = popen, log

    @property
    def output(self):
        return self._log.read_text()

    @property
    def entries(self):
        """Fails unless every finished line is JSON."""
        return [json.loads(line) for line in self.output.split("\n")[:-1]]

    def wait_for(self, words, times=1):
        def seen():
            ended, found = self.popen.poll() is not None, self.output.count(words) >= times
            assert found or not ended, self.output
            return found

        until(seen, lambda: self.output)

    @property
    def url(self):
        self.wait_for('"network"')
        return self.entries[0]["http"].replace("0.0.0.0", "127.0.0.1")

    def get(self, path):
        return fetch(self.url + path)

    def metric(self, name):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return sum(
            one.value for family in families for one in family.samples if one.name == f"firmflex_{name}"
        )

    def wait_until_ready(self):
        until(lambda: self.get("/readyz")[0] == 200, lambda: self.output)

    def finish(self):
        assert self.popen.wait(PATIENCE_S) == 0, self.output

    def stop(self):
        self.popen.terminate()
        self.finish()
        assert self.entries[-1]["message"] == "Stopped."


def fetch(url, headers=()):
    opener = build_opener(ProxyHandler({}))
    opener.addheaders = list(headers)
    try:
        with opener.open(url, timeout=PATIENCE_S) as answer:
            return answer.status, answer.read().decode()
    except HTTPError as error:
        with error:
            return error.code, error.read().decode()


class Processes(ExitStack):
    """Whatever still runs at the end is killed."""

    def __init__(self, folder):
        super().__init__()
        self._folder, self._count = folder, 0

    def start(self, command, environment=(), cwd=None):
        self._count += 1
        log = self._folder / f"process-{self._count}.log"
        with log.open("w") as file:
            popen = subprocess.Popen(
                command, stdout=file, stderr=file, cwd=cwd or self._folder, env=os.environ | dict(environment)
            )
        self.enter_context(popen)
        self.callback(popen.kill)
        return Process(popen, log)

    def firmflex(self, words, environment=()):
        return self.start([sys.executable, "-m", "firmflex", *words], environment)
