"""The offer rules of OpenTUMFlex (Zadé et al. 2020), faults included.

They take a schedule, with prices in EUR/kWh and states at the end of each step. Comparisons are exact, as in
the original, so a rounding error in a schedule can change an offer.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from firmflex.arrays import BoolArray, FloatArray
from firmflex.timeline import STEP_HOURS as H

COLUMNS = ("Sch_P", "Neg_P", "Pos_P", "Neg_E", "Pos_E", "Neg_Pr", "Pos_Pr")
EV_COLUMNS = ("Pos_P", "Neg_P", "Pos_E", "Neg_E", "Pos_Pr", "Neg_Pr", "Fcst_Pr", "Sch_P")
LEAST_PV_KW = 0.1
BATTERY_FLOOR_KWH = 0.5
EV_MARGIN, SWITCH_MARGIN = 0.3, 0.15
STORE_COLD_K, STORE_SPAN_K = 291.15, 32.0
HEAT_PUMP_FLOOR_PERCENT = 6.25

Table = dict[str, FloatArray]
"""One device's offers by column, a row for each step at which an offer starts."""
_Offer = tuple[float, float, float]
_NO_OFFER = (0.0, 0.0, 0.0)


def _table(schedule_kw: FloatArray, up: Sequence[_Offer], down: Sequence[_Offer]) -> Table:
    """From the unsigned power and energy, and the price, of each offer."""
    (pos_kw, pos_kwh, pos_price), (neg_kw, neg_kwh, neg_price) = np.array(up).T, np.array(down).T
    values = (schedule_kw, -neg_kw, pos_kw, -neg_kwh, pos_kwh, neg_price, pos_price)
    return dict(zip(COLUMNS, values, strict=True))


def _run(values: Sequence[float], start: int, least: float) -> int:
    """For how many steps from `start` on the values stay at or above a level."""
    for step in range(start, len(values)):
        if values[step] < least:
            return step - start
    return len(values) - start


def _mean(values: Sequence[float]) -> float:
    return sum(values) / len(values) if values else 0.0


def pv_offers(output_kw: FloatArray, export_kw: FloatArray, export_price: FloatArray) -> Table:
    """Curtail the present output for as long as the sun gives at least that."""
    output = output_kw.tolist()
    down = [
        (kw, kw * H * _run(output, i, kw), export_price[i] * export_kw[i] / kw)
        if kw > LEAST_PV_KW
        else _NO_OFFER
        for i, kw in enumerate(output)
    ]
    return _table(output_kw, [_NO_OFFER] * len(output), down)


@dataclass(frozen=True, slots=True)
class Battery:
    """The rules know neither its losses nor its charge band."""

    max_kw: float
    min_kw: float
    capacity_kwh: float
    stored_kwh: FloatArray
    charge_kw: FloatArray
    discharge_kw: FloatArray
    grid_import_kw: FloatArray


def battery_offers(battery: Battery, import_price: FloatArray) -> Table:
    rules, steps = _BatteryRules(battery, import_price), range(len(import_price))
    schedule_kw = battery.discharge_kw - battery.charge_kw
    return _table(schedule_kw, [rules.up(i) for i in steps], [rules.down(i) for i in steps])


