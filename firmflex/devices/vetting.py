"""What the planner takes for granted of a device type, checked for those of other packages."""

import re
from collections.abc import Iterator
from dataclasses import fields

import numpy as np

from firmflex.arrays import BoolArray
from firmflex.devices.kinds import OWN_PLAN, DeviceType, Key, Rule
from firmflex.devices.rules import RunningRules
from firmflex.devices.stores import Stores

# The readers bring each label into this form before they look it up.
_NAME = re.compile("[a-z][a-z0-9]*(_[a-z0-9]+)*")
_OF_ANY_DEVICE = ("id", "type", "site", OWN_PLAN.name, *(field.name for field in fields(RunningRules)))


def declaration_fault(name: str, kind: object) -> str | None:
    if not isinstance(kind, DeviceType):
        return f"it is a {type(kind).__name__}, not a DeviceType"
    if kind.name != name:
        return f"its DeviceType is named {kind.name!r}, unlike its entry point"
    for field, part in (("keys", Key), ("rules", Rule)):
        given = getattr(kind, field)
        if not isinstance(given, tuple | list) or not all(isinstance(one, part) for one in given):
            return f"its {field} are not a tuple of {part.__name__}"
    names = [key.name for key in kind.keys]
    if odd := [text for text in (name, *names) if not _NAME.fullmatch(text)]:
        return f"the name {odd[0]!r} is not in lower-case letters and digits with _ between words"
    for index, key in enumerate(kind.keys):
        if key.name in (*_OF_ANY_DEVICE, *names[:index]):
            return f"the name of its key {key.name} is taken"
        if isinstance(key.default, str) and key.default not in names[:index]:
            return f"the default of its key {key.name} is neither a number nor an earlier key"
    return None


def physics_faults(stores: Stores) -> Iterator[tuple[str, BoolArray]]:
    """Each way in which a store can be none, with the devices and steps where it is so."""
    yield "initial_kwh is not finite", ~np.isfinite(stores.initial_kwh)[:, None]
    for layer in ("min_kw", "max_kw", "inflow_kwh"):
        yield f"{layer} is not finite", ~np.isfinite(getattr(stores, layer))
    for layer in ("per_kw_drawn", "per_kw_fed", "feed_cost_eur_per_mwh"):
        values = getattr(stores, layer)
        yield f"{layer} is negative or not finite", ~(np.isfinite(values) & (values >= 0))
    yield "min_kw is above max_kw", stores.min_kw > stores.max_kw
    yield "keep is not from 0 to 1", ~((stores.keep >= 0) & (stores.keep <= 1))
    yield "low_kwh or high_kwh is no limit", ~((stores.low_kwh < np.inf) & (stores.high_kwh > -np.inf))
    both_ways = (stores.min_kw < 0) & (stores.max_kw > 0)
    yield "per_kw_drawn is above per_kw_fed", both_ways & (stores.per_kw_drawn > stores.per_kw_fed)
