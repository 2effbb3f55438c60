"""docs/protocol.md says what the code does."""

import re
from pathlib import Path

import pytest
from msgspec import inspect

from firmflex.flexibility.envelope import AMPLE_ROOM, MOST_EUR_PER_MWH, MOST_KW
from firmflex.market.products import PRODUCT_KINDS
from firmflex.protocols import codec, limits, plausible
from firmflex.protocols import messages as m
from firmflex.protocols.market import DESKS
from firmflex.protocols.pool import MOST_DEVICES_OF_AN_AGENT

PAGE = Path(__file__).parents[2] / "docs/protocol.md"
PLAIN = {"Str": "str", "Int": "int", "Float": "float", "Bool": "bool", "None": "nil", "Enum": "str"}


def spelled(kind, found):
    """A type as the page writes it. Each structure that it meets goes into `found`, with its fields."""
    match kind:
        case inspect.StructType() | inspect.DataclassType():
            if (name := kind.cls.__name__) not in found:
                found[name] = fields = {}
                for field in kind.fields:
                    fields[field.encode_name + "?" * (not field.required)] = spelled(field.type, found)
            return name
        case inspect.UnionType():
            names = [spelled(one, found) for one in kind.types]
            return "body" if len(names) > 2 else " or ".join(names)
        case inspect.TupleType():
            return f"[{', '.join(spelled(one, found) for one in kind.item_types)}]"
        case inspect.CollectionType():
            return f"[{spelled(kind.item_type, found)}]"
        case inspect.DictType():
            return f"{{{spelled(kind.value_type, found)}}}"
        case inspect.CustomType():
            return "steps" if kind.cls is range else "array"
    return PLAIN[type(kind).__name__.removesuffix("Type")]


def declared():
    spelled(inspect.type_info(m.Message), found := {})
    return found


def rows(header):
    """The rows of all tables that start with this header."""
    tables = re.findall(
        rf"(?m)^\| {re.escape(header)}.*\n.*\n((?:\|.*\n)+)", PAGE.read_text(encoding="utf-8")
    )
    lines = "".join(tables).replace("`", "").splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def test_every_message_and_field_stands_there_with_its_type_and_meaning():
    written = {}
    for name, field, kind, meaning in rows("Name | Field"):
        assert meaning
        if name:
            written[name] = fields = {}
        if field:
            fields[field] = kind
    assert written == declared()


def test_every_message_has_its_place_in_an_exchange_and_each_request_its_lane():
    exchanges = rows("From | To")
    named = {word for row in exchanges for cell in row[2:4] for word in re.findall(r"\b[A-Z]\w+", cell)}
    assert named | {"Failure"} == {body.__name__ for body in m.AnyBody.__args__}
    for *_, requests, _, lane in exchanges:
        assert {getattr(m, name).lane for name in re.findall(r"\b[A-Z]\w+", requests)} == {lane}
    assert [body for body in m.AnyBody.__args__ if not body.timed] == [m.Join, m.Leave]


def test_products_and_markets_are_listed():
    listed = {name: way for names, way, _ in rows("Product | Direction") for name in names.split(", ")}
    assert listed == {name: kind.direction for name, kind in PRODUCT_KINDS.items()}
    assert all(f"`{name}`" in PAGE.read_text(encoding="utf-8") for name in DESKS)


@pytest.mark.parametrize(
    ("words", "limit"),
    {
        "Bytes in a payload": limits.MAX_PAYLOAD_BYTES,
        "Messages in a payload": limits.MOST_MESSAGES,
        "Values in a payload": limits.MOST_VALUES,
        "Items in a list": limits.MOST_ITEMS,
        "Nesting": limits.MOST_DEPTH,
        "Bytes in a string": limits.MOST_STRING_BYTES,
        "Characters in": limits.MOST_NAME_CHARACTERS,
        "Axes": limits.MOST_AXES,
        "Values in a packed": limits.MOST_ARRAY_VALUES,
        "Steps in": limits.MOST_STEPS,
        "Devices of": MOST_DEVICES_OF_AN_AGENT,
        "Messages a second": limits.Rate().messages_per_s,
        "Bytes a second": limits.Rate().bytes_per_s,
        "Share of the receiver": limits.Rate().busy_share,
        "Seconds of these": limits.Rate().burst_s,
        "kW of one device": MOST_KW,
        "kW of a sub-aggregator": plausible.MOST_POOL_KW,
        "Price of an offer": MOST_EUR_PER_MWH,
        "Weight or room": AMPLE_ROOM,
        "Money": plausible.MOST_MONEY,
        "Price in a request": plausible.MOST_PRICE,
    }.items(),
)
def test_limit_is_the_one_in_force(words, limit):
    (stated,) = (most for what, most, *_ in rows("Limit | Most") if what.startswith(words))
    assert float(stated.replace(",", "")) == limit


def test_sample_payload_is_what_we_would_send():
    (block,) = re.findall(r"```hex\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    payload = bytes.fromhex(re.sub(r"#.*", "", block))
    (message,) = codec.decode(payload)
    assert message.body.power_kw.tolist() == [[-2.0, -2.0, 0.0, 0.0, 1.5]]
    assert list(codec.encode([message], 1000)) == [payload]
