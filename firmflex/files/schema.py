"""The JSON Schema of a scenario file, made from the same tables that the reader follows."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

from firmflex.devices.kinds import OWN_PLAN, DeviceType, Key
from firmflex.devices.registry import device_types
from firmflex.files.balancing_groups import GROUP_COLUMNS
from firmflex.files.choices import CHOICES, COLUMNS_MEANING, Choice
from firmflex.files.devices import device_keys
from firmflex.files.sessions import SESSION_MEANINGS
from firmflex.files.settings import (
    BACKUP_SETTINGS,
    FORECAST_SETTINGS,
    MARKET_SETTINGS,
    RULE_SETTINGS,
    SCENARIO_SETTINGS,
    SERIES_FORECAST_SETTINGS,
    Setting,
    Type,
)
from firmflex.files.sites_devices import RULE_WORDS
from firmflex.market.products import PRODUCT_KINDS
from firmflex.sites.description import RULE_KEYS

SCHEMA_FILE = "scenario.schema.json"
Schema = dict[str, Any]
_TEXT: Schema = {"type": "string"}
# YAML makes a number of an id or label such as 7, which the reader keeps as text.
_NAME: Schema = {"type": ["string", "number"]}
# The lists and mappings that have a definition of their name. Any other may hold anything.
_DEFINED = ("devices", "ev_sessions", "balancing_groups", "backup", "markets", "rules", "forecasts", "series")
_NUMBER_AS_TEXT = r"^[-+−]?[.,]?[0-9]"


def schema_text() -> str:
    return json.dumps(scenario_schema(), indent=1) + "\n"


def scenario_schema() -> Schema:
    """Draft 7, which editors know best. It covers keys, types and ranges; `firmflex check` does the rest."""
    reserves = [name for name, kind in PRODUCT_KINDS.items() if kind.reserve]
    session = {name: _NAME | {"description": meaning} for name, meaning in SESSION_MEANINGS.items()}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "FirmFlex scenario",
        **_settings(SCENARIO_SETTINGS),
        "definitions": {
            "series_file": _file(is_series=True),
            "table_file": _file(is_series=False),
            "devices": _device(),
            "ev_sessions": _mapping(session, SESSION_MEANINGS),
            "markets": _mapping({name: _see("market") for name in reserves}),
            "market": _settings(MARKET_SETTINGS),
            "backup": _settings(BACKUP_SETTINGS),
            "rules": _settings(RULE_SETTINGS),
            "forecasts": _settings(FORECAST_SETTINGS),
            "series": {"type": "object", "additionalProperties": {"anyOf": [_TEXT, _see("errors")]}},
            "errors": _settings(SERIES_FORECAST_SETTINGS),
            "balancing_groups": _mapping(dict.fromkeys(GROUP_COLUMNS, _NAME), GROUP_COLUMNS),
        },
    }


def _see(definition: str) -> Schema:
    return {"$ref": f"#/definitions/{definition}"}


def _mapping(properties: Schema, required: Iterable[str] = ()) -> Schema:
    closed = {"type": "object", "properties": properties, "additionalProperties": False}
    return closed | ({"required": names} if (names := list(required)) else {})


def _settings(settings: Sequence[Setting]) -> Schema:
    properties = {setting.name: _described(setting) | _value(setting) for setting in settings}
    required = (setting.name for setting in settings if setting.required)
    return _mapping(properties, required) | {"patternProperties": {"^x[-_]": {}}}


def _described(key: Setting | Key) -> Schema:
    description = f"{key.meaning} ({key.unit})" if key.unit else key.meaning
    if isinstance(key, Key) and isinstance(key.default, str):
        return {"description": f"{description}. By default that of {key.default}"}
    return {"description": description} | (
        {} if key.default in (None, math.inf) else {"default": key.default}
    )


def _value(setting: Setting) -> Schema:
    match setting.type:
        case Type.NUMBER | Type.VARYING:
            return _number(setting, "number", varies=setting.type is Type.VARYING)
        case Type.WHOLE:
            multiple = {"multipleOf": setting.multiple_of} if setting.multiple_of > 1 else {}
            return _number(setting, "integer", varies=False) | multiple
        case Type.FLAG:
            return {"enum": [True, False, "yes", "no", "on", "off"]}
        case Type.DATE | Type.TIMEZONE:
            return _TEXT
        case Type.CLOCK:
            # An older YAML parser makes a number of 12:00.
            return _NAME
        case Type.FILE:
            one = [_TEXT, _see("series_file")]
            words = [{"enum": list(setting.words)}] if setting.words else []
            return {"anyOf": [*words, *one, {"type": "array", "minItems": 1, "items": {"anyOf": one}}]}
        case Type.ROWS:
            row = _see(setting.name) if setting.name in _DEFINED else {"type": "object"}
            return {"anyOf": [_TEXT, _see("table_file"), {"type": "array", "items": row}]}
        case _:
            return {"allOf": [_see(setting.name)]} if setting.name in _DEFINED else {}


def _number(key: Setting | Key, kind: str, varies: bool) -> Schema:
    """Text is a series' name where the key varies, and otherwise a number with its unit, such as `50 %`."""
    limits = {"exclusiveMinimum" if key.above_least else "minimum": key.least, "maximum": key.most}
    text = {} if varies else {"pattern": _NUMBER_AS_TEXT}
    return {
        "type": [kind, "string"],
        **text,
        **{n: limit for n, limit in limits.items() if math.isfinite(limit)},
    }


def _file(is_series: bool) -> Schema:
    paths = {"anyOf": [_TEXT, {"type": "array", "minItems": 1, "items": _TEXT}]}
    properties = {
        "file": (paths if is_series else _TEXT) | {"description": "Path, relative to the scenario"},
        **({"files": paths | {"description": "Several paths that make one series"}} if is_series else {}),
        **{choice.name: _choice(choice) for choice in CHOICES if is_series or not choice.series_only},
        "columns": {"type": "object", "additionalProperties": _NAME, "description": COLUMNS_MEANING},
    }
    return _mapping(properties) | {"oneOf": [{"required": ["file"]}, {"required": ["files"]}]}


def _choice(choice: Choice) -> Schema:
    options = {"type": "boolean"} if "true" in choice.options else {"enum": list(choice.options)}
    return {"description": choice.meaning} | (options if choice.options else _NAME)


def _device() -> Schema:
    kinds = device_types()
    return {
        "type": "object",
        "required": ["id", "type"],
        "properties": {
            "id": _NAME | {"pattern": "^[^-=+@]", "description": "A name of its own"},
            "type": {"enum": list(kinds), "description": "The kind of device"},
        },
        "allOf": [
            {"if": {"properties": {"type": {"const": name}}, "required": ["type"]}, "then": _device_of(kind)}
            for name, kind in kinds.items()
        ],
    }


def _device_of(kind: DeviceType) -> Schema:
    keys = {key.name: _described(key) | _number(key, "number", key.varies) for key in (*kind.keys, OWN_PLAN)}
    keys |= {
        key.name: _described(key) | _number(key, "number", False)
        for key in RULE_KEYS
        if key.name in kind.running_rules
    }
    keys |= {name: {"description": text} for name, text in RULE_WORDS.items() if name in kind.running_rules}
    keys["site"] = _NAME | {"description": "The site whose meter it is behind"}
    of_types = {key.name for other in device_types().values() for key in other.keys}
    of_any: Schema = {name: {} for name in device_keys() if name not in of_types}
    return _mapping(of_any | keys, (key.name for key in kind.keys if key.default is None))
