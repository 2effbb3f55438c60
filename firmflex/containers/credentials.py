"""The folder of a deployment's keys: the authority's, the broker's and one for each member."""

import base64
import hashlib
import ipaddress
import os
import re
import secrets
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec

from firmflex.containers import access
from firmflex.containers.access import Deployment, Role
from firmflex.containers.authority import Identity
from firmflex.containers.layout import AGGREGATOR, device_container
from firmflex.errors import InputError, Problem, refuse
from firmflex.mqtt.address import PASSWORD_FILE, USERNAME_FILE
from firmflex.mqtt.badge import BADGE_FILE, Badge
from firmflex.mqtt.tls import CA_FILE, CERTIFICATE_FILE, KEY_FILE
from firmflex.protocols import topics

BROKER, SETTINGS_FILE = "broker", "mosquitto.conf"
_AUTHORITY, _DEVICES, _CA_KEY, _RECORD = "authority", "devices", "ca.key", "deployment.json"
_RESERVED = (topics.EVERYONE, topics.PRESENCE, BROKER, _AUTHORITY, _DEVICES)
_LOCAL_HOSTS = ("localhost", "127.0.0.1")
# Mosquitto's own number. It is enough, since the passwords are random and long.
_HASH_ROUNDS = 101
_HOST_NAME = re.compile(r"(?=.{1,253}$)[A-Za-z0-9_-]{1,63}(\.[A-Za-z0-9_-]{1,63})*")


@dataclass(frozen=True, slots=True)
class Request:
    """What to add to a deployment or change in it. Whatever is left out stays as it is."""

    network: str | None = None
    hosts: Sequence[str] = ()
    port: int | None = None
    containers: int = 0
    tree: bool = False
    passwords: bool = False
    devices: Sequence[str] = ()
    aggregators: Sequence[str] = ()
    observers: Sequence[str] = ()
    renew: Sequence[str] = ()
    remove: Sequence[str] = ()
    days: int = 825

    @property
    def members(self) -> list[tuple[str, Role]]:
        wanted: dict[Role, Sequence[str]] = {
            "market": [topics.MARKET],
            "aggregator": [AGGREGATOR.container, *self.aggregators],
            "simulated": [device_container(index) for index in range(self.containers)],
            "device": self.devices,
            "observer": self.observers,
        }
        return [(name, role) for role, names in wanted.items() for name in names]


def provide(folder: Path, request: Request) -> list[Path]:
    """Create or extend a deployment. Returns the folders that got a new certificate or password."""
    try:
        before, authority = _read(folder)
        refuse(_problems(request, before))
        after = _extended(before, request)
        authority = authority or _found(folder / _AUTHORITY, after.network)
        return _write(folder, authority, before or Deployment(), after, request)
    except OSError as error:
        place = str(error.filename or folder)
        raise InputError(Problem(place, f"it cannot be used ({error.strerror})", "Check the path")) from None


def _read(folder: Path) -> tuple[Deployment | None, Identity | None]:
    key, certificate, record = (folder / _AUTHORITY / name for name in (_CA_KEY, CA_FILE, _RECORD))
    # The record is written last. Without it, a first run was cut short and is simply done again.
    if not any(file.exists() for file in (key, certificate, record, folder / BROKER / CA_FILE)):
        return None, None
    try:
        deployment = msgspec.json.decode(record.read_bytes(), type=Deployment) if record.exists() else None
        return deployment, Identity.load(key.read_bytes(), certificate.read_bytes())
    except (FileNotFoundError, ValueError, TypeError, msgspec.DecodeError) as error:
        why = f"{Path(error.filename).name} is missing" if isinstance(error, OSError) else "it is damaged"
        remedy = "Restore it. An authority is never replaced, so a new deployment needs a new folder"
        raise InputError(Problem(str(key.parent), why, remedy)) from None


def _problems(request: Request, before: Deployment | None) -> Iterator[Problem]:
    if request.network is not None and not topics.NAME.fullmatch(request.network):
        yield Problem("--network", f"{request.network!r} is no name", "Use 1 to 64 letters, digits, - or _")
    elif before and request.network not in (None, before.network):
        yield Problem("--network", f"this deployment is for {before.network}", "Use another folder")
    if before and request.passwords and not before.passwords:
        yield Problem("--passwords", "this deployment uses client certificates", "Use another folder")
    for host in request.hosts:
        if not _is_host(host):
            yield Problem("--hosts", f"{host!r} is no host name or IP address", "Leave out scheme and port")
    roles = dict(before.members) if before else {}
    # Some file systems would give names that differ only in case one folder.
    spellings = {name.lower(): name for name in roles}
    for name, role in request.members:
        place = f"member {name!r}"
        if not topics.NAME.fullmatch(name):
            yield Problem(place, "that is no name", "Use 1 to 64 letters, digits, - or _")
        elif name.lower() in _RESERVED or spellings.setdefault(name.lower(), name) != name:
            yield Problem(place, "the name is reserved, or taken in another case", "Choose another")
        elif roles.setdefault(name, role) == "removed":
            # The first aggregator is asked for by every request.
            if name != AGGREGATOR.container or name in request.aggregators:
                yield Problem(place, "it was removed, and its old key would work again", "Use a new name")
        elif roles[name] != role:
            yield Problem(place, f"it already has the role {roles[name]}", "Choose another name")
    for name in request.renew:
        if name != BROKER and (roles.get(name, "removed") == "removed" or name in request.remove):
            yield Problem("--renew", f"{name!r} is no member", f"Name a member, or {BROKER}")
    for name in request.remove:
        if roles.get(name, "market") == "market":
            yield Problem(
                "--remove", f"{name!r} is no device, observer or aggregator of this deployment", "Check it"
            )


