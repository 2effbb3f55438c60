import sys
from pathlib import Path

import pytest

from firmflex.connectors.live import LiveConnector
from firmflex.containers.device_config import load_device_config
from firmflex.errors import InputError
from firmflex.protocols.clock import SimulatedClock
from tests.connectors.steps import BATTERY, CAR

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "devices"
SUNSPEC = {"type": "modbus", "host": "127.0.0.1", "sunspec": True}
READ = {"power": {"address": 0, "unit": "W"}, "soc": {"address": 1, "unit": "%"}}
MAPPED = {"type": "modbus", "host": "127.0.0.1", "read": READ, "write": {"address": 2, "unit": "W"}}
POOL = {"broker": "mqtt://127.0.0.1:1", "network": "test"}


@pytest.mark.parametrize("name", ["sunspec-battery", "wallbox", "heat-pump"])
def test_example_loads_and_shows_no_secret(name, monkeypatch):
    for variable in ("FIRMFLEX_PASSWORD", "WALLBOX_PASSWORD"):
        monkeypatch.setenv(variable, "hush")
    config = load_device_config(EXAMPLES / f"{name}.yaml")
    assert (config.pool.network, config.pool.container) == ("village", config.model.device.id)
    assert "hush" not in repr(config)


def test_secrets_come_from_a_file_or_the_environment_and_servers_stay_on_loopback(
    config, tmp_path, monkeypatch
):
    (tmp_path / "secret").write_text("from a file\n")
    monkeypatch.setenv("POOL_PASSWORD", "from outside")
    connector = {"type": "ocpp", "charger_id": "garage", "password": {"file": "secret"}}
    loaded = load_device_config(
        config(CAR, connector, pool=POOL | {"username": "car", "password": {"env": "POOL_PASSWORD"}})
    )
    assert (loaded.link.password, loaded.pool.broker.password) == ("from a file", "from outside")
    assert loaded.link.listen == "127.0.0.1"


def test_pool_needs_only_its_broker(config):
    assert (
        load_device_config(config(BATTERY, SUNSPEC, pool={"broker": POOL["broker"]})).pool.network
        == "default"
    )


@pytest.mark.parametrize(
    ("device", "connector", "more", "message"),
    [
        (BATTERY, {"type": "modbsu"}, {}, "Perhaps you mean 'modbus'"),
        (BATTERY, SUNSPEC | {"prot": 1}, {}, "no key 'prot'"),
        (BATTERY, SUNSPEC | {"port": 70000}, {}, "at most 65535"),
        (BATTERY, SUNSPEC | {"host": ["a"]}, {}, "host is a list"),
        (BATTERY, {"type": "modbus"}, {}, "has no host"),
        (BATTERY | {"efficiency": 2}, SUNSPEC, {}, "efficiency is 2"),
        (CAR, SUNSPEC, {}, "serves the types"),
        (BATTERY, MAPPED, {}, "would stay in force"),
        (BATTERY, MAPPED | {"read": {"power": {"address": 0}}}, {}, "power has no unit"),
        (BATTERY, MAPPED | {"read": {"power": READ["power"]}, "device_timeout_s": 9}, {}, "must report soc"),
        (CAR, {"type": "ocpp", "charger_id": "a"}, {}, "password is missing"),
        (CAR, {"type": "ocpp", "charger_id": "a", "password": {"env": "NOT_SET_AT_ALL"}}, {}, "is not set"),
        (BATTERY, {"type": "s2", "listen": "0.0.0.0"}, {}, "Give a token"),
        (BATTERY, {"type": "s2", "key": "battery.yaml"}, {}, "without a certificate"),
        (CAR, {"type": "ocpp", "charger_id": "a", "password": "b", "key": "car.yaml"}, {}, "without a cert"),
        (BATTERY, SUNSPEC, {"pool": POOL | {"network": "a/b"}}, "network is 'a/b'"),
        (BATTERY, SUNSPEC, {"pool": POOL | {"broker": "http://a:hush@b"}}, "does not start with"),
        (BATTERY, SUNSPEC, {"car": {"leave": "25:00"}}, "a time such as"),
        (BATTERY, SUNSPEC, {"format": 2}, "one of 1"),
    ],
)
def test_bad_config_is_refused_with_its_cause(config, device, connector, more, message):
    with pytest.raises(InputError, match=message) as refusal:
        load_device_config(config(device, connector, **more))
    assert "hush" not in str(refusal.value)


@pytest.mark.parametrize(
    ("connector", "module", "extra"), [(SUNSPEC, "pymodbus", "modbus"), ({"type": "s2"}, "s2python", "s2")]
)
def test_missing_library_gives_the_install_command(config, monkeypatch, connector, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    loaded = load_device_config(config(BATTERY, connector))
    with pytest.raises(InputError, match=rf'pip install "\.\[{extra}\]"'):
        LiveConnector(loaded.model, loaded.link, loaded.safety, SimulatedClock())
