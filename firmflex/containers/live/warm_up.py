"""Compile the core's loops before a role joins, so that the first gate does not wait for the compiler."""

import numpy as np

from firmflex.aggregation.assemble import Method, assemble
from firmflex.aggregation.size import Size
from firmflex.connectors.live import LiveConnector, Safety
from firmflex.connectors.model import DeviceModel, Habits
from firmflex.connectors.rolling import RollingGroup
from firmflex.connectors.simulated_link import SimulatedSettings
from firmflex.devices.kinds import Device
from firmflex.flexibility.direction import Direction
from firmflex.flexibility.envelope import AMPLE_ROOM, CAP, ROOM, WEIGHT, Envelopes
from firmflex.flexibility.group import Outlook
from firmflex.flexibility.ledger import HoldKey
from firmflex.protocols.clock import SimulatedClock

_STEPS = range(8)


def warm_up_device() -> None:
    keys = {"power_kw": 1.0, "capacity_kwh": 4.0, "efficiency": 0.9, "soc": 0.5}
    model = DeviceModel(Device("battery", "battery", keys), Habits(), "UTC")
    connector = LiveConnector(model, SimulatedSettings(), Safety(stale_after_s=900), SimulatedClock())
    group, prices, window = RollingGroup(connector, model.forecast), np.zeros(len(_STEPS)), _STEPS[4:6]
    group.plan_day(_STEPS, Outlook(0, prices, 5.0, 2))
    group.envelopes(Direction.POS, window, prices[:2])
    group.hold(HoldKey("", "afrr_pos", window.start), Direction.POS, window, np.full((1, 2), 0.1))
    group.advance(0, np.array([2.0]))
    group.setpoint_kw(0, {})


def warm_up_aggregator(method: Method) -> None:
    offers = Envelopes(np.zeros((2, 4, len(_STEPS))), np.array([1.0, 2.0]))
    offers.table[:, [CAP, WEIGHT]], offers.table[:, ROOM] = 1.0, AMPLE_ROOM
    offers.absurd()
    assemble(offers, Size(max_kw=1.5), method, np.zeros(len(_STEPS)))
