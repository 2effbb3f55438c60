"""A battery's side of the negotiation, and a day to negotiate."""

from datetime import date
from functools import partial

import numpy as np

from firmflex.connectors.simulated import SimulatedDevices
from firmflex.containers.layout import AGGREGATOR
from firmflex.devices.fleet import build_fleet
from firmflex.devices.kinds import Device
from firmflex.flexibility.group import Outlook
from firmflex.flexibility.planning.group import PlanningGroup
from firmflex.market.products import Product
from firmflex.protocols.device import DeviceSide
from firmflex.timeline import Horizon

HORIZON = Horizon(date(2025, 5, 1))
DAY = HORIZON.steps
OUTLOOK = Outlook(DAY.start, np.full(len(DAY), 100.0), 5.0, 2)
PRODUCT = Product("afrr_pos", DAY[:4])
BATTERY = Device("battery", "battery", {"power_kw": 5, "capacity_kwh": 20, "efficiency": 1, "soc": 0.5})


def battery_side(aggregator=AGGREGATOR, plans=False):
    stores = build_fleet([BATTERY], {}, HORIZON).stores
    plan = partial(PlanningGroup, stores, DAY.start, own_plan_kw={}, number=0)
    return DeviceSide(plan, SimulatedDevices(stores, DAY.start), [aggregator], plans=plans)
