"""An electric car at its charger. Its state is the energy stored, set anew at each arrival."""

import numpy as np

from firmflex.devices.battery import BAND_IN_ORDER, CELL_KEYS, fill_cells
from firmflex.devices.fittings import INVERTER, fit_inverter
from firmflex.devices.kinds import DeviceType, Key, Session, Settings
from firmflex.devices.rules import CHARGING
from firmflex.devices.stores import Stores


def _fill(settings: Settings, stores: Stores) -> None:
    fill_cells(settings, stores)
    for row, sessions in enumerate(settings.sessions):
        for session in sessions:
            _plug_in(settings, stores, row, session)
    fit_inverter(settings, stores)


def _plug_in(settings: Settings, stores: Stores, row: int, session: Session) -> None:
    first = max(session.steps.start - settings.steps.start, 0)
    leave = session.steps.stop - settings.steps.start
    stop = min(leave, stores.step_count)
    if stop <= first:
        return
    plugged = (row, slice(first, stop))
    capacity = settings["capacity_kwh"][row, 0]
    arrival_kwh = capacity * session.soc
    stores.min_kw[plugged] = -settings["power_kw"][plugged]
    stores.max_kw[plugged] = settings["discharge_kw"][plugged]
    stores.low_kwh[plugged] = np.minimum(capacity * settings["min_soc"][plugged], arrival_kwh)
    stores.high_kwh[plugged] = np.maximum(capacity * settings["max_soc"][plugged], arrival_kwh)
    stores.keep[row, first] = 0
    stores.inflow_kwh[row, first] = arrival_kwh
    # A car that stays beyond the horizon needs only what it cannot charge afterwards.
    charger_kw = min(settings["power_kw"][row, first], settings[INVERTER.name][row, 0])
    later_kwh = (leave - stop) * charger_kw * stores.per_kw_drawn[row, first]
    target_kwh = capacity * min(session.target_soc, settings["max_soc"][row, first])
    stores.low_kwh[row, stop - 1] = max(stores.low_kwh[row, stop - 1], target_kwh - later_kwh)


EV = DeviceType(
    name="ev",
    keys=(
        Key("power_kw", "kW", "Most charging power"),
        Key("discharge_kw", "kW", "Most power fed to the grid", default=0),
        *CELL_KEYS,
        INVERTER,
    ),
    fill=_fill,
    rules=(BAND_IN_ORDER,),
    has_sessions=True,
    running_rules=CHARGING,
)
