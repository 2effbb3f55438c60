from datetime import timedelta

import pytest
from aiohttp import web

from firmflex.connectors.openadr.ven import library
from firmflex.timeline import start_of

# openleadr's server keeps itself in its aiohttp application under a plain name.
QUIET = pytest.mark.filterwarnings("ignore:It is recommended to use web.AppKey")


class Operator:
    """openleadr's server, which knows one VEN."""

    def __init__(self):
        self.answers, self.reports, self.garbled = {}, {}, 0
        self.garbling, self.port = False, 0

    async def start(self):
        self.server = server = library().OpenADRServer(
            "VTN",
            http_port=self.port,
            requested_poll_freq=timedelta(seconds=1),
            verify_message_signatures=False,
        )
        server.add_handler("on_create_party_registration", self.register)
        server.add_handler("on_register_report", self.subscribe)

        @web.middleware
        async def garble(request, handler):
            self.garbled += self.garbling
            return web.Response(text="<oadrPayload><") if self.garbling else await handler(request)

        server.app.middlewares.append(garble)
        await server.run()
        self.port = server.app_runner.addresses[0][1]
        self.url = f"http://127.0.0.1:{self.port}/OpenADR2/Simple/2.0b"

    async def stop(self):
        await self.server.stop()

    def register(self, info):
        return ("pool", "registration") if info["ven_name"] == "pool" else False

    def subscribe(
        self, ven_id, resource_id, measurement, unit, scale, min_sampling_interval, max_sampling_interval
    ):
        return (lambda data: self.reports.setdefault(resource_id, {}).update(data)), min_sampling_interval

    def send(self, signal, kind, step, value, minutes=30):
        interval = {
            "dtstart": start_of(step),
            "duration": timedelta(minutes=minutes),
            "signal_payload": value,
        }
        return self.server.add_event("pool", signal, kind, [interval], callback=self.hear)

    def hear(self, ven_id, event_id, opt_type):
        self.answers[event_id] = opt_type
