"""Stand-ins for a forecast: the outcome with a seeded error of a stated size."""

import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from firmflex.arrays import FloatArray
from firmflex.devices.kinds import Device, Session
from firmflex.timeline import STEP_MINUTES

# A weather forecast is wrong for hours at a time: its errors fade over this many steps.
ERROR_MEMORY_STEPS = 16


def _random(seed: int, name: str) -> np.random.Generator:
    """A stream for each name, so that adding one series or car changes no other."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def with_errors(values: FloatArray, name: str, seed: int, error: float, relative_error: float) -> FloatArray:
    """The errors are standard deviations. A series that is never negative stays so."""
    kept, noise = np.exp(-1 / ERROR_MEMORY_STEPS), _random(seed, name).normal(size=(len(values), 2))
    for step in range(1, len(noise)):
        noise[step] = kept * noise[step - 1] + np.sqrt(1 - kept**2) * noise[step]
    forecast: FloatArray = values * np.exp(relative_error * noise[:, 0] - relative_error**2 / 2)
    forecast += error * noise[:, 1]
    return forecast.clip(min=0) if values.min() >= 0 else forecast


def with_other_departures(
    devices: Sequence[Device], error_minutes: float, seed: int
) -> dict[str, tuple[Session, ...]]:
    """Each car's stays, ending earlier or later by a normal error, but never after its next arrival."""
    sessions = {}
    for device in (device for device in devices if device.sessions):
        shifts = _random(seed, device.id).normal(0, error_minutes / STEP_MINUTES, len(device.sessions))
        latest = [*(stay.steps.start for stay in device.sessions[1:]), np.inf]
        sessions[device.id] = tuple(
            replace(
                stay,
                steps=range(
                    stay.steps.start, int(min(max(stay.steps.stop + round(shift), stay.steps.start + 1), end))
                ),
            )
            if stay.steps
            else stay
            for stay, shift, end in zip(device.sessions, shifts, latest, strict=True)
        )
    return sessions
