"""Write docs/keys.md from the scenario's JSON Schema: `python docs/make_keys.py`."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from numpy import format_float_positional

from firmflex.devices.registry import device_types
from firmflex.files.schema import Schema, scenario_schema

PAGE = Path(__file__).with_name("keys.md")
OPENING = """\
<!-- Written by docs/make_keys.py from the schema. -->
# Scenario keys

Every key of a [scenario](scenario.md), as `firmflex schema` gives it to editors. A key that takes a series
takes the name of a column of the `series` file, or of a curve.
"""
OF_ANY_DEVICE = ("id", "type", "site", "schedule_kw")


def page() -> str:
    return "\n".join([OPENING, *sections(scenario_schema())])


def sections(schema: Schema) -> Iterator[str]:
    defined = schema["definitions"]
    yield section("Top level", "", schema)
    yield from devices(defined["devices"])
    yield section(
        "ev_sessions", "See [Charging sessions](scenario.md#charging-sessions).", defined["ev_sessions"]
    )
    yield shared(
        "markets", "See [Markets](scenario.md#markets).", "Products", defined["markets"]["properties"]
    )
    yield section("sites", "See [Sites](sites.md).", defined["sites"])
    yield section("feeders", "A feeder's limits hold for the sum of its sites.", defined["feeders"])
    curve = defined["curves"]["additionalProperties"]
    yield section("curves", "Under each [curve's](sites.md#curves) name:", curve)
    yield section("backup", "See [Back-up](planning.md#back-up).", defined["backup"])
    yield section("rules", "See [Markets](markets.md#rules). The defaults are Germany's.", defined["rules"])
    yield section("forecasts", "See [Forecasts](forecasts.md).", defined["forecasts"])
    yield "Under `series`, the size of a generated error is given by:\n\n" + table(defined["errors"])
    yield section("balancing_groups", "", defined["balancing_groups"])
    files = {"tables": defined["table_file"], "series": defined["series_file"]}
    yield shared("In place of a path", "See [Choices](files.md#choices).", "For", files)


def devices(device: Schema) -> Iterator[str]:
    types = {part["if"]["properties"]["type"]["const"]: part["then"] for part in device["allOf"]}
    common = only(types["battery"], OF_ANY_DEVICE)["properties"] | device["properties"]
    yield section(
        "devices", "Every device takes these keys, and those of its type.", device | {"properties": common}
    )
    kinds = device_types()
    for name, kind in kinds.items():
        own = only(types[name], [key.name for key in kind.keys])
        yield f"### {name}\n\n" + (table(own) if kind.keys else "It has only running rules.\n")
    running = {name: only(types[name], kind.running_rules) for name, kind in kinds.items()}
    yield "#" + shared("Running rules", "See [Sites](sites.md#running-rules).", "Types", running)


def only(mapping: Schema, names: Iterable[str]) -> Schema:
    return mapping | {"properties": {name: mapping["properties"][name] for name in names}}


def section(title: str, text: str, mapping: Schema) -> str:
    return "\n\n".join(filter(None, [f"## {title}", text, table(mapping)]))


def table(mapping: Schema) -> str:
    return markdown([], [cells(mapping, name) for name in mapping["properties"]])


def shared(title: str, text: str, heading: str, mappings: Mapping[str, Schema]) -> str:
    """One table for several mappings, with a column that says which of them have each key."""
    owners: dict[tuple[str, ...], list[str]] = {}
    for owner, mapping in mappings.items():
        for name in mapping["properties"]:
            owners.setdefault(cells(mapping, name), []).append(owner)
    order = list(dict.fromkeys(row[0] for row in owners))
    rows = [(*row, "all" if len(own) == len(mappings) else ", ".join(own)) for row, own in owners.items()]
    rows.sort(key=lambda row: order.index(row[0]))
    return f"## {title}\n\n{text}\n\n{markdown([heading], rows)}"


def markdown(more: list[str], rows: list[tuple[str, ...]]) -> str:
    head = ["Key", "Meaning", "Value", "Default", *more]
    return "".join(f"| {' | '.join(row)} |\n" for row in [head, ["---"] * len(head), *rows])


def cells(mapping: Schema, name: str) -> tuple[str, ...]:
    key = mapping["properties"][name]
    default = "required" if name in mapping.get("required", ()) else spelled(key.get("default", ""))
    return f"`{name}`", key["description"], value(key), default


def spelled(given: object) -> str:
    if isinstance(given, bool):
        return str(given).lower()
    return format_float_positional(given, trim="-") if isinstance(given, float) else str(given)


def value(key: Schema) -> str:
    if key.get("type") == "boolean" or True in key.get("enum", ()):
        return "true or false"
    if "enum" in key:
        return ", ".join(f"`{word}`" for word in key["enum"])
    if "allOf" in key or key.get("type") == "object":
        return "mapping"
    if "anyOf" in key:
        words = [value(part) for part in key["anyOf"] if "enum" in part]
        return ", ".join([*words, "list or file" if "table_file" in str(key) else "files"])
    kind = key["type"][0] if isinstance(key["type"], list) else key["type"]
    if kind not in ("number", "integer"):
        return "list" if kind == "array" else "text"
    limits = {"minimum": "from", "exclusiveMinimum": "above", "maximum": "up to", "multipleOf": "in steps of"}
    words = [f"{word} {spelled(key[name])}" for name, word in limits.items() if name in key]
    number = " ".join(["whole number" if kind == "integer" else "number", *words])
    return number if "pattern" in key else f"{number}, or series"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="")
