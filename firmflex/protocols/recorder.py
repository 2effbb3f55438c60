"""Collects what the devices of a simulation did, day by day, for its results."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from firmflex.arrays import FloatArray, IntArray
from firmflex.protocols import messages as m
from firmflex.protocols.agenda import Appointment, Turn
from firmflex.protocols.exchange import Exchange, NoAnswer
from firmflex.protocols.messages import Address
from firmflex.protocols.minutes import spot_only_cents
from firmflex.timeline import Horizon

# Asking for fewer reports at a time bounds what waits in the broker.
DEVICES_PER_REQUEST = 5000
NOTICEABLE_KWH = 1e-3


class Recorder:
    """`rows` says where each agent's devices stand in the results."""

    def __init__(
        self, exchange: Exchange, horizon: Horizon, rows: Mapping[Address, range], patience_s: float
    ) -> None:
        self._exchange, self._horizon, self._rows, self._patience_s = exchange, horizon, rows, patience_s
        shape = sum(map(len, rows.values())), len(horizon.steps)
        self.schedule_kw, self.dispatch_kw = np.zeros(shape), np.zeros(shape)
        self.reserved_kw: dict[str, FloatArray] = defaultdict(lambda: np.zeros(shape))
        self.cents: dict[str, IntArray] = defaultdict(lambda: np.zeros(shape[0], np.int64))
        self.spot_only_cents: IntArray = np.zeros(shape[0], np.int64)
        self._beyond_limits_kwh = np.full(shape[0], np.nan)

    @property
    def figures(self) -> dict[str, float]:
        """Broken limits and missed targets, where devices ran by the second or apart from their forecast."""
        beyond_kwh = self._beyond_limits_kwh[np.isfinite(self._beyond_limits_kwh)]
        if not len(beyond_kwh):
            return {}
        count = int((beyond_kwh > NOTICEABLE_KWH).sum())
        return {"devices_beyond_limits": count, "most_beyond_limits_kwh": float(beyond_kwh.max())}

    def agenda(self) -> Iterator[Appointment]:
        batches: dict[int, list[Address]] = defaultdict(list)
        for agent, rows in self._rows.items():
            batches[rows.start // DEVICES_PER_REQUEST].append(agent)
        for steps in map(self._horizon.steps_of, self._horizon.days):
            for agents in batches.values():
                yield Appointment(steps.stop, Turn.REPORT, partial(self._collect, steps, agents))

    async def _collect(self, day: range, agents: list[Address]) -> None:
        replies = await self._exchange.ask_each([(agents, m.ReportRequest(day))], self._patience_s)
        columns = self._horizon.columns(day)
        for agent in agents:
            if not isinstance(report := replies.get(agent), m.Report):
                why = report.reason if isinstance(report, m.Failure) else "it is silent"
                raise NoAnswer(f"{agent.agent} in container {agent.container} gave no report: {why}")
            rows = slice(self._rows[agent].start, self._rows[agent].stop)
            self.schedule_kw[rows, columns], self.dispatch_kw[rows, columns] = (
                report.schedule_kw,
                report.dispatch_kw,
            )
            if report.beyond_limits_kwh is not None:
                self._beyond_limits_kwh[rows] = report.beyond_limits_kwh
            self.spot_only_cents[rows] += spot_only_cents(report)
            for product, shares_kw in report.reserved_kw.items():
                self.reserved_kw[product][rows, columns] = shares_kw
            for item, amounts in report.cents.items():
                self.cents[item][rows] += amounts
