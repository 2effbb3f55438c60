"""YAML as a tree of text with line numbers.

No scalar is converted here, so `007` and `no` stay as typed and each key decides what its text means.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import yaml

from firmflex.errors import InputError, Problem, refuse
from firmflex.files.names import key_of, quoted
from firmflex.files.table import Table
from firmflex.files.text import decode, read_bytes

MOST_DEPTH = 20
MOST_MERGED_KEYS = 5_000_000
MOST_KEYS_IN_A_LIST = 200
_NULLS = ("", "~", "null", "Null", "NULL")
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass(frozen=True, slots=True)
class Node:
    """Text, a list or a mapping. An alias shares its anchor's node, so aliases never multiply the tree."""

    value: "str | list[Node] | dict[str, Node]"
    file: str
    line: int
    is_null: bool = False

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"


def read_document(path: Path) -> Node:
    text = decode(read_bytes(path), path.name).replace("\xa0", " ")
    try:
        return _Builder(path.name, yaml.parse(text, _LOADER)).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        remedy = _remedy("".join(text.split("\n")[line - 1 : line]))
        cause = f"this is not valid YAML: {error.problem}"
        raise InputError(Problem(f"{path.name}, line {line}", cause, remedy)) from None
    except yaml.YAMLError:
        cause = "the file holds a control character, which YAML forbids"
        raise InputError(Problem(path.name, cause, "Save it as plain UTF-8 text")) from None


def _remedy(line: str) -> str:
    if "\t" in line:
        return "Indent with spaces, not tabs"
    if "\\" in line and '"' in line:
        return "Put a path with backslashes in single quotes, or write it with /"
    return "Check the indentation, brackets and quotes"


class _Builder:
    def __init__(self, file: str, events: Iterator[yaml.Event]) -> None:
        self.file, self.events = file, events
        self.anchors: dict[str | None, Node] = {}
        self.merged_keys = 0

    def document(self) -> Node:
        roots = [self._node(event, 0) for event in self.events if isinstance(event, yaml.NodeEvent)]
        roots = [root for root in roots if not root.is_null]
        if len(roots) > 1:
            raise InputError(Problem(roots[1].place, "a second document begins", "Remove the line of ---"))
        return roots[0] if roots else Node("", self.file, 1, is_null=True)

    def _node(self, event: yaml.NodeEvent, depth: int) -> Node:
        line = event.start_mark.line + 1 if event.start_mark else 1
        if isinstance(event, yaml.ScalarEvent):
            node = Node(event.value.strip(), self.file, line, not event.style and event.value in _NULLS)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self._error(
                    line, f"the alias *{event.anchor} has no anchor above it", "Define it first"
                )
            return self.anchors[event.anchor]
        elif depth >= MOST_DEPTH:
            raise self._error(line, f"the nesting is deeper than {MOST_DEPTH} levels", "Flatten it")
        else:
            items = self._items(depth + 1)
            is_list = isinstance(event, yaml.SequenceStartEvent)
            node = Node(items if is_list else self._mapping(items), self.file, line)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def _items(self, depth: int) -> list[Node]:
        items = []
        while isinstance(event := next(self.events), yaml.NodeEvent):
            items.append(self._node(event, depth))
        return items

    def _mapping(self, items: list[Node]) -> dict[str, Node]:
        own: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        for label, value in zip(items[::2], items[1::2], strict=True):
            if not isinstance(label.value, str):
                raise self._error(label.line, "a key must be text", "Remove the brackets around it")
            if label.value == "<<":
                merged = self._merge(value) | merged
            elif (key := key_of(label.value)) in own:
                raise self._error(label.line, f"the key {quoted(label.value)} is given twice", "Keep one")
            else:
                own[key] = Node(value.value, self.file, label.line, value.is_null)
        return merged | own

    def _merge(self, given: Node) -> dict[str, Node]:
        merged: dict[str, Node] = {}
        for source in reversed(given.value) if isinstance(given.value, list) else [given]:
            if not isinstance(source.value, dict):
                raise self._error(source.line, "<< can merge only mappings", "Point it at keys with values")
            self.merged_keys += len(source.value)
            if self.merged_keys > MOST_MERGED_KEYS:
                raise self._error(given.line, f"<< merges over {MOST_MERGED_KEYS:,} keys", "Use a CSV file")
            merged |= source.value
        return merged

    def _error(self, line: int, cause: str, remedy: str) -> InputError:
        return InputError(Problem(f"{self.file}, line {line}", cause, remedy))


def as_table(items: list[Node], owner: Node) -> Table:
    """A list of mappings as a table, so that one reader serves both YAML and CSV."""
    columns: dict[str, list[str]] = {}
    key_lines: dict[str, int] = {}
    problems = []
    for row, item in enumerate(items):
        if not isinstance(item.value, dict):
            problems.append(Problem(item.place, "this entry has no keys", "Write it as {key: value, ...}"))
            continue
        for key, node in item.value.items():
            if key not in columns:
                if len(columns) == MOST_KEYS_IN_A_LIST:
                    cause = f"the list uses more than {MOST_KEYS_IN_A_LIST} different keys"
                    raise InputError(Problem(node.place, cause, "Give each entry the keys of its type"))
                columns[key], key_lines[key] = [""] * len(items), node.line
            if not isinstance(node.value, str):
                problems.append(Problem(node.place, f"{key} is a list or mapping", "Give a single value"))
            elif node.is_null and key.isdigit():
                cause = f"the digits {key} stand alone, since a comma ends a value inside braces"
                problems.append(Problem(node.place, cause, "Write the number with a decimal point"))
            elif not node.is_null or key in ("id", "device"):
                columns[key][row] = node.value
    refuse(problems)
    labels, lines = {key: key for key in columns}, [item.line for item in items]
    return Table(owner.file, labels, dict(columns), lines, owner.line, typed=True, key_lines=key_lines)