def _is_host(host: str) -> bool:
    with suppress(ValueError):
        return bool(ipaddress.ip_address(host))
    return bool(_HOST_NAME.fullmatch(host))


def _extended(before: Deployment | None, request: Request) -> Deployment:
    before = before or Deployment()
    removed: dict[str, Role] = dict.fromkeys(request.remove, "removed")
    return Deployment(
        network=request.network or before.network,
        hosts=list(dict.fromkeys([*before.hosts, *request.hosts])) or list(_LOCAL_HOSTS),
        port=request.port or before.port,
        tree=request.tree or before.tree,
        passwords=request.passwords or before.passwords,
        members=dict(request.members) | before.members | removed,
    )


def _found(folder: Path, network: str) -> Identity:
    authority = Identity.new_authority(network)
    folder.mkdir(0o700, parents=True, exist_ok=True)
    # Exclusive, so that of two runs at once one fails and neither replaces the other's key.
    with os.fdopen(os.open(folder / _CA_KEY, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(authority.key_pem)
    _put(folder / CA_FILE, authority.certificate_pem)
    return authority


def _write(
    folder: Path, authority: Identity, before: Deployment, after: Deployment, request: Request
) -> list[Path]:
    issued, hashes = [], _hashes(folder, before)
    if after.hosts != before.hosts or BROKER in request.renew:
        issued.append(folder / BROKER)
        _hand_out(issued[-1], authority.issue(BROKER, request.days, after.hosts), authority)
    for name, role in after.members.items():
        if role != "removed" and (name not in before.members or name in request.renew):
            issued.append(folder / name if role not in ("device", "simulated") else folder / _DEVICES / name)
            if after.passwords:
                hashes[name] = _hand_out_password(issued[-1], name, authority)
            else:
                _hand_out(issued[-1], authority.issue(name, request.days), authority)
            _put(issued[-1] / BADGE_FILE, _json(Badge(network=after.network, name=name)))
    if after.passwords:
        lines = (
            f"{name}:{hashed}\n" for name, hashed in hashes.items() if after.members.get(name) != "removed"
        )
        _put(folder / BROKER / access.PASSWORDS_FILE, "".join(lines).encode(), private=True)
    _put(folder / BROKER / access.ACL_FILE, access.access_list(after).encode(), private=True)
    # The operator may have tuned the settings.
    if after.port != before.port or not (folder / BROKER / SETTINGS_FILE).exists():
        _put(folder / BROKER / SETTINGS_FILE, access.broker_settings(after).encode())
    _put(folder / _AUTHORITY / _RECORD, _json(after))
    return issued


def _hand_out(folder: Path, identity: Identity, authority: Identity) -> None:
    _put(folder / KEY_FILE, identity.key_pem, private=True)
    _put(folder / CERTIFICATE_FILE, identity.certificate_pem)
    _put(folder / CA_FILE, authority.certificate_pem)


def _hashes(folder: Path, deployment: Deployment) -> dict[str, str]:
    """Each member's hashed password, as the broker has it."""
    if not deployment.passwords:
        return {}
    text = (folder / BROKER / access.PASSWORDS_FILE).read_text(encoding="utf-8", errors="replace")
    return {name: hashed for name, _, hashed in (line.partition(":") for line in text.splitlines()) if hashed}


def _hand_out_password(folder: Path, name: str, authority: Identity) -> str:
    """Returns its hash, in the form that `mosquitto_passwd` writes."""
    password, salt = secrets.token_urlsafe(24).encode(), secrets.token_bytes(12)
    _put(folder / PASSWORD_FILE, password, private=True)
    _put(folder / USERNAME_FILE, name.encode())
    _put(folder / CA_FILE, authority.certificate_pem)
    digest = hashlib.pbkdf2_hmac("sha512", password, salt, _HASH_ROUNDS)
    return f"$7${_HASH_ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


def _json(value: msgspec.Struct) -> bytes:
    return msgspec.json.format(msgspec.json.encode(value)) + b"\n"


def _put(path: Path, content: bytes, private: bool = False) -> None:
    """Whole or not at all, and never readable by others on the way. It belongs to its folder's owner."""
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, name = tempfile.mkstemp(dir=path.parent)
    draft = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
        draft.chmod(0o600 if private else 0o644)
        if os.name == "posix" and os.geteuid() == 0:
            # Mosquitto gives up root, and must still be able to read what root writes for it.
            os.chown(draft, path.parent.stat().st_uid, -1)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
