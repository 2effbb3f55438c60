"""What goes wrong in one run, and when."""

import math
from dataclasses import dataclass, field
from random import Random

DEVICE_CONTAINERS = ("devices-1", "devices-2", "devices-3")
# About as many as a run without faults has. Faults are tied to these, so that they fall into the exchanges.
PAYLOADS = 150


@dataclass(frozen=True)
class Setup:
    """`rivals` gives two aggregators the same devices. `tree` puts a sub-aggregator into devices-1.

    Over several `days`, the aggregators' journals forget those that are settled.
    """

    rivals: bool = False
    tree: bool = False
    joint_planning: bool = False
    backup: bool = False
    optimal: bool = False
    days: int = 1


@dataclass(frozen=True)
class Fault:
    """Begins after so many payloads. A `crash` strikes at once, the other crashes at the next commit."""

    kind: str
    container: str
    after: int
    lasts_s: float


@dataclass(frozen=True)
class Schedule:
    """One that is `mild` keeps nobody away for longer than the others wait."""

    seed: int
    setup: Setup
    mild: bool = True
    loss: float = 0.0
    repeat: float = 0.0
    delay_s: float = 0.0
    faults: tuple[Fault, ...] = ()
    skew_s: dict[str, float] = field(default_factory=dict)


CRASHES = ("crash", "crash before commit", "crash after commit")


def sellers(setup):
    """The containers of each aggregator and its market."""
    return [("aggregator", "market"), ("rival", "rival-market")][: 1 + setup.rivals]


def draw(seed):
    random = Random(seed)
    rivals, tree, planning = (random.random() < chance for chance in (0.25, 0.25, 0.1))
    backup, optimal, days = random.random() < 0.2, random.random() < 0.2, 5 if random.random() < 0.04 else 1
    setup = Setup(rivals, tree and not rivals, planning and not rivals, backup, optimal, days)
    mild = random.random() < 0.4
    containers = [*DEVICE_CONTAINERS, *(name for pair in sellers(setup) for name in pair)]
    skew_s = {name: round(random.uniform(-120, 120)) for name in containers if random.random() < 0.3}
    if not mild and random.random() < 0.1:
        skew_s[random.choice(DEVICE_CONTAINERS)] = random.choice([-5000, 880, 5000])
    faults = [_fault(random, setup, containers, mild) for _ in range(random.randint(1, 3))]
    if days > 1:
        faults.append(Fault("crash", "aggregator", random.randrange(3 * PAYLOADS, days * PAYLOADS), 1))
    return Schedule(
        seed,
        setup,
        mild,
        loss=random.choice([0, 0.02, 0.1] if mild else [0, 0, 0.1, 0.3]),
        repeat=random.choice([0, 0.1, 0.3]),
        delay_s=random.choice([0, 0.5, 3] if mild else [0, 0.5, 3, 15]),
        faults=tuple(faults),
        skew_s=skew_s,
    )


def _fault(random, setup, containers, mild):
    container, after = random.choice(containers), random.randrange(PAYLOADS * (1 + setup.rivals) * setup.days)
    kind = random.choice([*CRASHES, "partition", "broker restart"])
    lasts_s = random.choice([0, 1, 10] if mild else [1, 40, 200, 1000 * setup.days])
    if not mild and container in DEVICE_CONTAINERS and (chance := random.random()) < 0.4:
        kind, lasts_s = ("full disk", lasts_s) if chance < 0.1 else ("crash", math.inf)
    return Fault(kind, "" if kind == "broker restart" else container, after, lasts_s)
