"""Inverters and storage that describe their own registers, by the SunSpec information models."""

import struct
from collections.abc import Iterable
from typing import Any

from sunspec2.device import Model

from firmflex.connectors.link import LinkError
from firmflex.connectors.modbus.bus import Refused
from firmflex.connectors.modbus.link import RegisterLink
from firmflex.connectors.modbus.settings import ModbusSettings
from firmflex.connectors.telemetry import Telemetry

BASES = (40000, 0, 50000)
MARKER = [0x5375, 0x6E53]  # "SunS"
END = 0xFFFF
MOST_MODELS = 100

# Where a value may be found, as model and point, and the factor to kW or a share.
_READINGS = {
    "power": ([(model, "W") for model in (701, 103, 102, 101, 113, 112, 111)], 1e-3),
    "soc": ([(713, "SoC"), (124, "ChaState"), (802, "SoC")], 0.01),
}
_MOST_W = [(702, "WMax"), (121, "WMax"), (120, "WRtg")]
_WATTS, _LIMIT_BOTH_WAYS = 1, 0b11


class SunSpecLink(RegisterLink):
    """Reads a model anew each time that it is used, since scale factors may change."""

    def __init__(self, settings: ModbusSettings, telemetry: Telemetry) -> None:
        super().__init__(settings, telemetry)
        self.models: dict[int, tuple[int, int]] = {}
        self._switch: tuple[int, str] | None = None

    def lose(self, reason: str) -> None:
        # New firmware may move the models.
        self.models = {}
        super().lose(reason)

    async def _base(self) -> int:
        for base in BASES:
            try:
                if await self.bus.read(base, 2) == MARKER:
                    return base
            except Refused:
                continue
        raise LinkError("the device has no SunSpec marker; check unit_id, and that SunSpec is switched on")

    async def _discover(self) -> None:
        address, found = await self._base() + 2, dict[int, tuple[int, int]]()
        for _ in range(MOST_MODELS):
            try:
                number, length = await self.bus.read(address, 2)
            except Refused:
                break  # Some devices leave out the end marker.
            if number in (END, 0) or address + length + 4 > 0x10000:
                break
            found.setdefault(number, (address, length))
            address += length + 2
        self.models = found

    async def _model(self, number: int) -> Any:
        if not self.models:
            await self._discover()
        if number not in self.models:
            return None
        address, length = self.models[number]
        words = await self.bus.read(address, length + 2)
        if words[:2] != [number, length]:
            self.models = {}
            raise LinkError(f"model {number} is no longer at register {address}")
        return Model(number, address, length, data=struct.pack(f">{len(words)}H", *words))

    async def _first(self, places: Iterable[tuple[int, str]]) -> float | None:
        for number, name in places:
            if (value := _value(await self._model(number), name)) is not None:
                return value
        return None

    async def poll(self) -> None:
        await super().poll()
        for name in self.telemetry.model.readings:
            if name not in self.settings.read:
                places, factor = _READINGS[name]
                if (value := await self._first(places)) is None:
                    raise LinkError(f"{name} is not implemented in the SunSpec models {sorted(self.models)}")
                self.telemetry.note(name, value * factor)

    async def _put(self, model: Any, **values: float) -> None:
        """Write points that follow each other in one request, so that the device never sees half of them."""
        points, words = [model.points[name] for name in values], list[int]()
        for point, value in zip(points, values.values(), strict=True):
            raw = round(value / 10 ** model.points[point.sf].value) if point.sf else round(value)
            try:
                packed = raw.to_bytes(2 * point.len, signed=point.pdef["type"].startswith("int"))
            except OverflowError:
                raise LinkError(f"{value:g} does not fit {point.pdef['name']}") from None
            words += struct.unpack(f">{point.len}H", packed)
        await self.bus.write(model.model_addr + points[0].offset, words)

    async def _arm(self, model: Any, timer: str, valid_s: float, switch: str, then: str = "") -> None:
        """Set the time after which the device reverts, and have it revert to its own control."""
        if _value(model, timer) is not None:
            await self._put(model, **{timer: max(valid_s, 1)})
        elif not self.settings.accept_no_expiry:
            raise LinkError(
                f"{timer} is not implemented, so a setpoint would not expire; see accept_no_expiry"
            )
        if then and _value(model, then):
            await self._put(model, **{then: 0})
        self._switch = model.model_id, switch

    async def send(self, power_kw: float, valid_s: float) -> None:
        control = self._curtail if self.telemetry.model.kind.name == "pv" else self._dispatch
        await control(1000 * power_kw, valid_s)

    async def _dispatch(self, power_w: float, valid_s: float) -> None:
        if _is_scaled(model := await self._model(704), "WSet") and _value(model, "WSetEna") is not None:
            await self._arm(model, "WSetRvrtTms", valid_s, "WSetEna", then="WSetEnaRvrt")
            await self._put(model, WSetMod=_WATTS, WSet=power_w)
            await self._put(model, WSetEna=1)
        elif _is_scaled(model := await self._model(124), "OutWRte") and (most_w := _value(model, "WChaMax")):
            await self._arm(model, "InOutWRte_RvrtTms", valid_s, "StorCtl_Mod")
            # A limit below zero forces the other direction, so the two limits close in on one power.
            percent = min(max(100 * power_w / most_w, -100), 100)
            await self._put(model, OutWRte=percent, InWRte=-percent)
            await self._put(model, StorCtl_Mod=_LIMIT_BOTH_WAYS)
        else:
            raise LinkError("it implements neither WSet of model 704 nor the rates of model 124")

    async def _curtail(self, power_w: float, valid_s: float) -> None:
        most_w = await self._first(_MOST_W) or 1000 * self.telemetry.model.rated_kw
        if _is_scaled(model := await self._model(704), "WMaxLimPct"):
            await self._arm(
                model, "WMaxLimPctRvrtTms", valid_s, switch := "WMaxLimPctEna", "WMaxLimPctEnaRvrt"
            )
        elif _is_scaled(model := await self._model(123), "WMaxLimPct"):
            await self._arm(model, "WMaxLimPct_RvrtTms", valid_s, switch := "WMaxLim_Ena")
        else:
            raise LinkError("it implements WMaxLimPct in neither model 704 nor model 123")
        await self._put(model, WMaxLimPct=min(max(100 * power_w / most_w, 0), 100))
        await self._put(model, **{switch: 1})

    async def release(self) -> None:
        if self._switch and (model := await self._model(self._switch[0])):
            await self._put(model, **{self._switch[1]: 0})


def _is_scaled(model: Any, name: str) -> bool:
    """Whether a point's scale factor is implemented and in the range that SunSpec allows."""
    if model is None:
        return False
    factor = model.points[model.points[name].sf].value if model.points[name].sf else 0
    return factor is not None and -10 <= factor <= 10


def _value(model: Any, name: str) -> float | None:
    """None where the model, the point or its scale factor is not implemented."""
    if not _is_scaled(model, name) or (point := model.points[name]).value is None:
        return None
    return float(point.value * 10 ** (model.points[point.sf].value if point.sf else 0))
