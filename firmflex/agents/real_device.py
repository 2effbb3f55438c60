"""The side of a real device, which plans day after day from what it measures."""

from collections.abc import Collection, Mapping
from typing import Literal

from msgspec import Struct

from firmflex.connectors.live import GRACE_S, LiveConnector
from firmflex.connectors.model import Forecast
from firmflex.connectors.rolling import Promises, RollingGroup
from firmflex.connectors.simulated_link import SimulatedLink
from firmflex.errors import FirmFlexError
from firmflex.flexibility.ledger import Hold, HoldKey
from firmflex.protocols import messages as m
from firmflex.protocols.device import DeviceSide
from firmflex.protocols.device_books import buyer
from firmflex.protocols.messages import Address
from firmflex.protocols.stored import pack, unpack
from firmflex.timeline import STEP_SECONDS


class _Memory(Struct):
    promises: Promises
    reading: tuple[int, m.Reading] | None
    shares: dict[str, dict[str, float]]
    books: list[tuple[Address, list[m.DayExtract]]]
    income_eur: float | None
    simulated_kwh: float | None
    v: Literal[1] = 1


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
        self.called_step = -1

    @property
    def group(self) -> RollingGroup:
        if not self.rolling.steps:
            raise FirmFlexError("no day is planned yet")
        self.rolling.resume()
        return self.rolling

    @property
    def holds(self) -> Mapping[HoldKey, Hold]:
        return self.rolling.holds

    def _plan(self, _: Address, plan: m.Plan) -> m.Schedule:
        return m.Schedule(self.rolling.plan_day(plan.day, plan.outlook))

    def _replan(self, _: Address, replan: m.Replan) -> m.Schedule:
        """It keeps the day's first schedule."""
        return m.Schedule(self.rolling.plan_day(replan.day, replan.outlook))

    def _activate(self, sender: Address, activate: m.Activate) -> m.Reading:
        step, into_s = activate.step, self.connector.telemetry.clock.now() - activate.step * STEP_SECONDS
        if step < self.begun_step or step > self.group.steps.stop or not -GRACE_S <= into_s < STEP_SECONDS:
            raise FirmFlexError(f"step {step} is past, has not begun, or lies in no planned day")
        self.called_step = step
        reading = self._begin(step)
        self._shares[buyer(sender)] = activate.shares
        self.steer()
        return reading

    @property
    def begun_step(self) -> int:
        return self._last_reading[0] if self._last_reading else -1

    def _begin(self, step: int) -> m.Reading:
        if self._last_reading is None or step > self.begun_step:
            if (measured := self.connector.read(step)) is None:
                raise FirmFlexError(str(self.connector.telemetry.staleness))
            working_kw = self.group.advance(step, measured.state_kwh)
            self._last_reading, self._shares = (step, m.Reading(measured.power_kw, working_kw)), {}
        return self._last_reading[1]

    def steer(self) -> None:
        if (step := self.begun_step) in self.group.steps:
            self.connector.apply(step, self.group.setpoint_kw(step, self._shares))

    def go_on_alone(self, step: int) -> None:
        """Run the step's working point, which leaves room for all that is held. No earlier call counts."""
        self._begin(step)
        self.steer()

    def memory(self) -> bytes:
        link = self.connector.link
        state_kwh = link.state_kwh if isinstance(link, SimulatedLink) else None
        delivery = self._last_reading, self._shares, list(self.books.days.items())
        return pack(_Memory(self.rolling.promises, *delivery, self._income_eur, state_kwh))

    def recall(self, memory: bytes) -> None:
        kept, link = unpack(memory, _Memory), self.connector.link
        self.rolling.take_over(kept.promises)
        self.books.days = dict(kept.books)
        self._last_reading, self._shares, self._income_eur = kept.reading, kept.shares, kept.income_eur
        if isinstance(link, SimulatedLink) and kept.simulated_kwh is not None:
            link.resume(kept.simulated_kwh)

    def _payment(self, _: Address, payment: m.Payment) -> m.Done:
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
