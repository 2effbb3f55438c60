"""The config of one real device: what it is, how it is reached, and which pool it joins."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

from firmflex.arrays import FloatArray
from firmflex.connectors.fields import secret
from firmflex.connectors.link import LinkSettings
from firmflex.connectors.live import Safety
from firmflex.connectors.model import MEASURED_KEYS, DeviceModel, Habits
from firmflex.connectors.mqtt.home_assistant import HomeAssistant
from firmflex.connectors.registry import link_types
from firmflex.containers.layout import AGGREGATOR
from firmflex.devices.fleet import build_fleet
from firmflex.devices.kinds import OWN_PLAN, Device
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.devices import device_kinds, read_devices
from firmflex.files.document import Node, as_table, read_document
from firmflex.files.named_series import NamedSeries
from firmflex.files.names import choose_from, quoted
from firmflex.files.records import checked, read_record
from firmflex.files.series import DEFAULT_TIMEZONE, open_series
from firmflex.mqtt.address import BrokerAddress
from firmflex.protocols.messages import Address
from firmflex.protocols.topics import NAME
from firmflex.timeline import Horizon, start_of


@dataclass(frozen=True, slots=True)
class Membership:
    """Where a device's container runs, and whom its agent answers to."""

    broker: BrokerAddress
    network: str
    container: str
    aggregator: Address


@dataclass(frozen=True, slots=True)
class DeviceConfig:
    model: DeviceModel
    link: LinkSettings
    safety: Safety
    pool: Membership | None = None
    series: Path | None = None
    home_assistant: HomeAssistant | None = None

    def forecast(self, steps: range) -> Mapping[str, FloatArray]:
        """The series that the device's keys name. The file is read anew, so it can be updated each day."""
        device, zone = self.model.device, self.model.timezone
        if not self.model.series_names:
            return {}
        first, last = (start_of(steps[at]).astimezone(ZoneInfo(zone)).date() for at in (0, -1))
        horizon = Horizon(first, (last - first).days + 1, zone)
        series = NamedSeries(open_series(self.series, zone) if self.series else None, horizon)
        labels = {name: series.use(name) for name in self.model.series_names}
        refuse(series.problems + [series.unknown(device.place, "a key", n) for n in labels if not labels[n]])
        values = {name: series.values[label] for name, label in labels.items() if label}
        _check_values(device, values, horizon)
        return {name: row[horizon.columns(steps)] for name, row in values.items()}


@dataclass(frozen=True, kw_only=True)
class _Pool:
    broker: str | None = secret()
    username: str | None = None
    password: str | None = secret()
    network: str = "default"
    container: str | None = None
    aggregator: str = f"{AGGREGATOR.container}/{AGGREGATOR.agent}"

    def membership(self, device_id: str) -> Membership:
        if not self.broker:
            raise ValueError("pool has no broker", "Give it as mqtt://HOST:PORT")
        broker = BrokerAddress.parse(self.broker)
        broker = replace(
            broker, username=self.username or broker.username, password=self.password or broker.password
        )
        if broker.password and not broker.username:
            raise ValueError("pool has a password but no username", "Add it")
        container, (host, _, agent) = self.container or device_id, self.aggregator.partition("/")
        for key, name in (("network", self.network), ("container", container), ("aggregator", host)):
            if not NAME.fullmatch(name):
                raise ValueError(
                    f"{key} is {quoted(name)}", f"Give a {key} of up to 64 letters, digits, _ and -"
                )
        if container == host:
            raise ValueError("the container has the aggregator's name", "Give it a name of its own")
        return Membership(broker, self.network, container, Address(agent or host, host))


@dataclass(frozen=True, kw_only=True)
class _File:
    format: Literal[1] = 1
    device: Node
    connector: Node
    pool: Node | None = None
    timezone: str = DEFAULT_TIMEZONE
    series: Path | None = None
    car: Habits = field(default_factory=Habits)
    safety: Safety = field(default_factory=Safety)
    home_assistant: HomeAssistant | None = None

    def __post_init__(self) -> None:
        if self.timezone != DEFAULT_TIMEZONE and self.timezone not in available_timezones():
            raise ValueError(f"timezone is {quoted(self.timezone)}", "Give one such as Europe/Berlin")


def load_device_config(path: str | Path) -> DeviceConfig:
    """Read a device's YAML config, with its secrets. Bad input raises `InputError`."""
    path = Path(path)
    file = read_record(_File, read_document(path), path.parent, "the config")
    model = DeviceModel(_device(file), file.car, file.timezone)
    link, pool = _link(file.connector, path.parent), None
    checked(file.connector.place, lambda: link.check(model))
    if file.pool:
        given = read_record(_Pool, file.pool, path.parent, "pool")
        pool = checked(file.pool.place, lambda: given.membership(model.device.id))
    config = DeviceConfig(model, link, file.safety, pool, file.series, file.home_assistant)
    return replace(config, model=replace(model, forecast=config.forecast))


def _link(node: Node, folder: Path) -> LinkSettings:
    keys = dict(node.value) if isinstance(node.value, dict) else {}
    name = str(keys.pop("type").value) if "type" in keys and isinstance(keys["type"].value, str) else ""
    if name.lower() not in link_types():
        cause = f"the connector's type {quoted(name)} is unknown" if name else "connector has no type"
        raise InputError(Problem(node.place, cause, choose_from(name, link_types())))
    return read_record(link_types()[name.lower()], replace(node, value=keys), folder, "connector")


def _device(file: _File) -> Device:
    table = as_table([file.device], file.device)
    if kind := next(iter(device_kinds(table).values())):
        # The start value is measured, so it need not be given.
        for key in (key.name for key in kind.keys if key.name in MEASURED_KEYS):
            table = replace(
                table,
                columns={key: [str(MEASURED_KEYS[key])], **table.columns},
                labels={key: key, **table.labels},
            )
    # Any day serves to check the numbers. A series is checked when a day is planned.
    any_day = Horizon(date(2025, 1, 1))
    series = NamedSeries(open_series(file.series, file.timezone) if file.series else None, any_day)
    [device] = read_devices(table, series, {})
    if not any(isinstance(value, str) for value in device.values.values()):
        _check_values(device, {}, any_day)
    return device


def _check_values(device: Device, series: Mapping[str, FloatArray], horizon: Horizon) -> None:
    """Whether an own plan fits depends on the measured state, so it is followed only as far as it does."""
    values = {key: value for key, value in device.values.items() if key != OWN_PLAN.name}
    build_fleet([replace(device, values=values)], series, horizon)
