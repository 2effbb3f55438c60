"""The client's side of TLS. The broker's certificate and host name are always verified."""

import hmac
import secrets
import ssl
from pathlib import Path

from firmflex.errors import InputError, Problem
from firmflex.mqtt.address import PASSWORD_FILE, BrokerAddress

CA_FILE, CERTIFICATE_FILE, KEY_FILE = "ca.crt", "tls.crt", "tls.key"
HANDSHAKE_TIMEOUT_S = 10.0
_REMEDY = "Name one member's folder from `firmflex credentials`, and let this user read it"


class _PromptSocket(ssl.SSLSocket):
    """paho would wait for a handshake as long as the keep-alive, and leave the socket open if it fails."""

    def do_handshake(self, block: bool = False) -> None:
        self.settimeout(HANDSHAKE_TIMEOUT_S)
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def client_context(address: BrokerAddress) -> ssl.SSLContext:
    """Trusts `ca`, else the authority among the credentials, else those of the system."""
    folder = Path(address.credentials) if address.credentials else None
    ca = address.ca or (folder and folder / CA_FILE)
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        remedy = "Name a certificate in PEM form" if address.ca else _REMEDY
        raise InputError(Problem(str(ca), f"it cannot be loaded ({error.strerror})", remedy)) from None
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.sslsocket_class = _PromptSocket
    if folder and not (folder / PASSWORD_FILE).exists():
        try:
            # Without a password, OpenSSL would ask for one on the terminal where the key is encrypted.
            context.load_cert_chain(folder / CERTIFICATE_FILE, folder / KEY_FILE, password="")
        except OSError as error:
            cause = f"{CERTIFICATE_FILE} and {KEY_FILE} cannot be loaded ({error.strerror})"
            raise InputError(Problem(str(folder), cause, _REMEDY)) from None
    return context


def private_client_id(address: BrokerAddress, name: str) -> str:
    """A broker hands a session to whoever names its id, whatever the login. So others must not guess it.

    With credentials it stays across a restart, so that the broker drops the dead session at once.
    It never stems from a chosen password, which could be guessed from the id in the broker's log.
    """
    if address.credentials:
        password = Path(address.credentials) / PASSWORD_FILE
        key = (password if password.exists() else password.with_name(KEY_FILE)).read_bytes()
        return f"{name}-{hmac.new(key, name.encode(), 'sha256').hexdigest()[:32]}"
    return f"{name}-{secrets.token_hex(16)}" if address.username else name