class _BatteryRules:
    def __init__(self, battery: Battery, price: FloatArray) -> None:
        self.battery, self.price, self.last = battery, price, len(price) - 1
        self.stored: list[float] = battery.stored_kwh.tolist()
        self.charge: list[float] = battery.charge_kw.tolist()
        self.from_grid: list[float] = np.minimum(battery.grid_import_kw, battery.charge_kw).tolist()
        self.room: list[float] = (battery.max_kw - battery.charge_kw + battery.discharge_kw).tolist()
        self.spare: list[float] = (battery.max_kw - battery.discharge_kw).tolist()
        self.idle: list[float] = (battery.max_kw - battery.charge_kw).tolist()
        self.dearest_first = [k for k in np.argsort(-price, kind="stable").tolist() if self.charge[k] > 0]

    def down(self, i: int) -> _Offer:
        """Charge now what was scheduled for later."""
        kw, free_kwh = self.room[i], self.battery.capacity_kwh - self.stored[i]
        if kw <= 0 or kw < self.battery.min_kw or free_kwh <= 0:
            return _NO_OFFER
        n = min(round(free_kwh / (kw * H)), self.last - i, _run(self.room, i, kw))
        later_kwh = sum(self.charge[i + n :]) * H
        while n > 0 and n * kw * H > later_kwh:
            n -= 1
        if n == 0:
            return _NO_OFFER
        open_kwh, saved_eur = n * kw * H, 0.0
        for k in self.dearest_first:
            if k >= i + n and open_kwh > 0:
                moved_kwh = min(open_kwh, self.charge[k] * H)
                open_kwh, saved_eur = open_kwh - moved_kwh, saved_eur + moved_kwh * self.price[k]
        return kw, n * kw * H, -saved_eur / (n * kw * H)

    def up(self, i: int) -> _Offer:
        """Discharge more, and stop charging from the grid."""
        n, grid_kw = self._discharge_steps(i), self.from_grid[i]
        kw, kwh = (self.spare[i], n * self.spare[i] * H) if n else (0.0, 0.0)
        if grid_kw > self.battery.min_kw:
            kw, kwh = kw + grid_kw, kwh + grid_kw * H * _run(self.from_grid, i, grid_kw)
        return (kw, kwh, float(self.price[i:].mean())) if kw > 0 else _NO_OFFER

    def _discharge_steps(self, i: int) -> int:
        usable_kwh, kw = self.stored[i] - BATTERY_FLOOR_KWH, self.spare[i]
        swing_kw = kw + self.charge[i] - self.from_grid[i]
        if usable_kwh <= 0 or swing_kw <= 0 or kw < self.battery.min_kw:
            return 0
        n = min(round(usable_kwh / (swing_kw * H)), self.last - i, _run(self.spare, i, swing_kw))
        while n > 0 and n * kw * H > H * sum(self.idle[i + n :]):
            n -= 1
        return n


def ev_offers(
    max_kw: float, charge_kw: FloatArray, stays: Iterable[slice], import_price: FloatArray
) -> Table:
    """`stays` are the steps in which the car can charge. The rules take each to last one step more."""
    table = {name: np.zeros(len(charge_kw)) for name in EV_COLUMNS} | {"Fcst_Pr": import_price.copy()}
    for stay in stays:
        window = slice(stay.start, stay.stop + 1)
        rules = _EvRules(max_kw, charge_kw[window], import_price[window])
        steps = range(len(rules.price))
        offers = _table(-np.array(rules.charge), [rules.up(i) for i in steps], [rules.down(i) for i in steps])
        for name, values in {**offers, "Fcst_Pr": np.array(rules.price)}.items():
            table[name][window] = values
    return table


