"""The view "Negotiation": the messages of one tender, in their order."""

from collections.abc import Iterator

from firmflex.market.minutes import Exchanged, LotMinutes
from firmflex.web.charts import Chart
from firmflex.web.dashboard.bids import block
from firmflex.web.dashboard.picture import Answer, Picture, Query
from firmflex.web.pages import number

MARKET, AGGREGATOR, MEMBERS = "market", "aggregator", "members"
MEANINGS = {
    "CallForFlexibility": "What can you firmly hold in this block?",
    "PriceRound": "What would your devices hold at these step prices?",
    "Prepare": "Make a plan from these prices.",
    "Reserve": "Hold this share.",
    "Confirm": "Your share is binding.",
    "Release": "Your share is free again.",
}
REPLIES = {
    ("CallForFlexibility", "Done"): "Nothing to offer, or a sub-aggregator that has collected its offers.",
    ("CallForFlexibility", "Offer"): "An envelope and a price.",
    ("Reserve", "Accept"): "Checked against the device's own ledger.",
    ("Reserve", "Refuse"): "The share is assembled anew from others.",
}


def answer(picture: Picture, query: Query) -> Answer:
    blocks = [block(picture, one) for one in picture.tendered]
    if not (blocks or query.product):
        return {"blocks": [], "chosen": None}
    one = picture.chosen(query)
    chosen = block(picture, one)
    return {
        "blocks": blocks,
        "chosen": chosen
        | {
            "gate": None if one.gate is None else picture.time(one.gate),
            "messages": list(_messages(one.minutes, chosen)) if one.minutes else [],
        },
    }


def charts(picture: Picture, found: Answer) -> list[Chart]:
    return []


def _message(sender: str, receiver: str, name: str, text: str, count: int = 1) -> Answer:
    return {"from": sender, "to": receiver, "message": name, "count": count, "text": text}


def _messages(minutes: LotMinutes, bid: Answer) -> Iterator[Answer]:
    yield _message(MARKET, AGGREGATOR, "Tender", "The gate closes.")
    assembled = not minutes.price_rounds
    for exchanged in minutes.bidding:
        if not assembled and exchanged.request in ("Prepare", "Reserve"):
            assembled = True
            yield _assembly(minutes)
        yield from _exchange(exchanged)
    if not assembled:
        yield _assembly(minutes)
    if bid["result"] == "no bid":
        yield _message(AGGREGATOR, MARKET, "Bids", "No bid for this block.")
        return
    offer = f"{number(bid['power_kw'])} kW at {number(bid['price_eur_per_mw_h'], 2)} EUR/MW/h."
    yield _message(AGGREGATOR, MARKET, "Bids", offer)
    if bid["awarded_kw"]:
        award = f"{number(bid['awarded_kw'])} kW won, paid {number(bid['paid_eur_per_mw_h'], 2)} EUR/MW/h."
    else:
        award = "Lost."
    yield _message(MARKET, AGGREGATOR, "Award", award)
    for exchanged in minutes.awarding:
        yield from _exchange(exchanged)


def _assembly(minutes: LotMinutes) -> Answer:
    return _message(
        AGGREGATOR, AGGREGATOR, "Price rounds", "The offers become one product.", minutes.price_rounds
    )


def _exchange(exchanged: Exchanged) -> Iterator[Answer]:
    request, times = exchanged.request, exchanged.times
    again = f" {times} rounds." if times > 1 else ""
    yield _message(AGGREGATOR, MEMBERS, request, MEANINGS.get(request, "") + again, exchanged.asked * times)
    for reply, count in sorted(exchanged.replies.items(), key=lambda reply: -reply[1]):
        yield _message(MEMBERS, AGGREGATOR, reply, REPLIES.get((request, reply), ""), count * times)
    if silent := exchanged.asked - sum(exchanged.replies.values()):
        yield _message(MEMBERS, AGGREGATOR, "No answer", "Silent until the deadline.", silent * times)
