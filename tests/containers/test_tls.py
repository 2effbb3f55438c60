import asyncio
import shutil
import socket
import subprocess
from dataclasses import replace

import pytest

from firmflex.cli import main
from firmflex.containers.credentials import Request, provide
from firmflex.errors import InputError
from firmflex.mqtt import tls
from firmflex.mqtt.address import PASSWORD_VARIABLE, BrokerAddress
from firmflex.mqtt.connection import Connection
from tests.containers.secured import mosquitto_program, secured_broker

PASSWORD = "correct-horse-7"


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    provide(folder := tmp_path_factory.mktemp("keys"), Request(hosts=["127.0.0.1"]))
    with secured_broker(folder) as broker:
        yield broker


@pytest.fixture(scope="module")
def stranger(tmp_path_factory):
    provide(folder := tmp_path_factory.mktemp("strange"), Request())
    return folder / "market"


@pytest.fixture(scope="module")
def password_broker(tmp_path_factory):
    def by_password(settings):
        kept = [line for line in settings.splitlines() if not line.startswith(("require_", "use_id", "acl_"))]
        return "\n".join([*kept, "password_file passwords", ""])

    mosquitto_program()
    provide(folder := tmp_path_factory.mktemp("passwords"), Request())
    subprocess.run(
        ["mosquitto_passwd", "-c", "-b", folder / "broker/passwords", "pool", PASSWORD], check=True
    )
    with secured_broker(folder, by_password) as broker:
        yield broker


async def echo(address, payload=b"1"):
    inbox, topic = asyncio.Queue(), "firmflex/default/market/market"
    link = Connection(address, "self", [topic], lambda _, payload: inbox.put_nowait(payload))
    await asyncio.wait_for(link.start(), 60)
    try:
        link.publish(topic, payload)
        return await asyncio.wait_for(inbox.get(), 60)
    finally:
        await link.stop()


async def test_client_certificate_logs_in_and_a_large_message_arrives(broker):
    payload = bytes(range(256)) * 20_000
    arrived_intact = await echo(broker.address("market"), payload) == payload
    assert arrived_intact


async def test_host_name_that_the_certificate_lacks_is_refused_without_waiting(broker):
    with pytest.raises(InputError, match=r"not trusted.*localhost"):
        await echo(BrokerAddress.parse(broker.url("market", "localhost") + "&wait_s=600"))


async def test_broker_of_another_authority_is_refused(broker, stranger):
    for address in (
        replace(broker.address("market"), ca=str(stranger / "ca.crt")),
        BrokerAddress.parse(f"mqtts://127.0.0.1:{broker.port}"),
    ):
        with pytest.raises(InputError, match="not trusted"):
            await echo(address)


@pytest.mark.parametrize("kind", ["none", "foreign", "the broker's own"])
async def test_client_without_a_members_certificate_is_refused(broker, stranger, kind):
    folder = {"none": None, "foreign": str(stranger), "the broker's own": str(broker.folder / "broker")}[kind]
    address = replace(broker.address("market"), credentials=folder, ca=str(broker.folder / "market/ca.crt"))
    with pytest.raises(InputError, match=r"refused this client's certificate|connection was closed"):
        await echo(address)


async def test_plain_client_is_refused(broker):
    with pytest.raises(InputError, match="plain MQTT"):
        await echo(BrokerAddress("127.0.0.1", broker.port))


async def test_server_that_never_shakes_hands_is_bad_input(stranger, monkeypatch):
    monkeypatch.setattr(tls, "HANDSHAKE_TIMEOUT_S", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as server, pytest.raises(InputError, match="speaks TLS"):
        await echo(BrokerAddress(*server.getsockname(), tls=True, credentials=str(stranger)))


@pytest.mark.parametrize("name", ["ca.crt", "tls.crt", "tls.key"])
@pytest.mark.parametrize("damage", [lambda file: file.unlink(), lambda file: file.write_text("rubbish")])
async def test_incomplete_credentials_are_bad_input(broker, tmp_path, name, damage):
    own = shutil.copytree(broker.folder / "market", tmp_path / "own")
    damage(own / name)
    with pytest.raises(InputError, match="cannot be loaded"):
        await echo(replace(broker.address("market"), credentials=str(own)))


async def test_password_comes_from_the_url_a_file_or_the_environment(password_broker, tmp_path, monkeypatch):
    place = f"127.0.0.1:{password_broker.port}?ca={password_broker.folder}/broker/ca.crt"
    (tmp_path / "secret").write_text(f"{PASSWORD}\n")
    monkeypatch.setenv(PASSWORD_VARIABLE, "wrong")
    assert await echo(BrokerAddress.parse(f"mqtts://pool:{PASSWORD}@{place}"))
    assert await echo(BrokerAddress.parse(f"mqtts://pool@{place}&password_file={tmp_path}/secret"))
    with pytest.raises(InputError, match="refused the login"):
        await echo(BrokerAddress.parse(f"mqtts://pool@{place}"))
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    assert await echo(BrokerAddress.parse(f"mqtts://pool@{place}"))


@pytest.mark.parametrize(
    "rest",
    [
        "mqtt://pool:hunter2@localhost?credentials=keys",
        "mqtts://pool:hunter2@localhost?password_file=secret",
        "mqtts://pool@localhost?password_file=hunter2",
        "mqtts://pool@localhost?password=hunter2",
        "mqtts://pool:x?hunter2@localhost",
        "mqtts://localhost?password_file=secret",
        "mqtts://localhost?ca=a&ca=b",
        "mqtts://localhost?ca=",
        "mqtts://localhost?ca=%00",
        "mqtts://localhost?wait_s=nan",
        "mqtts://localhost?wait_s=hunter2",
    ],
)
def test_bad_options_are_refused_without_quoting_them(rest):
    with pytest.raises(InputError) as error:
        BrokerAddress.parse(rest)
    assert "hunter2" not in str(error.value)


@pytest.mark.slow
def test_run_over_tls_keeps_the_password_out_of_logs_and_results(password_broker, tmp_path, capfd, caplog):
    caplog.set_level("DEBUG", "firmflex")
    place = f"127.0.0.1:{password_broker.port}?ca={password_broker.folder}/broker/ca.crt"
    assert main(["init", str(tmp_path), "--devices", "4"]) == 0
    run = ["run", str(tmp_path / "scenario.yaml"), "--out", str(tmp_path / "out"), "--containers", "1"]
    assert main([*run, "--broker", f"mqtts://pool:{PASSWORD}x@{place}"]) == 2
    assert main([*run, "--broker", f"mqtts://pool:{PASSWORD}@{place}"]) == 0
    results = [file.read_bytes() for file in (tmp_path / "out").rglob("*") if file.is_file()]
    texts = [*capfd.readouterr(), caplog.text, password_broker.log.read_text()]
    assert len(results) > 3
    assert not any(PASSWORD.encode() in content for content in [*results, *map(str.encode, texts)])
