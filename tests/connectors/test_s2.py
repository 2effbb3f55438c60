import asyncio
import json
from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pytest
from s2python import common, frbc, pebc
from s2python.connection.asset_details import AssetDetails
from s2python.connection.async_.connection import S2AsyncConnection
from s2python.connection.async_.control_type import class_based
from s2python.connection.async_.medium.websocket import WebsocketClientMedium
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus

from tests.connectors.steps import BATTERY, PV, deliver, offers_again, reports, sell_and_call, withdraws

POWER = common.CommodityQuantity.ELECTRIC_POWER_3_PHASE_SYMMETRIC
TOKEN = "token-of-the-house"


def span(start, end):
    return common.NumberRange(start_of_range=start, end_of_range=end)


class Resource:
    """What both control types of the library's resource manager share here."""

    verdict, own_w, releases = "STARTED", 0.0, 0

    def __init__(self, port):
        self.port = port

    async def start(self):
        details = AssetDetails(
            uuid4(), False, [POWER], common.Duration.from_milliseconds(0),
            [common.Role(role=common.RoleType.ENERGY_STORAGE, commodity=common.Commodity.ELECTRICITY)],
        )  # fmt: skip
        self.medium = WebsocketClientMedium(f"ws://127.0.0.1:{self.port}", bearer_token=TOKEN)
        await self.medium.connect()
        self.connection = S2AsyncConnection(self.medium)
        class_based.ResourceManagerHandler([self], details).register_handlers(self.connection)
        self.task = asyncio.create_task(self.connection.run())

    async def stop(self):
        await self.connection.stop()
        await self.task
        await self.medium.disconnect()

    async def say(self, kind, **fields):
        await self.connection.send_and_forget(kind(message_id=uuid4(), **fields))

    async def measure(self, power_w):
        values = [common.PowerValue(commodity_quantity=POWER, value=power_w)]
        await self.say(common.PowerMeasurement, measurement_timestamp=datetime.now(UTC), values=values)

    async def handle_instruction(self, connection, instruction, send_okay):
        await send_okay()
        self.instruction, status = instruction, common.InstructionStatus(self.verdict)
        await self.say(
            common.InstructionStatusUpdate,
            instruction_id=instruction.id,
            status_type=status,
            timestamp=datetime.now(UTC),
        )
        if self.verdict == "STARTED":
            await self.measure(await self.follow(instruction))

    async def deactivate(self, connection):
        self.releases += 1


class Store(Resource, class_based.FRBCControlType):
    """Rests, charges or discharges. A timer can block the way into discharging."""

    def __init__(self, port):
        super().__init__(port)
        self.actuator, self.timer = uuid4(), uuid4()
        self.modes = {uuid4(): most_w for most_w in (0, 4000, -4000)}

    async def activate(self, connection):
        def mode(name, most_w):
            low_w, high_w = sorted([0, most_w])
            power = common.PowerRange(start_of_range=low_w, end_of_range=high_w, commodity_quantity=POWER)
            element = frbc.FRBCOperationModeElement(
                fill_level_range=span(0, 200),
                fill_rate=span(low_w / 360_000, high_w / 360_000),
                power_ranges=[power],
            )
            return frbc.FRBCOperationMode(id=name, elements=[element], abnormal_condition_only=False)

        transitions = [
            common.Transition(
                id=uuid4(), **{"from": one}, to=other, start_timers=[], abnormal_condition_only=False,
                blocking_timers=[self.timer] if self.modes[other] < 0 else [],
            )
            for one in self.modes for other in self.modes if one != other
        ]  # fmt: skip
        actuator = frbc.FRBCActuatorDescription(
            id=self.actuator,
            supported_commodities=[common.Commodity.ELECTRICITY],
            operation_modes=[mode(*entry) for entry in self.modes.items()],
            transitions=transitions,
            timers=[common.Timer(id=self.timer, duration=common.Duration.from_milliseconds(60_000))],
        )
        provides = dict.fromkeys(
            ["provides_leakage_behaviour", "provides_fill_level_target_profile", "provides_usage_forecast"],
            False,
        )
        storage = frbc.FRBCStorageDescription(fill_level_range=span(0, 200), **provides)
        await self.say(
            frbc.FRBCSystemDescription, valid_from=datetime.now(UTC), actuators=[actuator], storage=storage
        )
        await self.enter(next(iter(self.modes)), 0)
        await self.say(frbc.FRBCStorageStatus, present_fill_level=100)
        await self.measure(0)

    async def enter(self, mode, factor):
        await self.say(
            frbc.FRBCActuatorStatus,
            actuator_id=self.actuator,
            active_operation_mode_id=mode,
            operation_mode_factor=factor,
        )

    async def follow(self, instruction):
        await self.enter(instruction.operation_mode, instruction.operation_mode_factor)
        most_w = self.modes[instruction.operation_mode]
        return min(most_w, 0) + abs(most_w) * instruction.operation_mode_factor


