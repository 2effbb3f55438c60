"""Where a device's readings and commands lie among its registers. Addresses count from 0."""

import struct
from dataclasses import dataclass, field
from typing import Literal

from firmflex.connectors.fields import Quantity, Scaled, check_readings, within
from firmflex.connectors.link import Link, LinkError
from firmflex.connectors.model import DeviceModel
from firmflex.connectors.telemetry import Telemetry
from firmflex.extras import require

_FORMATS = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f", "float64": "d"}


@dataclass(frozen=True, kw_only=True)
class Register(Scaled):
    """`missing` is the number that the device gives where it has no value."""

    address: int = field(metadata={"least": 0, "most": 65535})
    table: Literal["holding", "input", "coil"] = "holding"
    type: Literal["int16", "uint16", "int32", "uint32", "float32", "float64"] = "int16"
    word_order: Literal["big", "little"] = "big"
    missing: float | None = None

    @property
    def count(self) -> int:
        return struct.calcsize(f">{_FORMATS[self.type]}") // 2

    def _ordered(self, words: list[int]) -> list[int]:
        return words if self.word_order == "big" else words[::-1]

    def decode(self, words: list[int]) -> float:
        packed = struct.pack(f">{self.count}H", *self._ordered(words))
        return float(struct.unpack(f">{_FORMATS[self.type]}", packed)[0])

    def encode(self, number: float) -> list[int]:
        try:
            packed = struct.pack(f">{_FORMATS[self.type]}", number if "float" in self.type else round(number))
        except (struct.error, OverflowError):
            raise LinkError(
                f"{number:g} does not fit register {self.address}, which is {self.type}"
            ) from None
        return self._ordered(list(struct.unpack(f">{self.count}H", packed)))


@dataclass(frozen=True, kw_only=True)
class Write(Register):
    """`value` is a fixed number, the setpoint, or the seconds for which the setpoint lasts."""

    value: Literal["setpoint", "valid_s"] | float = "setpoint"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.table == "input":
            raise ValueError("an input register cannot be written", "Give table: holding or coil")
        if self.value == "setpoint":
            self.check_unit("power")

    def number(self, power_kw: float, valid_s: float) -> float:
        if isinstance(self.value, str):
            # Many devices read a timeout of 0 as never.
            return self.theirs(power_kw) if self.value == "setpoint" else max(valid_s / self.scale, 1)
        return self.value


@dataclass(frozen=True, kw_only=True)
class SgReady:
    """The two contacts as `coils`, or one `register` that takes the state from 1 to 4."""

    coils: list[int] = field(default_factory=list)
    register: int | None = within(None, 0, 65535)
    on_state: Literal[3, 4] = 3
    shortest_spell_s: float = within(600.0, 0)
    longest_block_s: float = within(7200.0, 0)

    def __post_init__(self) -> None:
        if len(self.coils) != (2 if self.register is None else 0):
            raise ValueError("sg_ready needs either two coils or one register", "Give coils: [0, 1], say")

    def writes(self, state: int) -> list[Write]:
        if self.register is not None:
            return [Write(address=self.register, value=state)]
        closed = state in (1, 4), state in (3, 4)
        coils = [Write(address=at, table="coil", value=on) for at, on in zip(self.coils, closed, strict=True)]
        # Opening before closing never passes through the forced state by accident.
        return sorted(coils, key=lambda write: bool(write.value))


@dataclass(frozen=True, kw_only=True)
class ModbusSettings:
    """With `sunspec`, entries under `read` replace what discovery finds."""

    host: str
    port: int = within(502, 1, 65535)
    unit_id: int = within(1, 0, 255)
    timeout_s: float = within(3.0, 0.01, 20)
    sunspec: bool = False
    sg_ready: SgReady | None = None
    read: dict[Quantity, Register] = field(default_factory=dict)
    write: list[Write] = field(default_factory=list)
    release: list[Write] = field(default_factory=list)
    device_timeout_s: float | None = within(None, 1)
    accept_no_expiry: bool = False

    def __post_init__(self) -> None:
        for name, register in self.read.items():
            register.check_unit(name)
        if any(isinstance(write.value, str) for write in self.release):
            raise ValueError("an entry under release has no fixed value", "Give it a number as value")
        if self.sunspec and (self.sg_ready or self.write):
            raise ValueError("sunspec finds its own controls", "Leave out write and sg_ready")
        expires = self.device_timeout_s or any(write.value == "valid_s" for write in self.write)
        if (self.write or self.sg_ready) and not (expires or self.accept_no_expiry):
            remedy = "Give device_timeout_s, or write valid_s to a watchdog, or else set accept_no_expiry"
            raise ValueError("a setpoint would stay in force if the agent died", remedy)
        if self.write and not (self.sg_ready or self.release or expires):
            raise ValueError(
                "release is missing", "Give the writes that return the device to its own control"
            )

    def check(self, model: DeviceModel) -> None:
        if self.sunspec:
            if model.kind.name not in ("battery", "pv"):
                raise ValueError("sunspec serves the types battery and pv", "Give a register map instead")
            return
        check_readings(model, self.read)
        if self.sg_ready and model.kind.name != "heat_pump":
            raise ValueError("sg_ready serves the type heat_pump", "Give write instead")
        if not (self.write or self.sg_ready or model.kind.name == "load"):
            raise ValueError("nothing carries a setpoint", "Give write, sg_ready or sunspec")

    def open(self, model: DeviceModel, telemetry: Telemetry, read_only: bool) -> Link:
        require("pymodbus", "modbus", "The Modbus connector")
        from firmflex.connectors.modbus.link import RegisterLink, SgReadyLink

        if self.sunspec:
            require("sunspec2", "modbus", "SunSpec discovery")
            from firmflex.connectors.modbus.sunspec import SunSpecLink

            return SunSpecLink(self, telemetry)
        return SgReadyLink(self, self.sg_ready, telemetry) if self.sg_ready else RegisterLink(self, telemetry)
