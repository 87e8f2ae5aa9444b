"""YAML as nested dicts, lists and strings that remember where they were written.

Only PyYAML's parser is used. Its loader would guess types (`5:5:30` as 18330, `011` as 9), let a
duplicate key win, and expand alias bombs; here the schema decides what each string means.
"""

from __future__ import annotations

import dataclasses
import difflib
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import yaml

from .._errors import InputError, warn
from . import yaml_pitfalls
from .text import UNDECODED

MAX_DEPTH = 20
MAX_VALUES = 100_000
MAX_SEMICOLONS = 200

KeyPath = Sequence[str | int]
_SHORT_KEYS = {"channel": "model", "csi": "model", "clustering": "scheme", "detectors": "type"}
_NULLS = ("", "~", "null", "Null", "NULL")


class Typed(str):
    """Text that knows where it was written."""

    place: str = ""
    quoted: bool = True
    as_written: str = ""  # of a key, which is otherwise in lower case

    @classmethod
    def of(cls, text: str, **known: Any) -> Typed:
        typed = cls(text)
        vars(typed).update(known)
        return typed


@dataclass
class Node:
    """A string, None, or a list or dict of nodes. `size` counts values, aliases expanded."""

    value: Any
    place: str
    size: int = 1
    depth: int = 1
    anchors: set[str] = field(default_factory=set)  # defined within it
    anchor: str | None = None  # its own
    start: Any = None  # the parser's marks
    end: Any = None

    def plain(self) -> Any:
        """The value as dicts, lists and strings."""
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        if isinstance(self.value, Typed):
            return Typed.of(self.value, place=self.place, quoted=self.value.quoted)
        return [node.plain() for node in self.value] if isinstance(self.value, list) else self.value

    def children(self) -> list[Node]:
        """The nodes directly within it."""
        items = self.value.values() if isinstance(self.value, dict) else self.value
        return list(items) if isinstance(self.value, dict | list) else []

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
    def __init__(self, lines: list[str], source: str, numbered: bool) -> None:
        loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
        self.events: Iterator[Any] = yaml.parse("\n".join(lines), loader)
        self.lines = lines
        self.source = source
        self.numbered = numbered
        self.section = ""  # the top-level key being read
        self.anchored: dict[str, Node] = {}
        self.used: set[str] = set()
        self.values = 0

    def place(self, mark: Any) -> str:
        return f"{self.source}:{mark.line + 1}" if self.numbered else self.source

    def node(self, event: Any, depth: int) -> Node:
        place = self.place(event.start_mark)
        before = self.values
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
            marks: Any = {"start": event.start_mark, "end": event.end_mark}
            return Node(target.value, place, target.size, target.depth, **marks)
        if event.tag and not re.fullmatch(
            r"!|tag:yaml.org,2002:(str|int|float|bool|seq|map)", event.tag
        ):
            raise InputError(
                f"{place}: the tag {event.tag} is not supported; remove it, or quote the text"
            )
        node = Node(None, place, anchor=event.anchor, start=event.start_mark, end=event.end_mark)
        if isinstance(event, yaml.ScalarEvent):
            node.value = self.scalar(event, place)
        else:
            children = []
            while not isinstance(child := next(self.events), yaml.CollectionEndEvent):
                children.append(self.node(child, depth + 1))
                if depth == 0 and len(children) % 2:
                    self.section = key_name(str(children[-1].value))
            node.end = child.end_mark
            if isinstance(event, yaml.SequenceStartEvent) and event.flow_style:
                yaml_pitfalls.check_commas(
                    yaml_pitfalls.written(self.lines, node.start, node.end), place
                )
            node.anchors = {anchor for child in children for anchor in child.anchors}
            node.depth = 1 + max((child.depth for child in children), default=0)
            node.value = (
                self.mapping(children) if isinstance(event, yaml.MappingStartEvent) else children
            )
        node.size = self.values - before
        if (
            event.anchor
            and node.start.column + len(event.anchor) + 1 == node.end.column
            and node.value is None
        ):
            raise InputError(f"{place}: &{event.anchor} marks no value; if it is text, quote it")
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
        if not event.style and event.value in _NULLS:
            return None
        return Typed.of(event.value, quoted=bool(event.style or str(event.tag).endswith("str")))

    def mapping(self, children: list[Node]) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        for key, value in zip(children[::2], children[1::2], strict=True):
            if not isinstance(key.value, str) or not key.value.strip():
                raise InputError(f"{key.place}: a key must be a name")
            name = Typed.of(key_name(key.value), as_written=key.value)
            if value.value is None and ":" not in yaml_pitfalls.written(
                self.lines, key.end, value.end
            ):
                cure = yaml_pitfalls.lone_word(key.value[:60], _SHORT_KEYS.get(self.section))
                raise InputError(f"{key.place}: {cure}")
            if value.end.line < len(self.lines) and value.end.line == key.end.line:
                yaml_pitfalls.check_comment(
                    name, self.lines[value.end.line][value.end.column :], key.place
                )
            if name in entries:
                raise InputError(
                    f'{key.place}: duplicate key "{key.value}", '
                    f"first at {entries[name].place}; keep one of them"
                )
            entries[name] = dataclasses.replace(value, place=key.place)
        if merge := entries.pop("<<", None):
            for base in merge.value if isinstance(merge.value, list) else [merge]:
                if not isinstance(base.value, dict):
                    raise InputError(f"{merge.place}: << needs a mapping, or a list of mappings")
                entries = base.value | entries
        return entries


