"""Read which balancing group each device belongs to."""

from collections.abc import Collection

from firmflex.errors import Problem, refuse
from firmflex.files.names import quoted
from firmflex.files.table import Table

GROUP_MEANINGS = {
    "device": "The id of a device",
    "balancing_group": "Its group; a device that is not listed is in pool",
}
GROUP_COLUMNS = tuple(GROUP_MEANINGS)


def read_balancing_groups(table: Table, ids: Collection[str]) -> dict[str, str]:
    if not len(table):
        return {}
    refuse(table.unknown(GROUP_COLUMNS) + table.missing(GROUP_COLUMNS))
    groups: dict[str, str] = {}
    problems = []
    for row, (device, group) in enumerate(zip(*(table.columns[key] for key in GROUP_COLUMNS), strict=True)):
        if device not in ids:
            problems.append(
                Problem(table.place(row), f"there is no device {quoted(device)}", "Give an id of the fleet")
            )
        elif device in groups:
            problems.append(Problem(table.place(row), f"{quoted(device)} is listed twice", "Keep one row"))
        elif not group or group[0] in "=+-@":
            remedy = "Give a name that does not start with =, +, - or @"
            problems.append(Problem(table.place(row), f"balancing_group is {quoted(group)}", remedy))
        groups[str(device)] = str(group)
    refuse(problems)
    return groups
