"""Assemble one product from a scenario's spot-optimal schedules, in process and without agents."""

import math
from datetime import date, datetime, time

import numpy as np

from firmflex.aggregation.assemble import Method, assemble
from firmflex.aggregation.rounds import GAP
from firmflex.aggregation.size import Size
from firmflex.arrays import FloatArray
from firmflex.devices.fleet import Fleet, build_fleet
from firmflex.errors import InputError, Problem
from firmflex.flexibility.group import Outlook, StoreGroup
from firmflex.flexibility.interface import Flexibility
from firmflex.flexibility.ledger import HoldKey
from firmflex.flexibility.models.choice import Choice
from firmflex.flexibility.models.group import ModelGroup
from firmflex.market.calendar import BLOCK_HOURS, blocks
from firmflex.market.limiting import alone_kw, limit_of
from firmflex.market.minutes import Limit
from firmflex.market.products import PRODUCT_KINDS, Product
from firmflex.market.records import Bid
from firmflex.market.tenders import energy_price
from firmflex.market.terms import ReserveMarket
from firmflex.outcome import Outcome
from firmflex.scenario import Scenario
from firmflex.sites.beside import Beside
from firmflex.sites.figures import site_figures
from firmflex.sites.group import SiteGroup
from firmflex.timeline import FIRST_YEAR, LAST_YEAR, STEP_MINUTES, STEP_SECONDS, Horizon, step_at

MOST_PASSES = 3


def choose_product(horizon: Horizon, name: str, start: str | time | datetime, minutes: int | None) -> Product:
    """By default a product has its usual length, and one that starts with a reserve block ends with it."""
    if name not in PRODUCT_KINDS:
        raise InputError(
            Problem("product", f"{name!r} is unknown", f"Choose from {', '.join(PRODUCT_KINDS)}")
        )
    if minutes is not None and (minutes <= 0 or minutes % STEP_MINUTES):
        raise InputError(Problem("minutes", f"{minutes} is not a positive multiple of {STEP_MINUTES}"))
    if minutes is not None and minutes > len(horizon.steps) * STEP_MINUTES:
        cause = f"a product of {minutes} minutes is not within the scenario"
        raise InputError(Problem("minutes", cause, "Choose fewer minutes, or add days"))
    kind, first = PRODUCT_KINDS[name], _first_step(horizon, start)
    steps = range(first, first + (minutes or kind.minutes) // STEP_MINUTES)
    if minutes is None and kind.minutes == 60 * BLOCK_HOURS:
        steps = next(
            (block for block in blocks(horizon, horizon.local(first).date()) if block.start == first), steps
        )
    if steps.start < horizon.steps.start or steps.stop > horizon.steps.stop:
        begin, end = horizon.local(steps.start), horizon.local(steps.stop)
        cause = f"the product from {begin:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} is not within the scenario"
        raise InputError(Problem("start", cause, "Choose another start or fewer minutes, or add days"))
    return Product(name, steps)


def _first_step(horizon: Horizon, start: str | time | datetime) -> int:
    remedy = (
        "Give a local time on the first day, such as 12:00, or one with its date, such as 2025-05-01T12:00"
    )
    try:
        if isinstance(start, str):
            text = start.strip()
            start = time.fromisoformat(text.zfill(5)) if ":" in text[:3] else datetime.fromisoformat(text)
    except ValueError:
        raise InputError(Problem("start", f"{start!r} is not a time", remedy)) from None
    moment = datetime.combine(horizon.first_day, start) if not isinstance(start, date) else start
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise InputError(Problem("start", f"{moment} is not within the scenario", remedy))
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=horizon.local(0).tzinfo)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            cause = f"{moment:%Y-%m-%d %H:%M} is skipped or repeated by the clock change"
            raise InputError(Problem("start", cause, "Add the offset, as in 02:00+01:00"))
    if moment.timestamp() % STEP_SECONDS:
        raise InputError(Problem("start", f"{moment:%H:%M} is not the start of a quarter hour"))
    return step_at(moment)


def spot_outlook(scenario: Scenario, hold_steps: int = 0) -> Outlook:
    prices, spread = scenario.day_ahead_eur_per_mwh, scenario.intraday_spread_eur_per_mwh
    return Outlook(scenario.horizon.steps.start, prices, spread, scenario.lead_steps, hold_steps)


def model_group(scenario: Scenario, fleet: Fleet, choice: Choice) -> ModelGroup:
    """The fleet on its spot-optimal schedules, with each device offering by its model."""
    return ModelGroup(
        fleet.stores,
        scenario.horizon.steps.start,
        spot_outlook(scenario),
        fleet.own_plan_kw,
        devices=scenario.devices,
        series=scenario.series,
        choice=choice,
    )


def site_groups(scenario: Scenario, hold_steps: int = 0) -> list[SiteGroup]:
    """The sites on their cheapest schedules. They offer firmly, whatever the model."""
    plans = scenario.portfolio().plans(scenario.day_ahead_eur_per_mwh)
    outlook = spot_outlook(scenario, hold_steps)
    return [SiteGroup(plan, outlook.first_step, outlook) for plan in plans]


