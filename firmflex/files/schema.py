"""The JSON Schema of a scenario file, made from the same tables that the reader follows."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from datetime import time
from typing import Any

from firmflex.devices.kinds import OWN_PLAN, DeviceType, Key
from firmflex.devices.registry import device_types
from firmflex.files.balancing_groups import GROUP_MEANINGS
from firmflex.files.choices import CHOICES, COLUMNS_MEANING, Choice
from firmflex.files.markets import settings_of
from firmflex.files.sessions import SESSION_MEANINGS
from firmflex.files.settings import (
    BACKUP_SETTINGS,
    FORECAST_SETTINGS,
    RULE_SETTINGS,
    SCENARIO_SETTINGS,
    SERIES_FORECAST_SETTINGS,
    Setting,
    Type,
)
from firmflex.files.sites import CURVE_KEYS, SITE_WORDS
from firmflex.files.sites_devices import RULE_WORDS
from firmflex.market.products import PRODUCT_KINDS
from firmflex.market.rules import Rules
from firmflex.sites.description import LIMIT_KEYS, RULE_KEYS, SITE_KEYS

SCHEMA_FILE = "scenario.schema.json"
Schema = dict[str, Any]
_TEXT: Schema = {"type": "string"}
# YAML makes a number of an id or label such as 7, which the reader keeps as text.
_NAME: Schema = {"type": ["string", "number"]}
_FLAG: Schema = {"enum": [True, False, "yes", "no", "on", "off"]}
_ID: Schema = _NAME | {"pattern": "^[^-=+@]", "description": "A name of its own"}
_NUMBER_AS_TEXT = r"^[-+−]?[.,]?[0-9]"


def schema_text() -> str:
    return json.dumps(scenario_schema(), indent=1) + "\n"


def scenario_schema() -> Schema:
    """Draft 7, which editors know best. It covers keys, types and ranges; `firmflex check` does the rest."""
    reserves = {name: kind for name, kind in PRODUCT_KINDS.items() if kind.reserve}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "FirmFlex scenario",
        **_settings(SCENARIO_SETTINGS),
        # Each list and mapping follows the definition of its own name.
        "definitions": {
            "series_file": _file(is_series=True),
            "table_file": _file(is_series=False),
            "devices": _device(),
            "ev_sessions": _session(),
            "sites": _site(),
            "feeders": _mapping({"id": _ID} | _keys(LIMIT_KEYS), ["id"]),
            "curves": {"type": "object", "additionalProperties": _curve()},
            "markets": _mapping({name: _settings(settings_of(kind)) for name, kind in reserves.items()}),
            "backup": _settings(BACKUP_SETTINGS),
            "rules": _rules(),
            "forecasts": _settings(FORECAST_SETTINGS),
            "series": {"type": "object", "additionalProperties": {"anyOf": [_TEXT, _see("errors")]}},
            "errors": _settings(SERIES_FORECAST_SETTINGS),
            "balancing_groups": _mapping(_names(GROUP_MEANINGS), GROUP_MEANINGS),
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
    description = (
        key.meaning
        if key.unit.lower() in key.meaning.lower().split() or not key.unit
        else f"{key.meaning} ({key.unit})"
    )
    if isinstance(key, Key) and isinstance(key.default, str):
        return {"description": f"{description}. By default that of {key.default}"}
    if isinstance(key.default, float) and math.isnan(key.default):
        return {"description": f"{description}. By default the day-ahead price"}
    unlimited = key.default in (None, math.inf, -math.inf)
    return {"description": description} | ({} if unlimited else {"default": key.default})


def _keys(keys: Iterable[Key]) -> Schema:
    return {key.name: _described(key) | _number(key, "number", key.varies) for key in keys}


def _names(meanings: Mapping[str, str]) -> Schema:
    return {name: _NAME | {"description": meaning} for name, meaning in meanings.items()}


def _rules() -> Schema:
    defaults = {
        name: f"{value:%H:%M}" if isinstance(value, time) else value
        for name, value in asdict(Rules()).items()
    }
    return _settings([replace(setting, default=defaults[setting.name]) for setting in RULE_SETTINGS])


def _session() -> Schema:
    keys = _names(SESSION_MEANINGS)
    share = {"type": ["number", "string"], "pattern": _NUMBER_AS_TEXT, "minimum": 0, "maximum": 1}
    return _mapping(keys | {name: keys[name] | share for name in ("soc", "target_soc")}, keys)


def _site() -> Schema:
    words = _names(SITE_WORDS)
    words["solver"] |= {"enum": ["search", "pyomo"], "default": "search"}
    return _mapping({"id": _ID} | _keys(SITE_KEYS) | words, ["id"])


def _curve() -> Schema:
    number = {"type": ["number", "string"], "pattern": _NUMBER_AS_TEXT}
    numbers = {"type": "array", "minItems": 1, "items": number}
    keys = _names(CURVE_KEYS)
    return _mapping(keys | {name: keys[name] | numbers for name in ("at", "values")}, CURVE_KEYS)


def _value(setting: Setting) -> Schema:
    match setting.type:
        case Type.NUMBER | Type.VARYING:
            return _number(setting, "number", varies=setting.type is Type.VARYING)
        case Type.WHOLE:
            multiple = {"multipleOf": setting.multiple_of} if setting.multiple_of > 1 else {}
            return _number(setting, "integer", varies=False) | multiple
        case Type.FLAG:
            return _FLAG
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
            return {"anyOf": [_TEXT, _see("table_file"), {"type": "array", "items": _see(setting.name)}]}
        case Type.MAPPING:
            return {"allOf": [_see(setting.name)]}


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
            "id": _ID,
            "type": {"enum": list(kinds), "description": "The kind of device"},
        },
        "allOf": [
            {"if": {"properties": {"type": {"const": name}}, "required": ["type"]}, "then": _device_of(kind)}
            for name, kind in kinds.items()
        ],
    }


def _device_of(kind: DeviceType) -> Schema:
    running = _keys(RULE_KEYS) | _names(RULE_WORDS)
    running["on_off"] = {"description": RULE_WORDS["on_off"], "enum": [True, False, "yes", "no", 1, 0]}
    keys = {
        "id": {},
        "type": {},
        **_keys((*kind.keys, OWN_PLAN)),
        "site": _NAME | {"description": "The site whose meter it is behind"},
        **{name: running[name] for name in kind.running_rules},
    }
    return _mapping(keys, (key.name for key in kind.keys if key.default is None))
