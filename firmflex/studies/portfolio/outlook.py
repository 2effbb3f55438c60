"""What the bidder expects of day-ahead prices and of the mFRR tenders. Only `foresight` reads ahead."""

from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from firmflex.arrays import FloatArray
from firmflex.market.calendar import blocks
from firmflex.market.forecast import k_means
from firmflex.studies.portfolio.model import Portfolio, hourly

VIEWS = ("scenarios", "mean", "foresight")
PATHS = 1000
EXTREME_PROBABILITY = 0.005
REMEMBERED_DAYS = 28
CURVE_EDGES = 13


@dataclass(frozen=True, slots=True)
class Scenarios:
    """`prices` has a row for each scenario and a column for each hour that has not cleared."""

    prices: FloatArray
    probabilities: FloatArray


@dataclass(frozen=True, slots=True)
class Lot:
    """One block and direction on tender, with the price per MW and hour that the rule asks for it."""

    direction: str
    hours: range
    price: float
    chance: float


def price_scenarios(portfolio: Portfolio, view: str, hours: range) -> Scenarios:
    """For `hours`, when all earlier ones have cleared."""
    market = portfolio.market
    known = hours.start - portfolio.hour_of(market.horizon.steps.start)
    prices, ahead = hourly(market.day_ahead_eur_per_mwh), slice(known, known + len(hours))
    if view == "foresight" or not hours:
        return Scenarios(prices[None, ahead], np.ones(1))
    if market.forecast_eur_per_mwh is None:
        expected, errors = (
            np.resize(prices[known - 24 : known], len(hours)),
            prices[24:known] - prices[: known - 24],
        )
    else:
        forecast = hourly(market.forecast_eur_per_mwh)
        expected, errors = forecast[ahead], (prices - forecast)[:known]
    if view == "mean":
        return Scenarios(expected[None], np.ones(1))
    random = np.random.default_rng([portfolio.seed, known])
    paths = _error_paths(errors[-24 * REMEMBERED_DAYS :], len(hours), random)
    centres, shares = k_means(paths, portfolio.scenarios, random)
    extremes = np.quantile(paths, [EXTREME_PROBABILITY, 1 - EXTREME_PROBABILITY], axis=0)
    probabilities = np.append(shares * (1 - 2 * EXTREME_PROBABILITY), [EXTREME_PROBABILITY] * 2)
    return Scenarios(expected + np.vstack([centres, extremes]), probabilities)


def _error_paths(past: FloatArray, hours: int, random: Generator) -> FloatArray:
    """First-order autoregressive errors with the spread and memory of the past ones, and a mean of zero."""
    variance = float(past @ past) / len(past)
    memory = float(past[1:] @ past[:-1]) / len(past) / variance if variance else 0.0
    paths = random.normal(0, np.sqrt(variance), (PATHS // 2, hours))
    for hour in range(1, hours):
        paths[:, hour] = memory * paths[:, hour - 1] + np.sqrt(1 - memory**2) * paths[:, hour]
    return np.vstack([paths, -paths])


def curve_edges(prices: FloatArray) -> FloatArray:
    """The prices at which an hour's bid curve may bend. They follow the scenarios, so each is decided."""
    return np.unique(np.quantile(prices, np.linspace(0, 1, min(CURVE_EDGES, len(prices)))).round(6))


def curve_weights(edges: FloatArray, price: float) -> dict[int, float]:
    """The share of each edge's volume in the sale at a price. The curve is flat beyond its ends."""
    place = float(np.interp(price, edges, np.arange(len(edges))))
    left = int(place)
    return {left: 1.0} if place == left else {left: left + 1 - place, left + 1: place - left}


def lots(portfolio: Portfolio, day: date, last_known: date) -> list[Lot]:
    """Each lot is priced at its block's mean accepted bid on the last day whose results are out."""
    market, found = portfolio.market, []
    days = [last_known - timedelta(back) for back in range(REMEMBERED_DAYS)][::-1]
    days = [each for each in days if each >= market.horizon.first_day]
    for direction, mean in market.mean_price.items():
        marginal = market.marginal_price[direction]
        wins = [
            _by_block(portfolio, mean, eve) <= _by_block(portfolio, marginal, after)
            for eve, after in pairwise(days)
        ]
        chance = float(np.mean(wins)) if portfolio.discount_bids else 1.0
        for steps, price in zip(
            blocks(market.horizon, day), _by_block(portfolio, mean, last_known), strict=True
        ):
            hours = range(portfolio.hour_of(steps.start), portfolio.hour_of(steps.stop))
            found.append(Lot(direction, hours, float(price), chance))
    return found


def marginal_price(portfolio: Portfolio, lot: Lot) -> float:
    market = portfolio.market
    hour = lot.hours.start - portfolio.hour_of(market.horizon.steps.start)
    return float(hourly(market.marginal_price[lot.direction])[hour : hour + len(lot.hours)].mean())


def _by_block(portfolio: Portfolio, prices: FloatArray, day: date) -> FloatArray:
    horizon = portfolio.market.horizon
    return np.array([prices[horizon.columns(steps)].mean() for steps in blocks(horizon, day)])
