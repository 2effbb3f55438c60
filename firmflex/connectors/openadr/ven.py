"""The connection to the operator's server (VTN): it takes events and sends reports."""

import logging
import ssl
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from firmflex.connectors.fields import secret
from firmflex.connectors.openadr.events import Call, calls_of
from firmflex.errors import FirmFlexError, InputError, Problem
from firmflex.extras import require
from firmflex.market.products import PRODUCT_KINDS
from firmflex.market.records import Activation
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
    """With `certificate`, `key` and `ca_file`, messages are signed and TLS is mutual."""

    url: str
    name: str
    certificate: Path | None = None
    key: Path | None = None
    passphrase: str | None = secret()
    ca_file: Path | None = None
    vtn_fingerprint: str | None = None

    def __post_init__(self) -> None:
        if urlsplit(self.url).scheme not in ("http", "https") or not urlsplit(self.url).hostname:
            raise ValueError("url is no address", "Give it as https://HOST/OpenADR2/Simple/2.0b")
        # The library would pass over a lone `ca_file`, and trust the system's authorities.
        if len({file is None for file in (self.certificate, self.key, self.ca_file)}) > 1:
            raise ValueError("certificate, key and ca_file go together", "Give all three or none")
        if self.certificate:
            try:
                context = ssl.create_default_context(cafile=self.ca_file)
                context.load_cert_chain(self.certificate, self.key, self.passphrase or "")
            except OSError:
                remedy = "Give PEM files that belong together, and the key's passphrase if it has one"
                raise ValueError("certificate, key or ca_file cannot be used", remedy) from None


class Ven:
    """Use it with `async with`. `judge` says why a new or changed event cannot be met, or None if it can.

    `keep` gets the accepted events whenever they change, so that they can be `accepted` after a restart.
    """

    def __init__(
        self,
        settings: VenSettings,
        judge: Callable[[list[Call]], str | None],
        accepted: Mapping[str, list[Call]] | None = None,
        keep: Callable[[dict[str, list[Call]]], None] = lambda events: None,
    ) -> None:
        self._library = library()
        self._settings, self._judge, self._keep = settings, judge, keep
        self._events = dict(accepted or {})
        self._latest: dict[str, list[tuple[datetime, float]]] = {name: [] for name in REPORTS}

    @property
    def calls(self) -> Iterator[Call]:
        """Those of all accepted events. They stay in force while the server is out of reach."""
        return (call for calls in self._events.values() for call in calls)

    def forget_before(self, moment: float) -> None:
        self._events = {
            name: calls for name, calls in self._events.items() if any(c.ends_at > moment for c in calls)
        }

    def report(self, step: int, power_kw: float, activations: Iterable[Activation]) -> None:
        """A step's mean power and the change in it that was delivered. Reports reverse the sign."""
        fed_kw = sum(PRODUCT_KINDS[one.product].direction.sign * one.delivered_kw for one in activations)
        for name, value in zip(REPORTS, (-power_kw, -fed_kw), strict=True):
            self._latest[name] = [(start_of(step), round(value, 6) + 0.0)]

    async def _answer(self, event: dict[str, Any]) -> str:
        about = event["event_descriptor"]
        name, calls, obstacle = about["event_id"], [], None
        before = self._events.pop(name, [])
        if about["event_status"] not in ("cancelled", "completed"):
            try:
                calls = calls_of(event)
                # The server repeats its events after a restart, and a promise is not judged twice.
                obstacle = None if calls == before else self._judge(calls)
            except (ValueError, LookupError, TypeError, AttributeError) as error:
                obstacle = f"it cannot be read ({error})"
        if calls and not obstacle and str(about.get("test_event", False)).lower() in ("false", "none"):
            self._events[name] = calls
        if self._events.get(name, []) != before:
            try:
                self._keep(self._events)
            except FirmFlexError as error:
                _log.error("%s", error)
                obstacle = "it cannot be stored" if self._events.pop(name, None) else obstacle
        if obstacle:
            _log.warning("The pool opts out of event %.80r: %s.", name, obstacle)
            return "optOut"
        _log.info("The pool opts in to event %.80r, which is %.20s.", name, about["event_status"])
        return "optIn"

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
        except Exception as error:
            # The library fails in many ways on a reply that it does not expect.
            await self.__aexit__()
            raise _unregistered() from error
        except BaseException:
            await self.__aexit__()
            raise
        if not client.registration_id:
            raise _unregistered()
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._client.client_session:
            await self._client.stop()


def _unregistered() -> InputError:
    cause = "it is out of reach, or did not register the pool"
    return InputError(Problem("the OpenADR server", cause, "Check url, name and the certificates"))
