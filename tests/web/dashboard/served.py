"""A dashboard on a free loopback port."""

import time
from contextlib import contextmanager

import httpx

from firmflex.mqtt.address import BrokerAddress
from firmflex.web.dashboard.listener import Listener
from firmflex.web.dashboard.server import serving
from firmflex.web.dashboard.sources import Finished


def eventually(check, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := check()):
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.02)
    return found


class Client(httpx.Client):
    def api(self, view, **query):
        return self.get(f"api/{view}", params=query).raise_for_status().json()

    def text(self, view, **query):
        return self.get(view, params=query).raise_for_status().text.partition("<body>")[2]


@contextmanager
def served(source, **options):
    with (
        serving(source, "127.0.0.1", 0) as dashboard,
        Client(base_url=dashboard.url, trust_env=False, verify=False, timeout=60, **options) as client,
    ):
        eventually(lambda: client.api("status")["state"] != "loading")
        yield client


def finished(outcome, **options):
    return served(Finished(lambda: outcome), **options)


def listening(broker, scenario=None, timezone="Europe/Berlin", **options):
    return served(Listener(BrokerAddress.parse(broker.url), timezone, scenario, **options))
