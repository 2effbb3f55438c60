"""S2's two control types, as what a resource manager describes and the instruction that gives a power.

S2 counts in W, with consumption positive.
"""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import Any
from uuid import UUID, uuid4

from s2python import common, frbc, pebc
from s2python.generated.gen_s2 import ID

from firmflex.connectors.link import LinkError
from firmflex.connectors.telemetry import Telemetry


def is_electric(quantity: common.CommodityQuantity) -> bool:
    return bool(quantity.value.startswith("ELECTRIC.POWER"))


def _nearest(value: float, ranges: Iterable[common.NumberRange]) -> float:
    within = (min(max(value, span.start_of_range), span.end_of_range) for span in ranges)
    return min(within, key=lambda allowed: abs(allowed - value))


class FillRate:
    """A store with operation modes. The first actuator that uses electricity is the one that is steered."""

    control_type = common.ControlType.FILL_RATE_BASED_CONTROL

    def __init__(self, telemetry: Telemetry) -> None:
        self._telemetry = telemetry
        self._system: frbc.FRBCSystemDescription | None = None
        self._level: float | None = None
        self._active: dict[UUID, UUID] = {}
        self._timers: dict[UUID, datetime] = {}

    def take(self, message: object) -> None:
        if isinstance(message, frbc.FRBCSystemDescription):
            self._system = message
            self._telemetry.epoch += 1
            self._telemetry.plug(self._telemetry.car or str(message.message_id))
            powers_w = [power for _, *ends in self._modes(any_level=True) for power in ends] or [0.0]
            self._telemetry.min_kw, self._telemetry.max_kw = -max(powers_w) / 1000, -min(powers_w) / 1000
        elif (
            isinstance(message, common.RevokeObject) and message.object_type.value == "FRBC.SystemDescription"
        ):
            self._system = self._level = None
            self._telemetry.plug(None)
        elif isinstance(message, frbc.FRBCStorageStatus):
            self._level = message.present_fill_level
        elif isinstance(message, frbc.FRBCActuatorStatus):
            self._active[message.actuator_id] = message.active_operation_mode_id
        elif isinstance(message, frbc.FRBCTimerStatus):
            self._timers[message.timer_id] = message.finished_at
        self.report()

    def report(self) -> None:
        """The fill level is sent only when it changes, so it counts for as long as the connection stands."""
        if self._system is None or self._level is None:
            return
        span = self._system.storage.fill_level_range
        if self._telemetry.model.state_key == "room_c":
            self._telemetry.note("room_c", self._level)
        elif span.end_of_range > span.start_of_range:
            share = (self._level - span.start_of_range) / (span.end_of_range - span.start_of_range)
            self._telemetry.note("soc", share)

    def _actuator(self) -> Any:
        actuators = self._system.actuators if self._system else []
        return next((a for a in actuators if common.Commodity.ELECTRICITY in a.supported_commodities), None)

    def _modes(self, any_level: bool = False) -> Iterator[tuple[UUID, float, float]]:
        """Each ordinary mode, with its power at the factors 0 and 1."""
        actuator = self._actuator()
        for mode in actuator.operation_modes if actuator else ():
            if mode.abnormal_condition_only:
                continue
            level = self._level or 0.0
            nearest = min(mode.elements, key=lambda e: abs(_nearest(level, [e.fill_level_range]) - level))
            for element in mode.elements if any_level else [nearest]:
                ranges = [span for span in element.power_ranges if is_electric(span.commodity_quantity)]
                yield mode.id, sum(r.start_of_range for r in ranges), sum(r.end_of_range for r in ranges)

    def _is_in_reach(self, mode: UUID, now: datetime) -> bool:
        actuator = self._actuator()
        active = self._active.get(actuator.id, mode)
        return active == mode or any(
            (step.from_, step.to) == (active, mode)
            and not step.abnormal_condition_only
            and all(self._timers.get(timer, now) <= now for timer in step.blocking_timers)
            for step in actuator.transitions
        )

    def instruction(self, power_w: float, valid_s: float) -> frbc.FRBCInstruction | None:
        """The mode and factor that come nearest, among those that no transition or timer rules out."""
        if self._system is None and self._telemetry.model.kind.has_sessions:
            return None
        now, choices = datetime.now(UTC), []
        for mode, start_w, end_w in self._modes():
            if self._is_in_reach(mode, now):
                factor = min(max((power_w - start_w) / (end_w - start_w), 0), 1) if end_w != start_w else 0
                choices.append((abs(start_w + factor * (end_w - start_w) - power_w), mode, factor))
        if not choices:
            raise LinkError("it describes no electric operation mode that it can change to")
        _, mode, factor = min(choices, key=lambda choice: choice[0])
        return frbc.FRBCInstruction(
            message_id=uuid4(),
            id=uuid4(),
            actuator_id=self._actuator().id,
            operation_mode=mode,
            operation_mode_factor=factor,
            execution_time=now,
            abnormal_condition=False,
        )


class PowerEnvelope:
    """A device that stays between two limits, which close in on the setpoint as far as it allows."""

    control_type = common.ControlType.POWER_ENVELOPE_BASED_CONTROL

    def __init__(self, telemetry: Telemetry) -> None:
        self._telemetry = telemetry
        self._constraints: dict[UUID, pebc.PEBCPowerConstraints] = {}

    def take(self, message: object) -> None:
        if isinstance(message, pebc.PEBCPowerConstraints):
            self._constraints[message.id] = message
            self._telemetry.epoch += 1
        elif isinstance(message, common.RevokeObject):
            self._constraints.pop(message.object_id, None)

    def report(self) -> None:
        now = datetime.now(UTC)
        self._constraints = {key: c for key, c in self._constraints.items() if (c.valid_until or now) >= now}

    def instruction(self, power_w: float, valid_s: float) -> pebc.PEBCInstruction:
        self.report()
        now = datetime.now(UTC)
        current = next((c for c in reversed(self._constraints.values()) if c.valid_from <= now), None)
        ranges = [
            allowed
            for allowed in (current.allowed_limit_ranges if current else ())
            if is_electric(allowed.commodity_quantity) and not allowed.abnormal_condition_only
        ]
        if current is None or not ranges:
            raise LinkError("it has no power constraints in force")
        quantities, envelopes = dict.fromkeys(allowed.commodity_quantity for allowed in ranges), []
        for quantity in quantities:
            lower_w, upper_w = (
                _nearest(
                    power_w / len(quantities),
                    (
                        r.range_boundary
                        for r in ranges
                        if (r.commodity_quantity, r.limit_type.value) == (quantity, side)
                    ),
                )
                for side in ("LOWER_LIMIT", "UPPER_LIMIT")
            )
            duration = common.Duration.from_milliseconds(round(1000 * valid_s))
            element = pebc.PEBCPowerEnvelopeElement(
                duration=duration, lower_limit=lower_w, upper_limit=upper_w
            )
            envelopes.append(
                pebc.PEBCPowerEnvelope(
                    id=ID(str(uuid4())), commodity_quantity=quantity, power_envelope_elements=[element]
                )
            )
        return pebc.PEBCInstruction(
            message_id=uuid4(),
            id=uuid4(),
            execution_time=now,
            abnormal_condition=False,
            power_constraints_id=current.id,
            power_envelopes=envelopes,
        )
