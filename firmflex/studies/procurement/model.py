"""A grid operator's need for secondary reserve, and the flexible units that could meet some of it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.timeline import Horizon

DIRECTIONS = ("pos", "neg")
BIDS = ("mean", "highest")


@dataclass(frozen=True, slots=True)
class Need:
    """One direction, by step. `capacity_price` holds the `mean` and the `highest` accepted bid per MW and h.

    `energy_price` is what the operator pays per MWh of conventional reserve, and negative where it is paid.
    """

    demand_mw: FloatArray
    called_mw: FloatArray
    capacity_price: Mapping[str, FloatArray]
    energy_price: FloatArray


@dataclass(frozen=True, slots=True)
class Unit:
    """What a unit can give in each direction and step, and what it asks per MWh called.

    A `constant` unit holds reserve and is called pro rata. Any other holds none, and is called at will.
    """

    name: str
    constant: bool
    power_mw: Mapping[str, FloatArray]
    price: FloatArray


@dataclass(frozen=True, slots=True)
class Procurement:
    """`rules` is `swiss` or `german`, and `needs` goes by direction. Money is in `currency`."""

    horizon: Horizon
    rules: str
    needs: Mapping[str, Need]
    units: tuple[Unit, ...]
    currency: str = "EUR"
    premiums: tuple[float, ...] = (10.0, 30.0, 50.0)
    cover_full_call: bool = False
    time_limit_s: float = 60.0
    notes: tuple[str, ...] = ()


def cold_store(name: str, power_mw: FloatArray, tariff: FloatArray, extra_energy: float = 0.1) -> Unit:
    """Cooling at another time takes more energy."""
    return Unit(name, True, dict.fromkeys(DIRECTIONS, power_mw), extra_energy * tariff)


def battery(
    name: str, power_mw: FloatArray, tariff: FloatArray, efficiency: float = 0.97, wear: float = 6.0
) -> Unit:
    """A call costs the losses of a round trip, and wear each way."""
    return Unit(name, True, dict.fromkeys(DIRECTIONS, power_mw), tariff * (1 - efficiency**2) + 2 * wear)


def heat_pump(
    name: str, power_mw: FloatArray, tariff: FloatArray, share: float = 0.15, discount: float = 0.1
) -> Unit:
    """It moves a share of the way to its least power, or to its most."""
    room = {"pos": power_mw - power_mw.min(), "neg": power_mw.max() - power_mw}
    return Unit(name, False, {side: share * mw for side, mw in room.items()}, discount * tariff)


def load(
    name: str, power_mw: FloatArray, tariff: FloatArray, share: float = 0.15, discount: float = 0.1
) -> Unit:
    return Unit(name, False, dict.fromkeys(DIRECTIONS, share * power_mw), discount * tariff)


def pv(name: str, power_mw: FloatArray, tariff: FloatArray) -> Unit:
    """Curtailing costs what the output would have earned."""
    return Unit(name, False, {"pos": np.zeros_like(power_mw), "neg": power_mw}, tariff)
