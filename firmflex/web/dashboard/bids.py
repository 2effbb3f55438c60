"""The view "Bids": the day's blocks, and for one of them who covers each step and what limits it."""

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.market.minutes import Limit, Reason
from firmflex.web.charts import BLACK, VERMILION, Chart, Layer, Mark
from firmflex.web.dashboard.picture import Answer, Picture, Query, Tendered, array, figure, figures, runs
from firmflex.web.pages import number
from firmflex.web.plots import power_chart

MOST_HOLDERS = 10


def answer(picture: Picture, query: Query) -> Answer:
    chosen = picture.chosen(query) if picture.tendered or query.product else None
    return {
        "blocks": [block(picture, one) for one in picture.tendered],
        "chosen": None if chosen is None else block(picture, chosen) | _detail(picture, chosen),
    }


def block(picture: Picture, one: Tendered) -> Answer:
    """A live bid has no result between its gate and its award."""
    named, bid = picture.named(one.product), one.bid
    if bid is None or not bid.power_kw:
        return named | {"result": "no bid"}
    awarded_kw = figure(bid.awarded_kw)
    result = "won" if bid.awarded_kw >= bid.power_kw else "partly won" if awarded_kw else "lost"
    return named | {
        "result": "open" if awarded_kw is None else result,
        "power_kw": figure(bid.power_kw),
        "price_eur_per_mw_h": figure(bid.price),
        "awarded_kw": awarded_kw,
        "paid_eur_per_mw_h": figure(bid.price_paid) if awarded_kw else None,
        "managed": bid.managed,
    }


def charts(picture: Picture, found: Answer) -> list[Chart]:
    if not (chosen := found["chosen"]):
        return []
    first, limit = picture.steps.start + chosen["step"], chosen["limit"]
    steps, horizon = range(first, first + len(chosen["times"])), picture.outcome.horizon
    drawn = []
    if cover := chosen["cover_kw"]:
        areas = [
            Layer(one.label, array(cover[one.type]), one.colour)
            for one in picture.groups
            if one.type in cover
        ]
        awarded = Layer("Awarded", np.full(len(steps), chosen.get("awarded_kw"), dtype=float), BLACK)
        drawn.append(power_chart("Who covers each step", horizon, steps, areas, [awarded]))
    if limit:
        lines = [
            Layer("Most in this step alone", array(limit["alone_kw"]), VERMILION),
            Layer("Bid", np.full(len(steps), chosen.get("power_kw", 0.0)), BLACK),
        ]
        mark = Mark("Limiting", runs(limit["columns"])) if 0 < len(limit["columns"]) < len(steps) else None
        drawn.append(power_chart("What each step could hold", horizon, steps, lines=lines, mark=mark))
    return drawn


def _detail(picture: Picture, one: Tendered) -> Answer:
    outcome, steps = picture.outcome, one.product.steps
    shares_kw: FloatArray = np.zeros((len(outcome.device_ids), len(steps)))
    if one.product.name in outcome.reserved_kw:
        shares_kw = outcome.reserved_kw[one.product.name][:, outcome.horizon.columns(steps)]
    cover_kw = {group.type: group.sum(shares_kw) for group in picture.groups}
    mean_kw = shares_kw.mean(axis=1)
    limit = one.minutes.limit if one.minutes else outcome.limit
    return {
        "times": picture.times(steps),
        "cover_kw": {name: figures(power_kw) for name, power_kw in cover_kw.items() if power_kw.any()},
        "holder_count": int(np.count_nonzero(mean_kw)),
        "holders": [
            {
                "id": outcome.device_ids[row],
                "type": outcome.device_types[row],
                "mean_kw": figure(mean_kw[row]),
                "share_kw": figures(shares_kw[row]),
            }
            for row in np.argsort(-mean_kw, kind="stable")[:MOST_HOLDERS].tolist()
            if mean_kw[row] > 0
        ],
        "limit": None if limit is None or len(limit.alone_kw) != len(steps) else _limit(picture, one, limit),
    }


def _limit(picture: Picture, one: Tendered, limit: Limit) -> Answer:
    steps = one.product.steps
    columns = [column for column in limit.columns if column in range(len(steps))]
    whole = len(columns) in (0, len(steps))
    when = "the whole block" if whole else picture.spans(steps[column] for column in columns)
    most, wanted = (_kw(power_kw) for power_kw in (limit.most_kw, limit.next_kw))
    text = {
        Reason.SIZE: "No step limits it: this is the largest size that was wanted.",
        Reason.POWER: f"Power limits it in {when}. Even with no other step to serve, the devices "
        f"can hold only {_kw(min(limit.alone_kw))} then.",
        Reason.ENERGY: f"Energy limits it in {when}. Each step alone could hold more, but the "
        f"devices' stores run full or empty, so that these steps together can hold at most {most}.",
        Reason.PLANS: f"The devices' fixed plans limit it in {when}, where they add up to {most}.",
    }[limit.reason]
    if limit.reason is Reason.ENERGY and min(limit.alone_kw) < 0.95 * max(limit.alone_kw):
        text += f" The tightest step is {picture.spans([steps[int(np.argmin(limit.alone_kw))]])}."
    # Where any size is allowed, the next one says nothing.
    if limit.reason is not Reason.SIZE and limit.next_kw > 1.01 * limit.power_kw + 0.01:
        text += f" The {'next' if limit.power_kw else 'smallest'} size of bid is {wanted}."
    if (bid_kw := one.bid.power_kw if one.bid else 0.0) < 0.99 * limit.power_kw:
        text += (
            f" Of the {_kw(limit.power_kw)} assembled, {_kw(bid_kw)} was bid."
            " The rest is back-up, was refused, or does not fill a whole size."
        )
    return {
        "reason": limit.reason.value,
        "text": text,
        "columns": columns,
        "most_kw": figure(limit.most_kw),
        "next_kw": figure(limit.next_kw),
        "alone_kw": figures(array(limit.alone_kw)),
    }


def _kw(power_kw: float) -> str:
    return f"{number(power_kw, 0 if power_kw >= 100 else 1)}\N{NO-BREAK SPACE}kW"
