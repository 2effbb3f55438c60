"""A scenario to start from: its tables, a YAML file that explains each key, and the schema for editors."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from textwrap import indent
from typing import Any

import yaml

from firmflex.errors import InputError, Problem, refuse
from firmflex.files.scenario_writer import SCENARIO_FILE, scenario_files
from firmflex.files.schema import SCHEMA_FILE, schema_text
from firmflex.files.settings import MARKET_SETTINGS, SCENARIO_SETTINGS, Setting
from firmflex.scenario import Scenario

_OPENING = f"""\
# yaml-language-server: $schema={SCHEMA_FILE}
#
# A starter scenario. Its fleet, prices and weather are made up: replace them with your own.
#   firmflex check {SCENARIO_FILE}               shows what is understood
#   firmflex run {SCENARIO_FILE} --out results   plays it
#
# Paths are relative to this file. A publisher's export can be named as it is, or with choices:
#   day_ahead: {{files: [april.csv, may.csv], zone: AT, fill: previous}}
"""


def write_starter(scenario: Scenario, folder: Path, overwrite: bool = False) -> list[str]:
    """Returns the names of the files. Unless told to `overwrite`, it writes none if any of them exists."""
    files = scenario_files(scenario)
    files |= {SCENARIO_FILE: _commented(yaml.safe_load(files[SCENARIO_FILE])), SCHEMA_FILE: schema_text()}
    try:
        refuse(
            Problem(
                str(folder / name), "the file exists", "Choose another folder, or replace it with --force"
            )
            for name in files
            if not overwrite and (folder / name).exists()
        )
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        cause = f"the scenario cannot be written here ({error.strerror})"
        raise InputError(Problem(str(folder), cause, "Choose another folder")) from None
    return sorted(files)


def _commented(given: Mapping[str, Any]) -> str:
    parts = [_OPENING, *_explained([s for s in SCENARIO_SETTINGS if s.name != "markets"], given)]
    markets = ["# The reserve markets, by product. The first explains the keys of all.\nmarkets:\n"]
    for number, (product, keys) in enumerate(given["markets"].items()):
        text = _dumped(keys) if number else "".join(_explained(MARKET_SETTINGS, keys))
        markets.append(f"  {product}:\n{indent(text, '    ')}")
    return "\n".join([*parts, "".join(markets)])


def _explained(settings: Sequence[Setting], given: Mapping[str, Any]) -> Iterator[str]:
    """Each key under its meaning. One that is not in use is commented out."""
    for setting in settings:
        unit = {"": "", "share": " (1 is 100 %)"}.get(setting.unit, f" ({setting.unit})")
        meaning = f"# {setting.meaning}{unit}.\n"
        if setting.name in given:
            yield meaning + _dumped({setting.name: given[setting.name]})
        elif setting.default is None:
            yield f"{meaning}# {setting.name}: <{setting.type}>\n"
        else:
            yield f"{meaning}# {_dumped({setting.name: setting.default})}"


def _dumped(keys: Mapping[str, Any]) -> str:
    return yaml.safe_dump(dict(keys), sort_keys=False)
