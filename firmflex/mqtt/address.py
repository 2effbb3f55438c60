"""Where a broker listens and how to log in, from one URL and the environment."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from firmflex.errors import InputError, Problem

PASSWORD_VARIABLE = "FIRMFLEX_BROKER_PASSWORD"
# A member's folder holds these in place of a certificate where its deployment uses passwords.
USERNAME_FILE, PASSWORD_FILE = "username", "password"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_OPTIONS = ("credentials", "ca", "password_file", "wait_s")
_FORM = "Write mqtt://HOST:PORT or mqtts://USER:PASSWORD@HOST:PORT, with the login URL-encoded"


@dataclass(frozen=True, slots=True)
class BrokerAddress:
    """Neither `str` nor `repr` shows the password. All fields are plain values, so that it fits in JSON.

    `credentials` is a folder with a certificate or a password, and `ca` a file of the authorities to trust.
    `wait_s` is how long a first connection keeps trying while the broker is not up.
    """

    host: str
    port: int = 1883
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: bool = False
    credentials: str | None = None
    ca: str | None = None
    wait_s: float = 0.0

    @classmethod
    def parse(cls, url: str) -> Self:
        """Read `mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT][?OPTION=VALUE&...]`.

        Errors never quote it, as it may hold a password.
        """
        try:
            parts = urlsplit(url)
            port = _PORTS.get(parts.scheme, 0) if parts.port is None else parts.port
            (parts.hostname or "").encode("idna")
        except ValueError:
            raise _refusal("the host or the port is not valid") from None
        if parts.scheme not in _PORTS:
            raise _refusal("it does not start with mqtt:// or mqtts://")
        if not parts.hostname or port == 0:
            raise _refusal("the host or the port is not valid")
        if parts.path.strip("/") or parts.fragment:
            raise _refusal("something follows the host and port")
        options, tls = _options(parts.query), parts.scheme == "mqtts"
        username, password = (unquote(text) if text else None for text in (parts.username, parts.password))
        credentials, ca = (
            str(Path(options[key]).absolute()) if key in options else None for key in ("credentials", "ca")
        )
        if (credentials or ca) and not tls:
            raise _refusal("it names certificates, but mqtt:// is not encrypted", "Start it with mqtts://")
        if credentials and os.path.exists(file := Path(credentials, PASSWORD_FILE)):  # noqa: PTH110 (never raises)
            if username or password or "password_file" in options:
                raise _refusal("it has a login, and so have its credentials", "Keep one")
            username, password = _line(file.with_name(USERNAME_FILE), "user's file"), _line(file)
        else:
            password = _password(username, password, options.get("password_file"))
        return cls(parts.hostname, port, username, password, tls, credentials, ca, _wait_s(options))

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        user = f"{self.username}@" if self.username else ""
        return f"{'mqtts' if self.tls else 'mqtt'}://{user}{host}:{self.port}"


def _refusal(cause: str, remedy: str = _FORM) -> InputError:
    return InputError(Problem("broker address", cause, remedy))


def _options(query: str) -> dict[str, str]:
    pairs = [pair.partition("=") for pair in query.split("&")] if query else []
    options = {key: unquote(value) for key, _, value in pairs if key in _OPTIONS}
    if len(options) < len(pairs) or not all(value and "\0" not in value for value in options.values()):
        remedy = f"Give each of {', '.join(_OPTIONS)} at most once, as NAME=VALUE"
        raise _refusal("an option after the ? is unknown, empty or repeated", remedy)
    return options


def _password(username: str | None, written: str | None, file: str | None) -> str | None:
    if (written or file) and not username:
        raise _refusal("it has a password but no user")
    if written and file:
        raise _refusal("it has both a password and a password_file", "Keep one")
    if file is None:
        return written or (os.environ.get(PASSWORD_VARIABLE) if username else None) or None
    return _line(Path(file))


def _line(file: Path, what: str = "password_file") -> str:
    try:
        text = file.read_text(encoding="utf-8").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        why = error.strerror if isinstance(error, OSError) else "it is not text"
        raise _refusal(f"its {what} cannot be read ({why})", "Check the path and the rights") from None
    if not text:
        raise _refusal(f"its {what} is empty", "Write it again")
    return text


def _wait_s(options: dict[str, str]) -> float:
    try:
        wait_s = float(options.get("wait_s", 0))
    except ValueError:
        wait_s = math.nan
    if not wait_s >= 0:
        raise _refusal("wait_s is no number of seconds", "Give 0 or more, or inf")
    return wait_s
