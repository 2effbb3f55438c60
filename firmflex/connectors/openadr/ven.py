"""The connection to the operator's server (VTN): it takes events and sends reports."""

import logging
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Self

from firmflex.connectors.fields import secret
from firmflex.connectors.openadr.events import Call, calls_of
from firmflex.errors import InputError, Problem
from firmflex.extras import require
from firmflex.timeline import start_of

REPORTS = ("pool-load", "pool-delivered")
_log = logging.getLogger(__name__)


def library() -> Any:
    with warnings.catch_warnings():
        # The package that signs its messages names algorithms that `cryptography` has deprecated.
        warnings.filterwarnings("ignore", module="signxml")
        return require("openleadr", "openadr", "The OpenADR connector")


@dataclass(frozen=True, kw_only=True)
class VenSettings:
    """With `certificate` and `key`, messages are signed and TLS is mutual."""

    url: str
    name: str
    certificate: Path | None = None
    key: Path | None = None
    passphrase: str | None = secret()
    ca_file: Path | None = None
    vtn_fingerprint: str | None = None


class Ven:
    """Use it with `async with`. `judge` says why a new or changed event cannot be met, or None if it can."""

    def __init__(self, settings: VenSettings, judge: Callable[[list[Call]], str | None]) -> None:
        self._library = library()
        self._settings, self._judge = settings, judge
        self._events: dict[str, list[Call]] = {}
        self._latest: dict[str, list[tuple[datetime, float]]] = {name: [] for name in REPORTS}

    @property
    def calls(self) -> Iterator[Call]:
        """Those of all accepted events. They stay in force while the server is out of reach."""
        return (call for calls in self._events.values() for call in calls)

    def forget_before(self, moment: float) -> None:
        self._events = {
            name: calls for name, calls in self._events.items() if any(c.ends_at > moment for c in calls)
        }

    def report(self, step: int, load_kw: float, delivered_kw: float) -> None:
        """A step's mean load and the change in it that the pool delivered, both with consumption positive."""
        for name, value in zip(REPORTS, (load_kw, delivered_kw), strict=True):
            self._latest[name] = [(start_of(step), round(value, 6) + 0.0)]

    async def _answer(self, event: dict[str, Any]) -> str:
        about = event["event_descriptor"]
        self._events.pop(about["event_id"], None)
        if about["event_status"] in ("cancelled", "completed"):
            return "optIn"
        try:
            calls = calls_of(event)
            obstacle = self._judge(calls)
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            calls, obstacle = [], f"it cannot be read ({error})"
        if obstacle:
            _log.warning("The pool opts out of event %.80r: %s.", about["event_id"], obstacle)
        elif str(about.get("test_event", False)).lower() in ("false", "none"):
            self._events[about["event_id"]] = calls
        return "optOut" if obstacle else "optIn"

    async def __aenter__(self) -> Self:
        settings, objects = self._settings, self._library.objects
        self._client = client = self._library.OpenADRClient(
            settings.name,
            settings.url,
            cert=settings.certificate,
            key=settings.key,
            passphrase=settings.passphrase,
            ca_file=settings.ca_file,
            vtn_fingerprint=settings.vtn_fingerprint,
            show_fingerprint=False,
        )
        client.add_handler("on_event", self._answer)
        client.add_handler("on_update_event", self._answer)
        for name in REPORTS:
            client.add_report(
                lambda name=name: self._latest[name],
                resource_id=name,
                r_id=name,
                measurement=objects.Measurement(
                    name="powerReal",
                    description="RealPower",
                    unit="W",
                    scale="k",
                    power_attributes=objects.PowerAttributes(),
                ),
                scale="k",
                reading_type="Mean",
                report_duration=timedelta(minutes=15),
                sampling_rate=objects.SamplingRate(timedelta(seconds=1), timedelta(minutes=15), False),
            )
        try:
            await client.run()
        except BaseException:
            await self.__aexit__()
            raise
        if not client.registration_id:
            cause = "it is out of reach, or did not register the pool"
            raise InputError(Problem("the OpenADR server", cause, "Check url, name and the certificates"))
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._client.client_session:
            await self._client.stop()
