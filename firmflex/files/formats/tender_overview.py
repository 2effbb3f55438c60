"""The result overviews and demands of regelleistung.net, for capacity and energy."""

import re
from datetime import date, tzinfo

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.errors import InputError, Problem, refuse
from firmflex.files import tender_table
from firmflex.files.formats.layout import Format, SeriesFile
from firmflex.files.source import Sources
from firmflex.files.steps import Series, on_steps
from firmflex.files.table import Table, read_tables
from firmflex.market.calendar import blocks
from firmflex.timeline import STEP_SECONDS, Horizon

BLOCK_HOURS, BLOCKS = 4, 6
HEADER = tender_table.HEADER
_CAPACITY_PRICES = (
    "germany_marginal_capacity_price",
    "germany_settlementcapacity_price",
    "de_settlementcapacity_price",
)
_MAIN_COLUMNS = (*_CAPACITY_PRICES, "germany_marginal_energy_price", "germany_block_demand", "total_demand")


def marginal_prices(table: Table) -> dict[str, dict[date, FloatArray]]:
    """By product and day, Germany's marginal price of each block in EUR/MW/h, or NaN where there is none."""
    if (key := tender_table.starting_with(table, *_CAPACITY_PRICES)) is None:
        cause = f"there is no column {_CAPACITY_PRICES[0].upper()} or {_CAPACITY_PRICES[1].upper()}"
        raise InputError(Problem(table.header_place, cause, "Use the capacity market's result overview"))
    table = tender_table.first_tender(table)
    products = tender_table.one_row_each(table)
    results: dict[str, dict[date, FloatArray]] = {}
    problems = []
    for row, price in enumerate(tender_table.column(table, key, products)):
        product, day = products[row], tender_table.day_of(products[row])
        if product.steps in (of_day := blocks(Horizon(day), day)):
            prices = results.setdefault(product.name, {}).setdefault(day, np.full(BLOCKS, np.nan))
            prices[of_day.index(product.steps)] = price
        else:
            cause = "the product is not a four-hour block"
            problems.append(Problem(table.place(row), cause, "Keep only products such as POS_00_04"))
    refuse(problems)
    return {product: dict(sorted(by_day.items())) for product, by_day in results.items()}


def read_marginal_prices(given: Sources) -> dict[str, dict[date, FloatArray]]:
    """The `marginal_prices` of one or more overviews. They may overlap where they agree."""
    results: dict[str, dict[date, FloatArray]] = {}
    for table in read_tables(given, HEADER, tender_table.recognises):
        for product, days in marginal_prices(table).items():
            known = results.setdefault(product, {})
            for day, prices in days.items():
                earlier = known.setdefault(day, prices)
                if (np.abs(earlier - prices) > 1e-9).any():
                    cause = f"{product} has other prices on {day} than in an earlier file"
                    raise InputError(Problem(table.name, cause, "Keep each day in only one of the files"))
                known[day] = np.fmax(earlier, prices)
    return {product: dict(sorted(days.items())) for product, days in results.items()}


def _read(table: Table, _: tzinfo) -> SeriesFile:
    """A product's name stands for its main column. Any other is named like `afrr_pos TOTAL_DEMAND_[MW]`."""
    if "offered_capacity_mw" in table.columns:
        cause = "this is a list of bids, not a series"
        raise InputError(Problem(table.name, cause, "Give the result overview of the same tender"))
    table = tender_table.first_tender(table)
    products = tender_table.one_row_each(table)
    names = list(dict.fromkeys(product.name for product in products))
    main = tender_table.starting_with(table, *_MAIN_COLUMNS)
    sources = {name: (name, main) for name in names if main}
    for key in [key for key, label in table.labels.items() if "[" in label]:
        sources |= {f"{name} {table.labels[key]}": (name, key) for name in names}

    def read(label: str) -> Series:
        name, key = sources[label]
        rows = [row for row, product in enumerate(products) if product.name == name]
        edges = (
            np.array([(products[row].steps.start, products[row].steps.stop) for row in rows]) * STEP_SECONDS
        )
        values = tender_table.column(table, key, products)[rows]
        return on_steps(table.name, label, edges[:, 0], edges[:, 1], values)

    units = {label: _unit(key) for label, (_, key) in sources.items()}
    only = names[0] if main and len(names) == 1 else None
    return SeriesFile(table.name, {label: label for label in sources}, read, units, only)


def _unit(key: str) -> str:
    return "EUR/MW/h" if re.search("_eur_mw(_h)?$", key) else "EUR/MWh" if key.endswith("mwh") else "MW"


TENDER_OVERVIEW = Format(tender_table.recognises, _read)
