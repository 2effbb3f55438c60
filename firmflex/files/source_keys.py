"""Where a scenario names a file: a path, a mapping of `file` and choices, or a list of those."""

from dataclasses import replace
from pathlib import Path

from firmflex.errors import InputError, Problem, refuse
from firmflex.files.choices import CHOICES, source_with
from firmflex.files.document import Node
from firmflex.files.names import choose_from, quoted
from firmflex.files.source import Source

MOST_FILES = 5000


def read_source(name: str, node: Node, folder: Path, is_series: bool) -> Path | Source:
    """`name` is the key that holds the node. A plain path stays a path."""
    if isinstance(node.value, str):
        return _path(name, node, folder)
    if isinstance(node.value, dict):
        return _entry(name, node, folder, is_series)
    if all(isinstance(item.value, str) for item in node.value):
        return Source(_paths(name, node, folder))
    entries: list[Source] = []
    for item in node.value:
        entries.append(_entry(name, item, folder, is_series))
        _check_count(name, node, sum(len(entry.paths) for entry in entries))
    return replace(entries[0], others=tuple(entries[1:]))


def _entry(name: str, node: Node, folder: Path, is_series: bool) -> Source:
    if not isinstance(node.value, dict):
        return Source((_path(name, node, folder),))
    keys = {key: given for key, given in node.value.items() if not given.is_null}
    choices = [choice.name for choice in CHOICES if is_series or not choice.series_only]
    known = ["file", *["files"] * is_series, *choices, "columns"]
    if not is_series and not set(known).intersection(node.value):
        remedy = "Begin each entry with a dash, as in `- {key: value, ...}`, or give file"
        raise InputError(Problem(node.place, f"{name} is a mapping that does not name its file", remedy))
    problems = [
        Problem(given.place, f"the key {quoted(key)} is unknown", choose_from(key, known))
        for key, given in node.value.items()
        if key not in known
    ]
    if ("file" in keys) == ("files" in keys):
        wanted = (
            "Give either file or files" if is_series else "Give file, or a list with an entry for each row"
        )
        problems.append(Problem(node.place, f"{name} is a mapping that does not name its file", wanted))
    refuse(problems)
    files = keys.get("file") or keys["files"]
    paths = _paths(name, files, folder) if is_series else (_path(name, files, folder),)
    texts = _texts({key: keys[key] for key in choices if key in keys})
    return source_with(paths, texts, _columns(keys.get("columns")), lambda key: keys[key].place)


def _columns(node: Node | None) -> dict[str, str]:
    if node is None:
        return {}
    if not isinstance(node.value, dict):
        raise InputError(Problem(node.place, "columns is not a mapping", "Write it like {time: Messzeit}"))
    return _texts(node.value)


def _texts(nodes: dict[str, Node]) -> dict[str, str]:
    refuse(
        Problem(
            node.place, f"{key} is a list or mapping", "Give a single value, in quotes if it has brackets"
        )
        for key, node in nodes.items()
        if not isinstance(node.value, str)
    )
    return {key: str(node.value) for key, node in nodes.items()}


def _check_count(name: str, node: Node, count: int) -> None:
    if not 0 < count <= MOST_FILES:
        raise InputError(Problem(node.place, f"{name} lists {count:,} files", f"Name 1 to {MOST_FILES:,}"))


def _paths(name: str, node: Node, folder: Path) -> tuple[Path, ...]:
    items = node.value if isinstance(node.value, list) else [node]
    _check_count(name, node, len(items))
    paths, problems = [], list[Problem]()
    for item in items:
        try:
            paths.append(_path(name, item, folder))
        except InputError as error:
            problems += error.problems
    refuse(problems)
    return tuple(paths)


def _path(name: str, node: Node, folder: Path) -> Path:
    if not isinstance(node.value, str):
        raise InputError(Problem(node.place, f"{name} has a list or mapping for a path", "Give one path"))
    # A scenario written on Windows must also run elsewhere.
    path = folder / node.value.replace("\\", "/")
    try:
        found = path.is_file()
    except OSError:
        found = False
    if not found:
        cause = f"{name} names {str(path)!r}, but there is no such file"
        raise InputError(Problem(node.place, cause, "Give a path relative to the scenario file"))
    return path