def _syntax_error(error: yaml.MarkedYAMLError, builder: _Builder) -> InputError:
    mark: Any = error.problem_mark
    line = builder.lines[min(mark.line, len(builder.lines) - 1)]
    if "\t" in line.split("#")[0]:
        return InputError(f"{builder.place(mark)}: YAML does not allow this tab; use spaces")
    problem = f"not valid YAML: {error.problem}"
    if "cannot start" in problem:
        problem += f' ("{line[mark.column : mark.column + 3]}"); remove it, or quote the text'
    if error.context_mark and error.context_mark.line != mark.line:
        problem += f", {error.context} from line {error.context_mark.line + 1}"
    if line[mark.column : mark.column + 1] == ":":
        problem += '; if the colon is part of a text, quote it, as in label: "Level 4: MMSE"'
    elif line[: mark.column].rstrip().endswith("]") and line[mark.column :][:1].isalpha():
        problem += "; put a unit inside the brackets, as in [0, 5, 10 dB], and text in quotes"
    if "\\" in line and '"' in line:
        problem += "; put text with backslashes in single quotes"
    return InputError(f"{builder.place(mark)}: {problem}")


def _documents(text: str, source: str, numbered: bool) -> tuple[list[Node], set[str]]:
    """The documents that are not empty, and the anchors that are used."""
    lines = text.split("\n")
    for _ in range(MAX_SEMICOLONS + 1):
        builder = _Builder(lines, source, numbered)
        try:
            nodes = [builder.node(e, 0) for e in builder.events if isinstance(e, yaml.NodeEvent)]
            return [node for node in nodes if node.value is not None], builder.used
        except yaml.MarkedYAMLError as error:
            # Only the parser can tell MATLAB's semicolon after a bracket from one within a text.
            mark: Any = error.problem_mark
            line = lines[mark.line] if mark.line < len(lines) else ""
            if not re.match(r";\s*($|#|[,}\]])", line[mark.column :]):
                raise _syntax_error(error, builder) from None
            lines[mark.line] = f"{line[: mark.column]} {line[mark.column + 1 :]}"
        except (yaml.YAMLError, UnicodeError) as error:
            raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None
    raise InputError(
        f"{source}: more than {MAX_SEMICOLONS} brackets end in a semicolon; remove them"
    )


def _check_holder(node: Node, key: str, used: set[str]) -> None:
    """A key that is there for its anchors must hold nothing else."""
    if node.anchor is None and not node.anchors:
        raise InputError(f"{node.place}: this part of {key} has no anchor, and so no effect")
    if not node.anchors & used:
        warn(f"{node.place}: &{min(node.anchors)} is never used")
    elif node.anchor not in used:
        for child in node.children():
            _check_holder(child, key, used)


def parse(text: str, source: str, known: Collection[str] = (), *, numbered: bool = True) -> Node:
    """Parse one document. A top-level key outside `known` is dropped if it only holds anchors."""
    documents, used = _documents(text, source, numbered)
    if len(documents) > 1:
        raise InputError(f"{documents[1].place}: a second document starts here; keep one per file")
    root = documents[0] if documents else Node(None, source)
    if known and isinstance(root.value, dict):
        missing = [key for key in known if key not in root.value]
        for key, node in list(root.value.items()):
            misspelt = node.anchor not in used and difflib.get_close_matches(
                key[:60], missing, 1, 0.75
            )
            if key not in known and node.anchors & used and not misspelt:
                _check_holder(root.value.pop(key), key, used)
    return root