class _EvRules:
    def __init__(self, max_kw: float, charge_kw: FloatArray, price: FloatArray) -> None:
        def rounded(values: FloatArray | list[float]) -> list[float]:
            return list(np.round(values, 3).tolist())

        def held_kwh(kw: list[float]) -> list[float]:
            # A power that never falls within the window gets no energy at all.
            runs = [_run(kw, i, level) for i, level in enumerate(kw)]
            return rounded([kw[i] * H * n if i + n < len(kw) else 0.0 for i, n in enumerate(runs)])

        remaining_kwh = np.cumsum(charge_kw[::-1] * H)[::-1]
        room_kw = np.where(remaining_kwh > 0, max_kw - charge_kw, 0.0)
        self.max_kw, self.price, self.remaining = max_kw, rounded(price), rounded(remaining_kwh)
        self.charge, self.up_kwh = rounded(charge_kw), held_kwh(charge_kw.tolist())
        self.room, self.down_kwh = rounded(room_kw), held_kwh(room_kw.tolist())

    def up(self, i: int) -> _Offer:
        """Put off the scheduled charging."""
        kw, kwh = self.charge[i], self.up_kwh[i]
        if kw <= 0:
            return _NO_OFFER
        left = len(self.price) - i - round(kwh / (kw * H))
        if left < math.ceil(kwh / (self.max_kw * H)):
            kwh = math.floor(left * self.max_kw / kw) * kw * H
        if kwh <= 0:
            return kw, 0.0, 0.0
        cheapest = sorted(self.price[i + math.ceil(kwh / (kw * H)) - 1 :])
        return kw, kwh, (1 + EV_MARGIN) * _mean(cheapest[: math.ceil(kwh / (self.max_kw * H))])

    def down(self, i: int) -> _Offer:
        """Bring later charging forward."""
        kw, kwh, remaining_kwh = self.room[i], self.down_kwh[i], self.remaining[i]
        if kw == self.max_kw and kwh > remaining_kwh:
            kwh = remaining_kwh
            kw = kwh / (H * max(math.ceil(kwh / (self.max_kw * H)), 1))
        elif 0 < kw < self.max_kw:
            steps = int((np.cumsum((np.array(self.charge[i:]) + kw) * H) <= remaining_kwh).sum())
            if steps < _run(self.room, i, kw):
                kwh = steps * kw * H
        if kw <= 0 or kwh <= 0:
            return _NO_OFFER
        n = math.ceil(kwh / (kw * H) - 1e-9)  # A whole number of steps must not be rounded up.
        return kw, kwh, -(1 - EV_MARGIN) * _mean(sorted(self.price[i + n - 1 :], reverse=True)[:n])


@dataclass(frozen=True, slots=True)
class Switched:
    """An on/off unit that fills a heat store. The two powers are what flipping it changes in each step."""

    generates: bool
    on: BoolArray
    schedule_kw: FloatArray
    electric_kw: FloatArray
    heat_kw: FloatArray
    store_kwh: float
    store_percent: FloatArray
    floor_percent: float = 0.0


def switching_offers(unit: Switched, import_price: FloatArray) -> Table:
    """Flip the scheduled state, as if this unit had the store to itself."""
    steps = len(import_price)
    up, down = [_NO_OFFER] * steps, [_NO_OFFER] * steps
    if unit.store_kwh <= 0:
        return _table(unit.schedule_kw, up, down)
    on, price, fill = unit.on.tolist(), import_price.tolist(), unit.store_percent.tolist()
    change = (np.where(unit.on, -100, 100) * unit.heat_kw * H / unit.store_kwh).tolist()
    for i in range(steps):
        opposite = [k for k in range(i, steps) if on[k] != on[i]]
        most = min(opposite[0] - i, len(opposite)) if opposite else 0
        n = _steps_inside(fill[i], change[i : i + most], unit.floor_percent)
        if n < 1:
            continue
        later, kw = sorted(price[k] for k in opposite), float(unit.electric_kw[i])
        if on[i] != unit.generates:
            up[i] = kw, kw * n * H, (1 + SWITCH_MARGIN) * _mean(later[:n])
        else:
            down[i] = kw, kw * n * H, -(1 - SWITCH_MARGIN) * _mean(later[-n:])
    return _table(unit.schedule_kw, up, down)


def _steps_inside(percent: float, changes: Sequence[float], floor_percent: float) -> int:
    if not floor_percent < percent < 100:
        return 0
    for count, change in enumerate(changes):
        percent += change
        if not floor_percent < percent < 100:
            return count
    return len(changes)


def store_correction(
    supply_k: FloatArray,
    maps: Iterable[FloatArray],
    nominal_k: float,
    on: BoolArray,
    store_percent: FloatArray,
) -> FloatArray:
    """A heat pump's output at the store's temperature, over its nominal one.

    `maps` are its electric power and its COP, each as outdoor temperatures by supply temperatures.
    """
    kelvin = STORE_COLD_K + STORE_SPAN_K * (store_percent + np.where(on, 0, 100)) / 200
    factor = np.ones(len(on))
    for table in maps:
        mean = table.mean(axis=0)
        curve = np.polyfit(supply_k - nominal_k, mean, min(3, len(supply_k) - 1))
        factor *= np.polyval(curve, kelvin - nominal_k) / (np.interp(nominal_k, supply_k, mean) or np.inf)
    return factor
