"""The view "Devices": a search over the fleet, and one device's schedule, reserved band and income."""

import numpy as np

from firmflex.flexibility.direction import Direction
from firmflex.market.products import PRODUCT_KINDS
from firmflex.timeline import STEP_HOURS
from firmflex.web.charts import BLACK, ORANGE, SKY, VERMILION, Chart, Layer, bar_chart
from firmflex.web.dashboard.picture import Answer, NotFound, Picture, Query, array, figure, figures
from firmflex.web.money import item_label
from firmflex.web.plots import power_chart

PAGE_ROWS = 25
CLEAR = "none"


def answer(picture: Picture, query: Query) -> Answer:
    """Devices are found by any part of their id, whatever its case."""
    ids, types, wanted = picture.outcome.device_ids, picture.outcome.device_types, query.q.strip().casefold()
    rows = [
        row for row, name in enumerate(ids) if wanted in name.casefold() and query.type in ("", types[row])
    ]
    pages = max(-(-len(rows) // PAGE_ROWS), 1)
    page = min(max(query.page, 1), pages)
    if query.id and query.id not in ids:
        raise NotFound("There is no device with this id.")
    return {
        "total": len(ids),
        "matches": len(rows),
        "page": page,
        "pages": pages,
        "devices": [_listed(picture, row) for row in rows[(page - 1) * PAGE_ROWS : page * PAGE_ROWS]],
        "chosen": _detail(picture, ids.index(query.id)) if query.id else None,
    }


def charts(picture: Picture, found: Answer) -> list[Chart]:
    if not (chosen := found["chosen"]):
        return []
    schedule_kw, low_kw, high_kw = (
        array(chosen[key]) for key in ("schedule_kw", "band_low_kw", "band_high_kw")
    )
    bands = [
        Layer("Reserved down", schedule_kw - low_kw, ORANGE),
        Layer("Reserved up", high_kw - schedule_kw, SKY),
    ]
    areas = [Layer("", low_kw, CLEAR), *(band for band in bands if (band.values > 0).any())]
    lines = [Layer("Schedule", schedule_kw, BLACK)]
    if chosen["dispatch_kw"] is not None:
        lines.insert(0, Layer("Metered", array(chosen["dispatch_kw"]), VERMILION))
    title, horizon = "Schedule and reserved band, feed-in positive", picture.outcome.horizon
    drawn = [power_chart(title, horizon, picture.steps, areas, lines)]
    if items := chosen["items_eur"]:
        drawn.append(bar_chart("Income", "EUR", {item_label(item): eur for item, eur in items.items()}))
    return drawn


def _listed(picture: Picture, row: int) -> Answer:
    outcome = picture.outcome
    cents = outcome.delivery.device_cents if outcome.delivery else {}
    reserved_kw = sum(float(held_kw[row, picture.columns].sum()) for held_kw in outcome.reserved_kw.values())
    return {
        "id": outcome.device_ids[row],
        "type": outcome.device_types[row],
        "online": None if picture.online is None else bool(picture.online[row]),
        "reserved_kw_h": figure(reserved_kw * STEP_HOURS),
        "income_eur": sum(int(amounts[row]) for amounts in cents.values()) / 100 if cents else None,
    }


def _detail(picture: Picture, row: int) -> Answer:
    outcome, columns, delivery = picture.outcome, picture.columns, picture.outcome.delivery
    schedule_kw = outcome.schedule_kw[row, columns]
    reserved_kw = {name: held_kw[row, columns] for name, held_kw in outcome.reserved_kw.items()}
    down_kw, up_kw = (
        sum(
            (held_kw for name, held_kw in reserved_kw.items() if PRODUCT_KINDS[name].direction is not other),
            np.zeros(len(picture.steps)),
        )
        for other in (Direction.POS, Direction.NEG)
    )
    cents, spot_only = (delivery.device_cents, delivery.spot_only_cents) if delivery else ({}, None)
    return _listed(picture, row) | {
        "times": picture.times(picture.steps),
        "schedule_kw": figures(schedule_kw),
        "dispatch_kw": figures(delivery.dispatch_kw[row, columns]) if delivery else None,
        "reserved_kw": {name: figures(held_kw) for name, held_kw in reserved_kw.items() if held_kw.any()},
        "band_low_kw": figures(schedule_kw - down_kw),
        "band_high_kw": figures(schedule_kw + up_kw),
        "items_eur": {
            item: int(amounts[row]) / 100 for item, amounts in sorted(cents.items()) if amounts[row]
        },
        "spot_only_eur": None if spot_only is None else int(spot_only[row]) / 100,
    }