def largest_kw(scenario: Scenario, group: Flexibility | Beside, product: Product, method: Method) -> float:
    """The power of the largest product. The group holds no share of it afterwards."""
    paid = energy_price(_market(scenario, product), scenario.horizon.columns(product.steps))
    power_kw, *_ = _fill(group, product, paid, Size(), method, np.zeros((len(group), len(product.steps))))
    group.release(_key(product))
    return power_kw


def _market(scenario: Scenario, product: Product) -> ReserveMarket:
    prices = scenario.day_ahead_eur_per_mwh
    return scenario.markets.get(product.name, ReserveMarket(product.name, np.zeros_like(prices), prices))


def _key(product: Product) -> HoldKey:
    return HoldKey("pool", product.name, product.steps.start)


def pool_product(
    scenario: Scenario, product: Product, power_kw: float | None, method: Method, model: str = "firm"
) -> Outcome:
    """The largest product, or the cheapest of a given power, as one fully awarded bid."""
    singles = scenario.without_sites()
    choice, types = Choice.parse(model), [device.type for device in singles.devices]
    if power_kw is not None and not 0 < power_kw < math.inf:
        raise InputError(Problem("power_kw", f"{power_kw:g} is not a positive number"))
    horizon, kind = scenario.horizon, product.kind
    fleet, columns = build_fleet(singles.devices, scenario.series, horizon), horizon.columns(product.steps)
    prices, market, firm = scenario.day_ahead_eur_per_mwh, _market(scenario, product), choice.firm(types)
    hold_steps = (market.hold_minutes or 0) // STEP_MINUTES
    stores = (
        StoreGroup(fleet.stores, horizon.steps.start, spot_outlook(scenario, hold_steps), fleet.own_plan_kw)
        if firm
        else model_group(singles, fleet, choice)
    )
    group = Beside(stores, sites := site_groups(scenario, hold_steps))
    size = Size(max_kw=power_kw or math.inf)
    reserved_kw = np.zeros((len(group), len(horizon.steps)))
    found_kw, cost, figures, limit = _fill(
        group, product, energy_price(market, columns), size, method, reserved_kw[:, columns]
    )
    if power_kw is not None and found_kw < power_kw:
        verb = "can firmly deliver" if firm else "offers"
        cause = f"the fleet {verb} {found_kw:.3f} kW of {product.name} then, not {power_kw:g} kW"
        raise InputError(
            Problem("power_kw", cause, "Ask for less, or leave it out to get the largest product")
        )
    price = (
        market.expected_activation * cost
        if kind.reserve
        else prices[columns].mean() + kind.direction.sign * cost
    )
    schedule_kw = group.device_schedules_kw()
    reserved = {product.name: group.device_shares_kw(_key(product), product.steps, reserved_kw)}
    return Outcome(
        title=scenario.title,
        horizon=horizon,
        day_ahead_eur_per_mwh=prices,
        device_ids=[device.id for device in scenario.devices],
        device_types=[device.type for device in scenario.devices],
        schedule_kw=schedule_kw,
        reserved_kw=reserved,
        bids=[Bid(product, found_kw, float(price), found_kw, float(price))],
        warnings=[
            *choice.warnings(types),
            *fleet.warnings,
            *(text for site in sites for text in site.plan.warnings),
        ],
        figures={
            **choice.figures(types),
            "method": method.value,
            "power_kw": round(found_kw, 6),
            "cost_eur_per_mwh": round(cost, 6),
            **figures,
            **({"sites_cost_eur": round(sum(site.plan.cost_eur for site in sites), 6)} if sites else {}),
            **site_figures(scenario.devices, schedule_kw, reserved),
        },
        limit=limit,
    )


def _fill(
    group: Flexibility | Beside,
    product: Product,
    energy_price: FloatArray,
    size: Size,
    method: Method,
    shares_kw: FloatArray,
) -> tuple[float, float, dict[str, float], Limit]:
    """Fill `shares_kw`. Returns the power, the offers' mean price, the method's figures, and what limits it.

    An envelope errs on the safe side where power crosses zero. Asking again, on top of the shares already
    held, wins most of that back.
    """
    key, direction = _key(product), product.kind.direction
    power_kw, cost, figures = 0.0, 0.0, dict[str, float]()
    for _ in range(MOST_PASSES if method is Method.OPTIMAL else 1):
        envelopes = group.envelopes(direction, product.steps, energy_price)
        assembly, added_kw = assemble(envelopes, size, method, shares_kw.sum(axis=0))
        if not power_kw:
            each_kw = alone_kw(envelopes)
        limit = limit_of(assembly, size, np.maximum(each_kw, assembly.power_kw))
        if not figures and assembly.gap is not None:
            figures = {"gap": round(assembly.gap, 9), "price_rounds": assembly.rounds}
        if (
            assembly.power_kw <= power_kw
            or group.hold(key, direction, product.steps, shares_kw + added_kw).any()
        ):
            break
        shares_kw += added_kw
        cost += float(envelopes.price_eur_per_mwh @ added_kw.sum(axis=1))
        gained_kw, power_kw = assembly.power_kw - power_kw, assembly.power_kw
        if power_kw >= size.max_kw or gained_kw < GAP * power_kw:
            break
    return power_kw, cost / float(shares_kw.sum()) if power_kw else 0.0, figures, limit
