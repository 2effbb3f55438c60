"""Devices that run one of several whole plans, which their site lists and chooses from."""

from firmflex.devices.kinds import DeviceType, Key
from firmflex.devices.rules import BLACK_BOX_RULES, JOB_RULES

JOB = DeviceType(
    name="job",
    keys=(
        Key("power_kw", "kW", "Power drawn while it runs", varies=False),
        Key("minutes", "minutes", "Length of the run", above_least=True, most=1e7, varies=False),
        Key("gap_minutes", "minutes", "Least pause after the jobs before it", 0, most=1e7, varies=False),
        Key("waiting_loss_per_hour", "share", "Extra power for each hour of waiting", 0, varies=False),
    ),
    fill=lambda settings, stores: None,
    running_rules=JOB_RULES,
    needs_site=True,
)
BLACK_BOX = DeviceType(
    name="black_box",
    keys=(),
    fill=lambda settings, stores: None,
    running_rules=BLACK_BOX_RULES,
    needs_site=True,
)
