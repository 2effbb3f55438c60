"""The models by name, and which of them each type of device uses."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from firmflex.devices.registry import device_types
from firmflex.errors import InputError, Problem
from firmflex.flexibility.models.dfo import DFO
from firmflex.flexibility.models.firm import FIRM
from firmflex.flexibility.models.flexoffer import FLEXOFFER
from firmflex.flexibility.models.interface import Model, Scheduled, Subject
from firmflex.flexibility.models.opentumflex import OPENTUMFLEX
from firmflex.flexibility.models.plans import Plans
from firmflex.flexibility.models.power_node import POWER_NODE

MODELS = {model.name: model for model in (FIRM, OPENTUMFLEX, POWER_NODE, FLEXOFFER, DFO)}


@dataclass(frozen=True, slots=True)
class Choice:
    """The model of each named device type, and that of all others."""

    default: str = FIRM.name
    by_type: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def parse(cls, text: str) -> "Choice":
        """From a model's name, or a list such as `heat_pump=dfo,ev=dfo,opentumflex`."""
        chosen: dict[str | None, str] = {}
        for part in text.split(","):
            before, equals, name = (word.strip() for word in part.rpartition("="))
            kind = before if equals else None
            if name not in MODELS:
                raise _bad(f"{name!r} is unknown", f"Choose from {', '.join(MODELS)}")
            if kind is not None and kind not in device_types():
                raise _bad(f"{kind!r} is not a device type", f"Choose from {', '.join(device_types())}")
            if kind is not None and not MODELS[name].covers(kind):
                others = ", ".join(model.name for model in MODELS.values() if model.covers(kind))
                raise _bad(f"{name} does not describe the type {kind}", f"Choose from {others}")
            if chosen.setdefault(kind, name) != name:
                cause = f"both {chosen[kind]} and {name} are given for {kind or 'the remaining types'}"
                raise _bad(cause, "Give each type one model, as in heat_pump=dfo,ev=dfo,opentumflex")
        return cls(chosen.get(None, FIRM.name), {kind: name for kind, name in chosen.items() if kind})

    def __str__(self) -> str:
        return ",".join([*(f"{kind}={name}" for kind, name in self.by_type.items()), self.default])

    def of(self, device_type: str) -> Model:
        return MODELS[self.by_type.get(device_type, self.default)]

    def firm(self, types: Iterable[str]) -> bool:
        return all(self.of(kind).firm for kind in set(types))

    def figures(self, types: Iterable[str]) -> dict[str, str | bool]:
        """What a summary says of the choice, for a fleet with these types."""
        return {"model": str(self), "firm": self.firm(types)}

    def warnings(self, types: Collection[str]) -> list[str]:
        published = ", ".join(sorted({self.of(kind).name for kind in set(types) if not self.of(kind).firm}))
        caution = f"These results are not firm: offers by {published} may break a device's limits"
        return [caution, *self.left_out(types)] if published else []

    def left_out(self, types: Iterable[str]) -> list[str]:
        """A warning for each model that is given flexible devices which it does not describe."""
        kinds: dict[str, list[str]] = {}
        for kind in sorted(set(types) - {"load"}):
            if not self.of(kind).covers(kind):
                kinds.setdefault(self.of(kind).name, []).append(kind)
        return [
            f"{name} does not describe, and so has no offers of: {', '.join(kinds[name])}" for name in kinds
        ]


def _bad(cause: str, remedy: str) -> InputError:
    return InputError(Problem("model", cause, remedy))


def plans_by_row(choice: Choice, subject: Subject) -> list[Plans]:
    """Each of the subject's devices described by its model. One that its model leaves out has no plans."""
    found = [Plans.of([])] * len(subject.rows)
    for model, indices in members(choice, subject.devices):
        rows, devices = [subject.rows[i] for i in indices], [subject.devices[i] for i in indices]
        part = replace(subject, rows=rows, devices=devices)
        for index, plans in zip(indices, model.plans(part), strict=True):
            found[index] = plans
    return found


def members(choice: Choice, devices: Sequence[Scheduled]) -> Iterator[tuple[Model, list[int]]]:
    """Each model in use, with the places of the devices that it describes."""
    for model in MODELS.values():
        types = (device.device.type for device in devices)
        if found := [i for i, kind in enumerate(types) if choice.of(kind) is model and model.covers(kind)]:
            yield model, found
