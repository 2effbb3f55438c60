"""Headline figures of sites and inverters."""

from collections.abc import Mapping, Sequence

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.fittings import INVERTER, reactive_range_kvar
from firmflex.devices.kinds import Device
from firmflex.market.products import PRODUCT_KINDS
from firmflex.sites.description import site_rows


def self_consumption(devices: Sequence[Device], power_kw: FloatArray) -> float | None:
    """The share of what the sites' devices feed that stays behind their meters. None if they feed nothing."""
    sites = [power_kw[rows] for rows in site_rows(devices)]
    fed = sum(float(site_kw.clip(0).sum()) for site_kw in sites)
    return 1 - sum(float(site_kw.sum(axis=0).clip(0).sum()) for site_kw in sites) / fed if fed else None


def reactive_kvar(
    devices: Sequence[Device], power_kw: FloatArray, reserved_kw: Mapping[str, FloatArray]
) -> dict[str, FloatArray]:
    """By id and step, the reactive power that each rated inverter has either way, whatever is activated."""
    ranges = {}
    for row, device in enumerate(devices):
        if rating_kva := device.values.get(INVERTER.name):
            held = [
                (PRODUCT_KINDS[name].direction, shares_kw[row]) for name, shares_kw in reserved_kw.items()
            ]
            most_kw = power_kw[row] + sum(share_kw for way, share_kw in held if way.up)
            least_kw = power_kw[row] - sum(share_kw for way, share_kw in held if way.down)
            ranges[device.id] = reactive_range_kvar(float(rating_kva), np.maximum(most_kw, -least_kw))
    return ranges


def site_figures(
    devices: Sequence[Device], schedule_kw: FloatArray, reserved_kw: Mapping[str, FloatArray]
) -> dict[str, float]:
    """Only those that the fleet has."""
    figures: dict[str, float] = {}
    if sites := site_rows(devices):
        figures["sites"] = len(sites)
    if (share := self_consumption(devices, schedule_kw)) is not None:
        figures["self_consumption"] = round(share, 6)
    if ranges := reactive_kvar(devices, schedule_kw, reserved_kw):
        total_kvar = np.sum(list(ranges.values()), axis=0)
        figures["least_reactive_kvar"] = round(float(total_kvar.min()), 6)
        figures["most_reactive_kvar"] = round(float(total_kvar.max()), 6)
    return figures
