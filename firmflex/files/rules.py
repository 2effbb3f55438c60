"""Read the `rules` of a scenario."""

from datetime import time
from pathlib import Path

from firmflex.errors import Problem, refuse
from firmflex.files.document import Node
from firmflex.files.settings import RULE_SETTINGS
from firmflex.files.values import read_settings
from firmflex.market.rules import Rules
from firmflex.scenario import Scenario
from firmflex.timeline import STEP_MINUTES

_IN_ORDER = (
    ("planning_time", "day_ahead_gate"),
    ("day_ahead_gate", "ida1_gate"),
    ("ida1_gate", "ida2_gate"),
    ("ida3_gate", "ida3_from"),
    ("day_ahead_min_price", "day_ahead_max_price"),
    ("fcr_dead_band_mhz", "fcr_full_power_mhz"),
)


def read_rules(node: Node, folder: Path) -> Rules:
    problems: list[Problem] = []
    values = read_settings(node, RULE_SETTINGS, folder, problems)
    refuse(problems)
    rules = Rules(**{key: value for key, value in values.items() if value is not None})
    refuse(
        Problem(
            node.place,
            f"{first} is {getattr(rules, first)}, beyond {second}, {getattr(rules, second)}",
            "Change one of them",
        )
        for first, second in _IN_ORDER
        if getattr(rules, first) > getattr(rules, second)
    )
    return rules


def timing_problems(scenario: Scenario, place: str) -> list[Problem]:
    """Gates that the pool could not meet."""
    rules, lead = scenario.rules, scenario.recovery_lead_minutes
    problems = [
        Problem(
            place,
            f"the gate of {name} is before the day is planned",
            "Set an earlier planning_time under rules",
        )
        for name, market in scenario.markets.items()
        if market.closes < rules.planning_time
    ]
    if lead < rules.intraday_gate_minutes // STEP_MINUTES * STEP_MINUTES:
        cause = (
            f"intraday trading closes {rules.intraday_gate_minutes} minutes ahead, before recovery is traded"
        )
        problems.append(Problem(place, cause, "Raise recovery_lead_minutes"))
    if _minutes_to_midnight(rules.planning_time) <= lead:
        cause = "the first working point of a day is due before the day is planned"
        problems.append(Problem(place, cause, "Set an earlier planning_time under rules"))
    return problems


def _minutes_to_midnight(clock: time) -> int:
    return (24 - clock.hour) * 60 - clock.minute