class Solar(Resource, class_based.PEBCControlType):
    async def activate(self, connection):
        ranges = [
            pebc.PEBCAllowedLimitRange(
                commodity_quantity=POWER,
                limit_type=side,
                range_boundary=allowed,
                abnormal_condition_only=False,
            )
            for side, allowed in (("LOWER_LIMIT", span(-10_000, 0)), ("UPPER_LIMIT", span(0, 0)))
        ]
        await self.say(
            pebc.PEBCPowerConstraints, id=uuid4(), valid_from=datetime.now(UTC), consequence_type="VANISH",
            allowed_limit_ranges=ranges,
        )  # fmt: skip
        await self.measure(-8000)

    async def follow(self, instruction):
        return max(-8000, instruction.power_envelopes[0].power_envelope_elements[0].lower_limit)


@pytest.fixture
def device():
    return BATTERY


@pytest.fixture
async def side(serve, testbed, config, device):
    return await testbed.add_real_device(config(device, {"type": "s2", "port": 0, "token": TOKEN}))


@pytest.fixture
async def resource(serve, testbed, side, device):
    resource = await serve((Store if device is BATTERY else Solar)(side.connector.link.port))
    assert await side.connector.ready(30), side.connector.trouble
    await testbed.plan()
    return resource


async def test_fill_rate_store_offers_what_its_modes_allow_and_delivers(testbed, side, resource):
    assert await testbed.sell("afrr_pos", testbed.step("20:00")) == pytest.approx(4)
    await deliver(testbed, side, "afrr_neg", 3, -3)
    assert resource.instruction.operation_mode_factor == 0.75


@pytest.mark.parametrize("device", [PV])
async def test_power_envelope_curtails_within_the_allowed_ranges_and_expires(testbed, side, resource):
    await deliver(testbed, side, "afrr_neg", 3, runs_at_kw=5)
    [element] = resource.instruction.power_envelopes[0].power_envelope_elements
    assert element.upper_limit == 0
    assert element.duration.root / 1000 == pytest.approx(960, abs=30)


async def test_mode_behind_a_running_timer_is_not_chosen(testbed, side, resource):
    later = datetime.now(UTC) + timedelta(hours=1)
    timer = frbc.FRBCTimerStatus(
        message_id=uuid4(), timer_id=resource.timer, actuator_id=resource.actuator, finished_at=later
    )
    await resource.connection.send_msg_and_await_reception_status(timer)
    await sell_and_call(testbed, side, "afrr_pos", 3, runs_at_kw=0)
    await testbed.until(lambda: side.connector.sent_kw, 30)
    assert resource.modes[resource.instruction.operation_mode] == 0


async def test_expired_instruction_is_ended_by_leaving_the_control_type(testbed, side, resource):
    await sell_and_call(testbed, side, "afrr_neg", 3, -3)
    await testbed.clock.until(testbed.clock.now() + 1000)
    await reports(testbed, side, 0)
    assert resource.releases == 1


async def test_disconnect_withdraws_offers_until_the_device_is_back(testbed, side, resource):
    await resource.stop()
    await withdraws(testbed, side, "disconnected")
    await resource.start()
    await offers_again(testbed, side)


async def test_rejected_instruction_withdraws_offers_and_is_tried_again(testbed, side, resource):
    resource.verdict = "REJECTED"
    await sell_and_call(testbed, side, "afrr_neg", 3, runs_at_kw=0)
    await withdraws(testbed, side, "rejected")
    resource.verdict = "STARTED"
    await reports(testbed, side, -3)
    await offers_again(testbed, side)


async def test_malformed_messages_are_answered_and_strangers_turned_away(side):
    url, subject = f"ws://127.0.0.1:{side.connector.link.port}", str(uuid4())
    with pytest.raises(InvalidStatus, match="401"):
        await connect(url, proxy=None)
    async with connect(url, additional_headers={"Authorization": f"Bearer {TOKEN}"}, proxy=None) as socket:
        assert json.loads(await socket.recv())["role"] == "CEM"
        wrong = {"message_type": "FRBC.StorageStatus", "message_id": subject, "present_fill_level": "full"}
        for text, status in (
            ("{", "INVALID_DATA"),
            ("[1]", "INVALID_DATA"),
            (json.dumps(wrong), "INVALID_MESSAGE"),
        ):
            await socket.send(text)
            answer = json.loads(await socket.recv())
            assert answer["status"] == status
        assert answer["subject_message_id"] == subject
        assert "malformed" in side.connector.trouble
