"""Every key of a scenario file, as data. The reader, and the manual's check, follow these tables."""

import math
from dataclasses import dataclass
from enum import StrEnum

from firmflex.timeline import STEP_MINUTES


class Type(StrEnum):
    """What a key holds, in the words of a message."""

    DATE = "a date"
    TIMEZONE = "the name of a time zone"
    WHOLE = "a whole number"
    NUMBER = "a number"
    FLAG = "true or false"
    VARYING = "a number or the name of a series"
    FILE = "the path of a file"
    ROWS = "a list, or the path of a table"
    MAPPING = "a mapping of keys to values"


@dataclass(frozen=True, slots=True)
class Setting:
    """One key. With no `default` and not `required`, it may simply be left out."""

    name: str
    type: Type
    meaning: str
    default: float | str | None = None
    required: bool = False
    unit: str = ""
    least: float = -math.inf
    most: float = math.inf
    above_least: bool = False
    multiple_of: int = 1


SCENARIO_SETTINGS = (
    Setting("start", Type.DATE, "First local delivery day", required=True),
    Setting("days", Type.WHOLE, "Number of delivery days", 1, least=1, most=3660),
    Setting("timezone", Type.TIMEZONE, "Zone of the days, and of times without an offset", "Europe/Berlin"),
    Setting("seed", Type.WHOLE, "Seed of everything drawn at random", 0, least=0, most=2**63 - 1),
    Setting("day_ahead", Type.FILE, "Day-ahead prices in EUR/MWh", required=True),
    Setting("series", Type.FILE, "Named time series that other keys refer to"),
    Setting("devices", Type.ROWS, "The fleet", required=True),
    Setting("ev_sessions", Type.ROWS, "When each car is plugged in"),
    Setting(
        "recovery_lead_minutes",
        Type.WHOLE,
        "How long ahead recovery is traded, and how long a device stays frozen after a product",
        30,
        least=0,
        most=720,
        multiple_of=STEP_MINUTES,
    ),
    Setting(
        "intraday_spread_eur_per_mwh",
        Type.NUMBER,
        "How much worse than day-ahead an intraday trade is, either way",
        5.0,
        unit="EUR/MWh",
        least=0,
    ),
    Setting(
        "imbalance_spread_eur_per_mwh",
        Type.NUMBER,
        "How much worse than day-ahead imbalance is, either way",
        50.0,
        unit="EUR/MWh",
        least=0,
    ),
    Setting("joint_planning", Type.FLAG, "Whether devices plan for reserve prices as well as spot", True),
    Setting(
        "aggregator_fee",
        Type.NUMBER,
        "The aggregator's share of the gain",
        0.0,
        unit="share",
        least=0,
        most=1,
    ),
    Setting("devices_per_agent", Type.WHOLE, "How many devices an agent speaks for", least=1, most=10_000),
    Setting("agents_per_sub_aggregator", Type.WHOLE, "Device agents under each sub-aggregator", least=1),
    Setting("markets", Type.MAPPING, "The reserve markets, by product"),
)

MARKET_SETTINGS = (
    Setting("capacity_price", Type.VARYING, "The marginal price, known in advance", unit="EUR/MW/h", least=0),
    Setting("results", Type.FILE, "Published tender results, instead of capacity_price"),
    Setting(
        "activation",
        Type.VARYING,
        "Share of the awarded power that is called; below 0 only for a symmetric product",
        0.0,
        unit="share",
        least=-1,
        most=1,
    ),
    Setting(
        "expected_activation",
        Type.NUMBER,
        "Share that bidders expect to be called",
        0.05,
        unit="share",
        least=0,
        most=1,
    ),
    Setting("energy_price", Type.VARYING, "Price of activated energy, if not day-ahead", unit="EUR/MWh"),
    Setting("min_bid_kw", Type.NUMBER, "Smallest bid", 1000.0, unit="kW", least=0),
    Setting("bid_step_kw", Type.NUMBER, "Step of bid sizes", 1000.0, unit="kW", least=0, above_least=True),
    Setting(
        "hold_minutes",
        Type.WHOLE,
        "How long a managed store can hold full power",
        least=STEP_MINUTES,
        most=1440,
        multiple_of=STEP_MINUTES,
    ),
)
