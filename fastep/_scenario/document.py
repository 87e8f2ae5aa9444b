"""YAML as nested dicts, lists and strings that remember where they were written.

Only PyYAML's parser is used. Its loader would guess types (`5:5:30` as 18330, `011` as 9), let a
duplicate key win, and expand alias bombs; here the schema decides what each string means.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import yaml

from .._errors import InputError
from .text import UNDECODED

MAX_DEPTH = 20
MAX_VALUES = 100_000

KeyPath = Sequence[str | int]
_NULLS = ("", "~", "null", "Null", "NULL")


@dataclass
class Node:
    """A string, None, or a list or dict of nodes. `size` counts values, aliases expanded."""

    value: Any
    place: str
    size: int = 1
    depth: int = 1
    anchors: set[str] = field(default_factory=set)  # defined within it

    def plain(self) -> Any:
        """The value without places. A key with no value is left out, so its default holds."""
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items() if node.value is not None}
        return [node.plain() for node in self.value] if isinstance(self.value, list) else self.value

    def place_of(self, path: KeyPath) -> str:
        """Where the deepest existing part of a key path was written."""
        node = self
        for step in path:
            if isinstance(node.value, dict) and step in node.value:  # noqa: SIM114
                node = node.value[step]
            elif isinstance(node.value, list) and isinstance(step, int) and step < len(node.value):
                node = node.value[step]
        return node.place


def key_name(text: str) -> str:
    """A key or name in any letter case, with hyphens or spaces for underscores."""
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", text).strip().lower())


class _Builder:
    def __init__(self, events: Iterator[Any], source: str, numbered: bool) -> None:
        self.events, self.source, self.numbered = events, source, numbered
        self.anchored: dict[str, Node] = {}
        self.used: set[str] = set()
        self.values = 0

    def place(self, mark: Any) -> str:
        return f"{self.source}:{mark.line + 1}" if self.numbered else self.source

    def node(self, event: Any, depth: int) -> Node:
        place, before = self.place(event.start_mark), self.values
        target = (
            self.anchored.get(str(event.anchor)) if isinstance(event, yaml.AliasEvent) else None
        )
        self.values += target.size if target else 1
        if depth + (target.depth if target else 1) > MAX_DEPTH:
            raise InputError(f"{place}: nested deeper than the limit of {MAX_DEPTH} levels")
        if self.values > MAX_VALUES:
            raise InputError(
                f"{place}: more than the limit of {MAX_VALUES:,} values, counting aliases"
            )
        if isinstance(event, yaml.AliasEvent):
            if target is None:
                raise InputError(
                    f"{place}: *{event.anchor} has no finished &{event.anchor} before it"
                )
            self.used.add(str(event.anchor))
            return Node(target.value, place, target.size, target.depth)
        if event.tag and not re.fullmatch(
            r"!|tag:yaml.org,2002:(str|int|float|bool|seq|map)", event.tag
        ):
            raise InputError(
                f"{place}: the tag {event.tag} is not supported; remove it, or quote the text"
            )
        node = Node(None, place)
        if isinstance(event, yaml.ScalarEvent):
            node.value = self.scalar(event, place)
        else:
            children = []
            while not isinstance(child := next(self.events), yaml.CollectionEndEvent):
                children.append(self.node(child, depth + 1))
            node.anchors = {anchor for child in children for anchor in child.anchors}
            node.depth = 1 + max((child.depth for child in children), default=0)
            node.value = (
                self.mapping(children) if isinstance(event, yaml.MappingStartEvent) else children
            )
        node.size = self.values - before
        if event.anchor:
            self.anchored[event.anchor] = node
            node.anchors.add(event.anchor)
        return node

    @staticmethod
    def scalar(event: Any, place: str) -> str | None:
        if UNDECODED in event.value:
            raise InputError(
                f"{place}: this line has characters that are not UTF-8; save the file as UTF-8"
            )
        return None if not event.style and event.value in _NULLS else str(event.value)

    @staticmethod
    def mapping(children: list[Node]) -> dict[str, Node]:
        own: dict[str, Node] = {}
        for key, value in zip(children[::2], children[1::2], strict=True):
            if not isinstance(key.value, str):
                raise InputError(f"{key.place}: a key must be a name")
            name = key_name(key.value)
            if name in own:
                raise InputError(
                    f'{key.place}: duplicate key "{key.value}", '
                    f"first at {own[name].place}; keep one of them"
                )
            if value.value is None and ":" in name:
                raise InputError(f'{key.place}: "{key.value}" needs a space after its colon')
            own[name] = Node(value.value, key.place, value.size, value.depth, value.anchors)
        if merge := own.pop("<<", None):
            for base in merge.value if isinstance(merge.value, list) else [merge]:
                if not isinstance(base.value, dict):
                    raise InputError(f"{merge.place}: << needs a mapping, or a list of mappings")
                own = base.value | own
        return own


def _syntax_error(error: yaml.MarkedYAMLError, text: str, builder: _Builder) -> InputError:
    mark: Any = error.problem_mark
    lines = text.split("\n")
    line = lines[min(mark.line, len(lines) - 1)]
    if "\t" in line.split("#")[0]:
        return InputError(f"{builder.place(mark)}: YAML does not allow this tab; use spaces")
    problem = f"not valid YAML: {error.problem}"
    if "cannot start" in problem:
        problem += f' ("{line[mark.column : mark.column + 3]}"); remove it, or quote the text'
    if error.context_mark and error.context_mark.line != mark.line:
        problem += f", {error.context} from line {error.context_mark.line + 1}"
    if "\\" in line and '"' in line:
        problem += "; put text with backslashes in single quotes"
    return InputError(f"{builder.place(mark)}: {problem}")


def parse(text: str, source: str, known: Collection[str] = (), *, numbered: bool = True) -> Node:
    """Parse one document. A top-level key outside `known` is dropped if it only holds anchors."""
    events = yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    builder, documents = _Builder(events, source, numbered), []
    try:
        for event in events:
            if (
                isinstance(event, yaml.NodeEvent)
                and (node := builder.node(event, 0)).value is not None
            ):
                documents.append(node)
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, builder) from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None
    if len(documents) > 1:
        raise InputError(f"{documents[1].place}: a second document starts here; keep one per file")
    root = documents[0] if documents else Node(None, source)
    if known and isinstance(root.value, dict):
        root.value = {
            k: v for k, v in root.value.items() if k in known or not v.anchors & builder.used
        }
    return root


def override(root: Node, assignment: str) -> None:
    """Apply `--set a.b=value`. A number in the path picks a list's item, from 0."""
    source = f"--set {assignment}"
    path, equals, text = assignment.partition("=")
    if not equals or not path.strip():
        raise InputError(f"{source}: expected KEY=VALUE, as in network.users=8")
    node, steps = root, re.sub(r"\[(\d+)\]", r".\1", path).split(".")
    if len(steps) > MAX_DEPTH:
        raise InputError(f"{source}: nested deeper than the limit of {MAX_DEPTH} levels")
    for step in map(key_name, steps):
        key: Any = step
        # Copies along the path, because an alias may share these nodes.
        if isinstance(node.value, list):
            if not step.isdecimal() or int(step) >= len(node.value):
                raise InputError(
                    f"{source}: expected a position from 0 to {len(node.value) - 1}, not {step!r}"
                )
            node.value, key = list(node.value), int(step)
        else:
            if isinstance(node.value, str):  # the short form `channel: iid`
                node.value, node.place = {"": Node(node.value, node.place)}, source
            node.value = {step: Node(None, source)} | (node.value or {})
        node.value[key] = node = Node(node.value[key].value, node.value[key].place)
    node.value, node.place = parse(text, source, numbered=False).value, source
