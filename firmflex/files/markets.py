"""Read the `markets` of a scenario."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.errors import InputError, Problem, refuse
from firmflex.files.document import Node
from firmflex.files.formats.tender_overview import BLOCK_HOURS, BLOCKS, read_marginal_prices
from firmflex.files.named_series import NamedSeries
from firmflex.files.names import quoted
from firmflex.files.reserve_calls import Recordings, clashes, read_competitors
from firmflex.files.settings import MARKET_SETTINGS, Setting, Type
from firmflex.files.source import Source, as_source
from firmflex.files.values import read_settings, wanted
from firmflex.flexibility.direction import Direction
from firmflex.market.calls import signal_shares
from firmflex.market.products import PRODUCT_KINDS, ProductKind
from firmflex.market.rules import Rules
from firmflex.market.terms import EnergyMarket, ReserveMarket, TenderResults
from firmflex.timeline import Horizon


class MarketReader:
    """Reads each file of results once, however many markets name it."""

    def __init__(
        self, folder: Path, horizon: Horizon, series: NamedSeries, day_ahead: FloatArray, rules: Rules
    ) -> None:
        self._folder, self._horizon, self._series, self._day_ahead = folder, horizon, series, day_ahead
        self._rules, self._recordings = rules, Recordings(horizon, rules.nominal_frequency_hz)
        self._published: dict[Source, dict[str, dict[date, FloatArray]]] = {}

    def read(self, node: Node) -> dict[str, ReserveMarket]:
        assert isinstance(node.value, dict)
        kinds = {name: kind for name, kind in PRODUCT_KINDS.items() if kind.reserve}
        markets, problems = {}, list[Problem]()
        for name, given in node.value.items():
            if name not in kinds:
                cause = f"{quoted(name)} is not a reserve product"
                problems.append(Problem(given.place, cause, f"Use one of: {', '.join(kinds)}"))
                continue
            try:
                markets[name] = self._market(kinds[name], given)
            except InputError as error:
                problems += error.problems
        refuse(problems)
        return markets

    def _market(self, kind: ProductKind, node: Node) -> ReserveMarket:
        problems: list[Problem] = []
        settings = settings_of(kind)
        values = read_settings(node, settings, self._folder, problems)
        if not problems and (values["capacity_price"] is None) == (values["results"] is None):
            cause = f"{kind.name} needs either capacity_price or results"
            problems.append(Problem(node.place, cause, "Give exactly one of them"))
        assert isinstance(node.value, dict)
        given = [key for key, value in node.value.items() if key in values and not value.is_null]
        problems += clashes(given, node.place)
        if "marginal_energy_price" in given and "activation" not in given:
            values["activation"] = 1.0
        arrays = {
            setting.name: self._over_steps(setting, values[setting.name], node, problems)
            for setting in settings
            if setting.type is Type.VARYING and values[setting.name] is not None
        }
        refuse(problems)
        usual_energy_price = self._day_ahead if kind.pays_energy else np.zeros_like(self._day_ahead)
        market = ReserveMarket(
            product=kind.name,
            activation=arrays["activation"],
            energy_price_eur_per_mwh=arrays.get("energy_price", usual_energy_price),
            capacity_price=arrays.get("capacity_price"),
            results=self._results(kind.name, values["results"]) if values["results"] else None,
            min_bid_kw=values["min_bid_kw"],
            bid_step_kw=values["bid_step_kw"],
            expected_activation=values["expected_activation"],
            hold_minutes=values["hold_minutes"],
            gate=values["gate"],
            price_tick=values["price_tick"],
            expected_energy_price=arrays.get("expected_energy_price"),
            energy=self._energy_market(kind, values.get("energy_bids"), arrays),
            frequency_hz=self._recordings.of(values, "frequency"),
            setpoint_mw=self._recordings.of(values, "setpoint"),
            setpoint_full_mw=values.get("setpoint_full_mw", 2000.0),
        )
        # Whatever works by the step alone gets the signal's means.
        steps = len(self._horizon.steps)
        return replace(
            market,
            activation=signal_shares(market, self._rules, slice(0, steps)).reshape(steps, -1).mean(axis=1),
        )

    def _energy_market(
        self, kind: ProductKind, bids: Path | Source | None, arrays: dict[str, FloatArray]
    ) -> EnergyMarket | None:
        if bids is None and "marginal_energy_price" not in arrays:
            return None
        return EnergyMarket(
            arrays.get("marginal_energy_price"),
            read_competitors(bids, kind, self._horizon) if bids else (),
            arrays.get("energy_demand_mw"),
            arrays.get("energy_bid_price"),
        )

    def _over_steps(
        self, setting: Setting, given: float | str, market: Node, problems: list[Problem]
    ) -> FloatArray:
        unread = np.full(len(self._horizon.steps), np.nan)
        if not isinstance(given, str):
            return np.full_like(unread, given)
        assert isinstance(market.value, dict)
        place = market.value[setting.name].place
        if (label := self._series.use(given, setting.unit)) is None:
            problems.append(self._series.unknown(place, setting.name, given))
            return unread
        values = self._series.values.get(label, unread)
        for column in np.flatnonzero((values < setting.least) | (values > setting.most))[:1]:
            when = self._horizon.local(self._horizon.steps[column]).isoformat(timespec="minutes")
            cause = f"{setting.name} is {values[column]:g} in series {label!r} at {when}"
            problems.append(Problem(place, cause, wanted(replace(setting, type=Type.NUMBER))))
        return values

    def _results(self, product: str, given: Path | Source) -> TenderResults:
        if (source := as_source(given)) not in self._published:
            self._published[source] = read_marginal_prices(source)
        published = self._published[source]
        if product not in published:
            cause = f"there are no results for {product}, only for {', '.join(published) or 'nothing'}"
            raise InputError(Problem(source.name, cause, "Give this product's overview, or a capacity_price"))
        results = published[product]
        remedy = f"Add the results or change the days; the file runs from {min(results)} to {max(results)}"
        refuse(
            Problem(source.name, f"{product} has no marginal price on {day}{_blocks(unpriced)}", remedy)
            for day in self._horizon.days
            if (unpriced := np.flatnonzero(np.isnan(results.get(day, np.full(BLOCKS, np.nan)))).tolist())
        )
        return results


def _blocks(blocks: list[int]) -> str:
    hours = ", ".join(f"{block * BLOCK_HOURS:02}:00" for block in blocks)
    return "" if len(blocks) == BLOCKS else f" for the block from {hours}"


def settings_of(kind: ProductKind) -> list[Setting]:
    one_way = kind.direction is not Direction.BOTH
    return [
        replace(setting, least=0) if setting.name == "activation" and one_way else setting
        for setting in MARKET_SETTINGS
        if _applies(setting.name, kind)
    ]


def _applies(key: str, kind: ProductKind) -> bool:
    if key.startswith("setpoint"):
        return kind.name.startswith("afrr")
    return kind.name == "fcr" if key == "frequency" else kind.pays_energy or "energy" not in key
