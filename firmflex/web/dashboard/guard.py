"""Who may look at the dashboard."""

import base64
import ipaddress
import os
import secrets
from urllib.parse import urlsplit

from firmflex.errors import InputError, Problem

TOKEN_VARIABLE = "FIRMFLEX_DASHBOARD_TOKEN"
LEAST_TOKEN_CHARACTERS = 16


class Guard:
    """Off loopback it insists on a token. One that is set is asked for on loopback too."""

    def __init__(self, host: str) -> None:
        self._local, self._token = _is_loopback(host), os.environ.get(TOKEN_VARIABLE, "").strip()
        remedy = f"Set {TOKEN_VARIABLE} to a secret of at least {LEAST_TOKEN_CHARACTERS} characters"
        if not (self._local or self._token):
            raise InputError(Problem("--host", f"{host!r} is not loopback, so it needs a token", remedy))
        if 0 < len(self._token) < LEAST_TOKEN_CHARACTERS:
            raise InputError(Problem(TOKEN_VARIABLE, "it is too short", remedy))

    def knows_host(self, header: str) -> bool:
        """A foreign site can point its own name at loopback, and could then read the answers."""
        try:
            return not self._local or _is_loopback(urlsplit(f"//{header}").hostname or "")
        except ValueError:
            return False

    def admits(self, authorization: str) -> bool:
        """Takes the token as a bearer token, or as the password of any user."""
        scheme, _, given = authorization.partition(" ")
        secret = given.strip().encode("latin-1")
        if scheme.lower() == "basic":
            try:
                secret = base64.b64decode(secret).partition(b":")[2]
            except ValueError:
                secret = b""
        return not self._token or secrets.compare_digest(secret, os.fsencode(self._token))


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
