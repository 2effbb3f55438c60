"""The side of a real device, which plans day after day from what it measures."""

from collections.abc import Collection

from firmflex.connectors.live import GRACE_S, LiveConnector
from firmflex.connectors.rolling import Forecast, RollingGroup
from firmflex.errors import FirmFlexError
from firmflex.protocols import messages as m
from firmflex.protocols.device import DeviceSide
from firmflex.protocols.messages import Address
from firmflex.timeline import STEP_SECONDS


class RealDeviceSide(DeviceSide):
    """Negotiates as any device does. It keeps no record that would grow with the days."""

    def __init__(
        self, connector: LiveConnector, forecast: Forecast, aggregators: Collection[Address]
    ) -> None:
        self.connector, self.rolling = connector, RollingGroup(connector, forecast)
        super().__init__(lambda _: self.rolling, connector, aggregators)
        self._last_reading: tuple[int, m.Reading] | None = None
        self._shares: dict[str, dict[str, float]] = {}
        self._income_eur: float | None = None
        self.handlers |= {
            m.Plan: self._plan_day,
            m.Replan: self._plan_day,
            m.Activate: self._deliver,
            m.Payment: self._note_income,
        }

    @property
    def group(self) -> RollingGroup:
        if not self.rolling.steps:
            raise FirmFlexError("no day is planned yet")
        return self.rolling

    def _plan_day(self, _: Address, plan: m.Plan | m.Replan) -> m.Schedule:
        """Asked again, it keeps the day's first schedule."""
        return m.Schedule(self.rolling.plan_day(plan.day, plan.outlook))

    def _deliver(self, sender: Address, activate: m.Activate) -> m.Reading:
        group, step, telemetry = self.group, activate.step, self.connector.telemetry
        is_past = self._last_reading is not None and step < self._last_reading[0]
        if is_past or step > group.steps.stop or step * STEP_SECONDS > telemetry.clock.now() + GRACE_S:
            raise FirmFlexError(f"step {step} is past, has not begun, or lies in no planned day")
        if self._last_reading is None or step > self._last_reading[0]:
            if (measured := self.connector.read(step)) is None:
                raise FirmFlexError(str(telemetry.staleness))
            self._last_reading = step, m.Reading(measured.power_kw, group.advance(step, measured.state_kwh))
            self._shares = {}
        if step in group.steps:
            self._shares[f"{sender.container}/{sender.agent}"] = activate.shares
            self.connector.apply(step, group.setpoint_kw(step, self._shares))
        return self._last_reading[1]

    def _note_income(self, _: Address, payment: m.Payment) -> m.Done:
        self._income_eur = sum(map(sum, payment.cents.values())) / 100
        return m.Done()

    def status(self) -> dict[str, object]:
        """The agent's present state, for people."""
        connector, telemetry = self.connector, self.connector.telemetry
        step = int(telemetry.clock.now() // STEP_SECONDS)
        held = [
            (hold.direction, float(hold.share_kw[0, step - hold.steps.start]))
            for hold in self.rolling.holds.values()
            if hold.confirmed and step in hold.steps
        ]
        doing = "on its own control" if connector.sent_kw is None else "steered"
        return {
            "status": (connector.trouble or doing)[:250],
            "power_kw": None if telemetry.staleness else round(telemetry.values["power"], 3),
            "setpoint_kw": None if connector.sent_kw is None else round(connector.sent_kw, 3),
            "reserved_up_kw": round(sum(kw for direction, kw in held if direction.up), 3),
            "reserved_down_kw": round(sum(kw for direction, kw in held if direction.down), 3),
            "income_eur": self._income_eur,
        }
