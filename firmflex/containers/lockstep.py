"""Play a scenario one step at a time, with devices that another simulator computes."""

import asyncio
import secrets
import threading
from queue import SimpleQueue

import numpy as np

from firmflex.agents.base import PartyAgent
from firmflex.agents.device import DeviceAgent
from firmflex.agents.market import MARKET
from firmflex.aggregation.assemble import Method
from firmflex.arrays import FloatArray
from firmflex.connectors.coupled import CoupledDevices, Coupling
from firmflex.containers.layout import AGGREGATOR, Layout, device_container
from firmflex.containers.roles import MarketRole, add_aggregator, add_devices
from firmflex.errors import FirmFlexError
from firmflex.mqtt.address import BrokerAddress
from firmflex.mqtt.broker import embedded_broker
from firmflex.mqtt.container import MqttContainer
from firmflex.outcome import Outcome
from firmflex.protocols.aggregator import Policy
from firmflex.protocols.messages import Address
from firmflex.scenario import Scenario


class _Abandoned(Exception):
    """The other simulator has ended before the scenario."""


class _CoupledContainer(MqttContainer):
    """Takes the agents of an ordinary run, and gives each the coupling in place of its simulated devices."""

    def __init__(self, network: str, broker: BrokerAddress, layout: Layout, coupling: Coupling) -> None:
        super().__init__(device_container(0), network, broker)
        self._layout, self._coupling = layout, coupling

    def add(self, agent: PartyAgent) -> None:
        if isinstance(agent, DeviceAgent):
            rows = self._layout.rows[Address(agent.exchange.name, self.name)]
            agent.side._connector = CoupledDevices(self._coupling, rows)
        super().add(agent)


class Lockstep:
    """The agents run in a thread of their own, which takes turns with the caller and never overlaps it."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._coupling = scenario, Coupling(len(scenario.devices))
        self._go: SimpleQueue[bool] = SimpleQueue()
        self._done: SimpleQueue[BaseException | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="firmflex-agents", daemon=True)
        self._handed_over: int | None = None
        self._ended = False
        self.outcome: Outcome | None = None

    def step(self, state_kwh: FloatArray, power_kw: FloatArray) -> FloatArray:
        """Take the states at the start of the next step and the powers before it, and return its setpoints.

        One more call after the last step brings its readings, and settles.
        """
        if self._ended:
            raise FirmFlexError("The scenario has ended.")
        coupling = self._coupling
        coupling.state_kwh[:], coupling.power_kw[:], coupling.setpoint_kw[:] = state_kwh, power_kw, np.nan
        if self._thread.ident is None:
            self._thread.start()
        else:
            self._go.put(True)
        if failure := self._done.get():
            raise failure
        return np.array(coupling.setpoint_kw)

    def close(self) -> None:
        if self._thread.is_alive():
            self._go.put(False)
            self._thread.join()

    def _run(self) -> None:
        failure = None
        try:
            self.outcome = asyncio.run(self._play())
        except BaseException as error:
            failure = error
        self._ended = True
        self._done.put(failure)

    def _pause(self, *_: int) -> None:
        """Called between appointments, when no request is under way that could time out."""
        if self._coupling.step not in (self._handed_over, self._scenario.horizon.steps.stop):
            self._handed_over = self._coupling.step
            self._done.put(None)
            if not self._go.get():
                raise _Abandoned

    async def _play(self) -> Outcome:
        scenario, network = self._scenario, f"run-{secrets.token_hex(6)}"
        layout = Layout.of(scenario, 1)
        with embedded_broker() as broker:
            aggregator, market = (MqttContainer(at.container, network, broker) for at in (AGGREGATOR, MARKET))
            devices = _CoupledContainer(network, broker, layout, self._coupling)
            warnings = add_devices(devices, scenario, layout)
            add_aggregator(aggregator, layout, Policy.of(scenario, Method.OPTIMAL))
            role = MarketRole(market, scenario, layout)
            async with aggregator, market, devices:
                return await role.play(warnings, self._pause)
