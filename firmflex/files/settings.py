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
    CLOCK = "a time of day on the quarter hour"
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
    words: tuple[str, ...] = ()
    """What may stand in place of a file."""


SCENARIO_FORMAT = 1
SCENARIO_SETTINGS = (
    Setting("format", Type.WHOLE, "Version of this file's format", 1, least=1, most=SCENARIO_FORMAT),
    Setting("start", Type.DATE, "First local delivery day", required=True),
    Setting("days", Type.WHOLE, "Number of delivery days", 1, least=1, most=3660),
    Setting("timezone", Type.TIMEZONE, "Zone of the days, and of times without an offset", "Europe/Berlin"),
    Setting("seed", Type.WHOLE, "Seed of everything drawn at random", 0, least=0, most=2**63 - 1),
    Setting("day_ahead", Type.FILE, "Day-ahead prices in EUR/MWh", required=True),
    Setting("intraday", Type.FILE, "Prices of continuous intraday trading in EUR/MWh"),
    Setting("intraday_auction", Type.FILE, "Prices of the intraday auctions in EUR/MWh"),
    Setting("imbalance", Type.FILE, "Imbalance prices in EUR/MWh"),
    Setting("series", Type.FILE, "Named time series that other keys refer to"),
    Setting("devices", Type.ROWS, "The fleet", required=True),
    Setting("ev_sessions", Type.ROWS, "When each car is plugged in"),
    Setting("sites", Type.ROWS, "The limits, tariffs and heat of devices behind one meter"),
    Setting("feeders", Type.ROWS, "Limits that hold for several sites together"),
    Setting("curves", Type.MAPPING, "Series that follow from another by a table, such as a COP"),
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
    Setting("planning_rounds", Type.WHOLE, "Rounds of prices in joint planning", least=4, most=1000),
    Setting(
        "aggregator_fee",
        Type.NUMBER,
        "The aggregator's share of the gain",
        0.0,
        unit="share",
        least=0,
        most=1,
    ),
    Setting("backup", Type.MAPPING, "The margin held on top of each bid, for devices that fail"),
    Setting("devices_per_agent", Type.WHOLE, "How many devices an agent speaks for", least=1, most=10_000),
    Setting("agents_per_sub_aggregator", Type.WHOLE, "Device agents under each sub-aggregator", least=1),
    Setting("markets", Type.MAPPING, "The reserve markets, by product"),
    Setting("rules", Type.MAPPING, "Limits, ticks and gate times"),
    Setting("forecasts", Type.MAPPING, "What bidders expect, apart from the outcomes"),
    Setting("balancing_groups", Type.ROWS, "The balancing group of each device"),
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
    Setting("expected_energy_price", Type.VARYING, "The energy price that bidders expect", unit="EUR/MWh"),
    Setting("marginal_energy_price", Type.VARYING, "Energy bids up to this price are called", unit="EUR/MWh"),
    Setting("energy_bids", Type.FILE, "The competing energy bids"),
    Setting("energy_demand_mw", Type.VARYING, "The power called from all energy bids", unit="MW", least=0),
    Setting("energy_bid_price", Type.VARYING, "The pool's own energy bid", unit="EUR/MWh"),
    Setting("frequency", Type.FILE, "The grid frequency in Hz, by the second"),
    Setting("setpoint", Type.FILE, "The grid operators' setpoint in MW, by the second"),
    Setting(
        "setpoint_full_mw",
        Type.NUMBER,
        "The setpoint that calls all",
        2000.0,
        unit="MW",
        least=0,
        above_least=True,
    ),
    Setting("gate", Type.CLOCK, "When bidding closes on the day before"),
    Setting("price_tick", Type.NUMBER, "Step of capacity prices", 0.01, unit="EUR/MW/h", least=1e-6),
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

# The defaults are those of `Rules`.
RULE_SETTINGS = (
    Setting("planning_time", Type.CLOCK, "When a day is planned"),
    Setting("day_ahead_gate", Type.CLOCK, "When the day-ahead auction closes"),
    Setting("day_ahead_tick_kw", Type.NUMBER, "Step of day-ahead volumes", unit="kW", least=1e-6),
    Setting("day_ahead_min_price", Type.NUMBER, "Lowest price in a bid curve", unit="EUR/MWh"),
    Setting("day_ahead_max_price", Type.NUMBER, "Highest price in a bid curve", unit="EUR/MWh"),
    Setting("energy_price_tick", Type.NUMBER, "Step of energy bid prices", unit="EUR/MWh", least=1e-6),
    Setting("ida1_gate", Type.CLOCK, "When the first intraday auction closes"),
    Setting("ida2_gate", Type.CLOCK, "When the second intraday auction closes"),
    Setting("ida3_gate", Type.CLOCK, "When the third closes, on the delivery day"),
    Setting("ida3_from", Type.CLOCK, "The first step that the third trades"),
    Setting(
        "intraday_gate_minutes", Type.WHOLE, "How long ahead continuous trading closes", least=0, most=720
    ),
    Setting("intraday_tick_kw", Type.NUMBER, "Step of intraday volumes", unit="kW", least=1e-6),
    Setting(
        "intraday_price_limit", Type.NUMBER, "Largest intraday price either way", unit="EUR/MWh", least=0
    ),
    Setting("intraday_depth_kw", Type.NUMBER, "Power at each price in the order book", unit="kW", least=1),
    Setting("intraday_level_gap", Type.NUMBER, "Distance between those prices", unit="EUR/MWh", least=0),
    Setting(
        "reserve_energy_gate_minutes", Type.WHOLE, "How long ahead energy bids are due", least=1, most=720
    ),
    Setting(
        "reserve_energy_price_limit", Type.NUMBER, "Largest energy bid either way", unit="EUR/MWh", least=0
    ),
    Setting("nominal_frequency_hz", Type.NUMBER, "The grid's frequency", unit="Hz", least=1),
    Setting("fcr_dead_band_mhz", Type.NUMBER, "Deviation up to which no FCR is owed", unit="mHz", least=0),
    Setting("fcr_full_power_mhz", Type.NUMBER, "Deviation that calls all FCR", unit="mHz", least=1),
)

BACKUP_SETTINGS = (
    Setting("largest_unit", Type.FLAG, "Whether a bid survives the loss of its largest share", False),
    Setting("failure_rate", Type.NUMBER, "Chance that a device is out", 0.0, unit="share", least=0, most=1),
    Setting(
        "reliability",
        Type.NUMBER,
        "Least chance that the margin covers all that are out",
        0.999,
        unit="share",
        least=0.5,
        most=0.999999999,
    ),
)

FORECAST_SETTINGS = (
    Setting("day_ahead", Type.FILE, "Forecast of day-ahead prices", words=("previous_day", "previous_week")),
    Setting("price_scenarios", Type.WHOLE, "Most scenarios behind a bid curve", 5, least=1, most=28),
    Setting("series", Type.MAPPING, "By series, the column with its forecast, or the size of its errors"),
    Setting("ev_sessions", Type.ROWS, "The stays that are expected"),
    Setting("departure_error_minutes", Type.NUMBER, "Standard deviation of departures", least=0, most=1440),
)

SERIES_FORECAST_SETTINGS = (
    Setting("error", Type.NUMBER, "Standard deviation in the series' unit", 0.0, least=0),
    Setting(
        "relative_error", Type.NUMBER, "Standard deviation as a share", 0.0, unit="share", least=0, most=1
    ),
)
