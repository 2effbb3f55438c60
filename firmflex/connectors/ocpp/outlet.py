"""One outlet's transaction and meter values, which both versions of OCPP report in much the same way."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import Any

from firmflex.connectors.ocpp.settings import OcppSettings
from firmflex.connectors.telemetry import Telemetry

ENERGY, POWER, CURRENT = "Energy.Active.Import.Register", "Power.Active.Import", "Current.Import"
# A phase with less current than this is idle.
_ACTIVE_A = 1.0


def unix_time(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _by_measurand(samples: Iterable[Mapping[str, Any]]) -> dict[str, dict[str, float]]:
    """Values in W, Wh, A, V and percent, by measurand and phase. A total has the phase ""."""
    found: dict[str, dict[str, float]] = defaultdict(dict)
    for sample in samples:
        phase = sample.get("phase", "").removesuffix("-N")
        if sample.get("format") == "SignedData" or phase not in ("", "L1", "L2", "L3"):
            continue
        measure = sample.get("unit_of_measure", sample)
        factor = 10.0 ** measure.get("multiplier", 0) * (1000 if measure.get("unit") in ("kW", "kWh") else 1)
        found[sample.get("measurand", ENERGY)][phase] = float(sample["value"]) * factor
    return found


def _total(by_phase: Mapping[str, float]) -> float:
    return by_phase.get("", sum(by_phase.values()))


class Outlet:
    """Outlives a connection, since a transaction does."""

    def __init__(self, settings: OcppSettings, telemetry: Telemetry) -> None:
        self.settings, self.telemetry = settings, telemetry
        self.phases: int = settings.phases
        self.transaction: str | None = None
        self._ended: str | None = None
        self._register: tuple[float, float] | None = None

    def allows(self, tag: str) -> bool:
        return not self.settings.id_tags or tag.casefold() in map(str.casefold, self.settings.id_tags)

    def begin(self, transaction: str) -> None:
        """Also takes up a transaction that began before the agent did."""
        if transaction not in (self.transaction, self._ended):
            self.transaction, self._register = transaction, None
            self.telemetry.plug(transaction)
            self.use_phases(self.settings.phases)

    def end(self, transaction: str | None) -> None:
        if transaction is not None and transaction == self.transaction:
            self._ended, self.transaction = transaction, None
            self.telemetry.plug(None)
            self.telemetry.note("power", 0.0)

    def use_phases(self, phases: int) -> None:
        """A car that charges on fewer phases takes less power, and more current for each kW."""
        if 1 <= phases <= self.settings.phases:
            self.telemetry.epoch += phases != self.phases
            self.phases = phases
            self.telemetry.min_kw = -self.telemetry.model.rated_kw * phases / self.settings.phases

    @property
    def kw_per_a(self) -> float:
        return self.phases * self.settings.voltage_v / 1000

    def take(self, meter_values: Iterable[Mapping[str, Any]]) -> None:
        for entry in meter_values:
            try:
                self._take(unix_time(entry["timestamp"]), _by_measurand(entry["sampled_value"]))
            except (ValueError, OverflowError):
                self.telemetry.complain("a meter value or its time is malformed")

    def _take(self, taken_at: float, found: Mapping[str, Mapping[str, float]]) -> None:
        telemetry = self.telemetry
        if active := sum(amps > _ACTIVE_A for phase, amps in found.get(CURRENT, {}).items() if phase):
            # A charger that reports one phase alone says nothing of the others.
            self.use_phases(active if len(found[CURRENT]) >= self.settings.phases else self.phases)
        power_w = self._power_w(taken_at, found)
        if ENERGY in found:
            self._register = taken_at, _total(found[ENERGY])
            telemetry.note_meter(self._register[1] / 1000)
        if "SoC" in found and (percent := _total(found["SoC"])):
            telemetry.note("soc", percent / 100)
        # A charger that was offline sends what it has stored.
        if abs(age_s := time.time() - taken_at) > telemetry.stale_after_s:
            telemetry.complain(f"its meter values are {age_s:.0f} s old, or its clock is wrong")
        elif power_w is not None:
            telemetry.note("power", -power_w / 1000)

    def _power_w(self, taken_at: float, found: Mapping[str, Mapping[str, float]]) -> float | None:
        """From the power, or else the currents, or else the rise of the energy register."""
        if POWER in found:
            return _total(found[POWER])
        if currents := found.get(CURRENT):
            volts, usual_v = found.get("Voltage", {}), self.settings.voltage_v
            if len(currents) == 1:
                return _total(currents) * usual_v * self.phases
            return math.fsum(amps * volts.get(phase, usual_v) for phase, amps in currents.items() if phase)
        if ENERGY in found and self._register and taken_at > self._register[0]:
            return 3600 * (_total(found[ENERGY]) - self._register[1]) / (taken_at - self._register[0])
        return None
