"""Faulty plug-ins. The guide's test installs a sound one with pip."""

import re
import sys

import pytest

from firmflex import InputError
from firmflex.devices.fleet import build_fleet
from firmflex.devices.kinds import Device
from firmflex.devices.registry import BUILT_IN, device_types
from firmflex.devices.vetting import declaration_fault, physics_faults
from tests.fleets import random_scenario

OPENING = "from firmflex.plugins import *\n"


def declared(name="pump", keys="", fill="None"):
    return f"{OPENING}TYPE = DeviceType({name!r}, ({keys}), lambda settings, stores: {fill})"


@pytest.fixture
def install(tmp_path, monkeypatch):
    def add(code, name="pump", package="first_pump"):
        (tmp_path / f"{package}.py").write_text(code)
        (about := tmp_path / f"{package}-1.dist-info").mkdir()
        (about / "METADATA").write_text(f"Name: {package}\nVersion: 1\n")
        (about / "entry_points.txt").write_text(f"[firmflex.device_types]\n{name} = {package}:TYPE\n")
        monkeypatch.syspath_prepend(tmp_path)
        device_types.cache_clear()

    yield add
    device_types.cache_clear()
    sys.modules.pop("first_pump", None)


@pytest.mark.parametrize(
    ("code", "name", "words"),
    [
        ("import not_there", "pump", "ModuleNotFoundError: No module named 'not_there'"),
        ("def (", "pump", "SyntaxError"),
        (OPENING, "pump", "has no attribute 'TYPE'"),
        ("TYPE = {}", "pump", "it is a dict, not a DeviceType"),
        (declared("battery"), "battery", "FirmFlex has one of that name already"),
        (declared("battery"), "pump", "is named 'battery', unlike its entry point"),
        (declared(keys="Key('kw', '', '')"), "pump", "its keys are not a tuple of Key"),
        (declared(keys="Key('Power', '', ''),"), "pump", "'Power' is not in lower-case"),
        (declared(keys="Key('site', '', ''),"), "pump", "its key site is taken"),
        (declared(keys="Key('a', '', '', 'b'),"), "pump", "neither a number nor an earlier key"),
    ],
)
def test_faulty_plug_in_is_refused_with_its_package(install, code, name, words):
    install(code, name)
    with pytest.raises(InputError, match=f"{re.escape(words)}.*uninstall the package first_pump"):
        device_types()


def test_two_packages_cannot_share_a_name(install):
    install(declared())
    assert list(device_types()) == [*BUILT_IN, "pump"]
    install(declared(), package="second_pump")
    with pytest.raises(InputError, match=r"first_pump has one of that name already.*second_pump"):
        device_types()


@pytest.mark.parametrize(
    ("layers", "words"),
    [
        ({"min_kw": "5"}, "min_kw is above max_kw"),
        ({"inflow_kwh": "nan"}, "inflow_kwh is not finite"),
        ({"initial_kwh": "inf"}, "initial_kwh is not finite"),
        ({"per_kw_fed": "-1"}, "per_kw_fed is negative"),
        ({"keep": "1.1"}, "keep is not from 0 to 1"),
        ({"low_kwh": "nan"}, "low_kwh or high_kwh"),
        ({"min_kw": "-1", "max_kw": "1", "per_kw_drawn": "1"}, "per_kw_drawn is above per_kw_fed"),
    ],
)
def test_physics_that_are_no_store_are_refused(install, layers, words):
    horizon = random_scenario(0).horizon
    install(declared(fill=f"[getattr(stores, n).fill(float(v)) for n, v in {layers}.items()]"))
    with pytest.raises(InputError, match=f"device 'a': .*{words}"):
        build_fleet([Device("a", "pump", {})], {}, horizon)


def test_built_in_types_keep_the_rules_for_plug_ins():
    assert not any(declaration_fault(name, kind) for name, kind in BUILT_IN.items())
    scenario = random_scenario(1)
    stores = build_fleet(scenario.devices, scenario.series, scenario.horizon).stores
    assert [cause for cause, marked in physics_faults(stores) if marked.any()] == []
