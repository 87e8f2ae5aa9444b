"""Setting keys of a document by their dotted names, for `--set` and for sweeps."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

from .._errors import InputError
from .channel import Channel
from .detector import Detector
from .document import MAX_DEPTH, Node, Typed, key_name, parse
from .keys import Allocation, Clustering, Csi, Sweep

Steps = tuple[str, ...]
_SECTIONS: dict[str, Any] = {
    "allocation": Allocation,
    "channel": Channel,
    "clustering": Clustering,
    "csi": Csi,
    "detectors": Detector,
}


def nodes_of(value: Any, place: str = "scenario", depth: int = 0) -> Node:
    """Python data as a document."""
    if depth > MAX_DEPTH:
        raise InputError(f"{place}: nested deeper than the limit of {MAX_DEPTH} levels")
    if isinstance(value, Mapping):
        return Node({key: nodes_of(each, place, depth + 1) for key, each in value.items()}, place)
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple) or (isinstance(value, range) and len(value) < 10**5):
        return Node([nodes_of(each, place, depth + 1) for each in value], place)
    return Node(value, place)


def steps_of(dotted: str, place: str) -> Steps:
    """The parts of `detectors.1.damping` or `detectors[1].damping`."""
    parts = re.sub(r"\[(\d+)\]", r".\1", getattr(dotted, "as_written", "") or str(dotted)).split(
        "."
    )
    if not all(map(str.strip, parts)) or len(parts) > MAX_DEPTH:
        raise InputError(
            f"{place}: expected a key such as network.users, of up to {MAX_DEPTH} parts"
        )
    return tuple(Typed.of(key_name(each), as_written=each.strip()) for each in parts)


def leaves(mapping: Node, prefix: Steps = ()) -> Iterator[tuple[Steps, Node]]:
    """The values of a mapping with nested or dotted keys. A range counts as one value."""
    for key, node in mapping.value.items():
        steps = prefix + steps_of(key, node.place)
        if (
            isinstance(node.value, dict)
            and node.value
            and not node.value.keys() & {"start", "stop"}
        ):
            yield from leaves(node, steps)
        else:
            yield steps, node


def _existing_key(mapping: dict[Any, Node], step: str) -> Any:
    """The key that a step sets. Options such as `t` and `T` can differ in letter case alone."""
    alike = [key for key in mapping if key_name(str(key)) == step]
    as_written = getattr(step, "as_written", step)
    return next((key for key in alike if key == as_written), alike[0] if alike else step)


def assign(root: Node, steps: Steps, value: Node) -> None:
    """Set a key. A number picks a list's item, from 0. Nodes on the way are copied, not changed."""
    node = root
    for step in steps:
        key: Any = step
        if step.isdecimal() and node.value is not None and not isinstance(node.value, list):
            node.value = [Node(node.value, node.place)]  # the short form `detectors: level4`
        if isinstance(node.value, list):
            if not step.isdecimal() or int(step) >= len(node.value):
                last = len(node.value) - 1
                raise InputError(
                    f"{value.place}: expected a position from 0 to {last}, not {step!r}"
                )
            node.value = list(node.value)
            key = int(step)
        elif isinstance(node.value, dict) or node.value is None:
            key = _existing_key(node.value or {}, step)
            node.value = dict(node.value or {})
            node.value.setdefault(key, Node(None, value.place))
        elif callable(node.value):
            kind = {} if steps[0] == "allocation" else {"type": "custom"}
            keys = {**kind, "function": node.value, step: None}
            node.value = {name: Node(each, node.place) for name, each in keys.items()}
        else:  # the short form `channel: iid`
            node.value = {"": Node(node.value, node.place), step: Node(None, value.place)}
            node.place = value.place
        node.value[key] = node = Node(node.value[key].value, node.value[key].place)
    node.value = value.value
    node.place = value.place


def in_full(steps: Steps, value: Node) -> Steps:
    """The key that a short form stands for: `channel: iid` sets `channel.model`."""
    is_section = len(steps) == 1 + (steps[0] == "detectors") and steps[0] in _SECTIONS
    names = value.value if isinstance(value.value, list) else [value]
    if is_section and all(isinstance(each.value, str) for each in names):
        return (*steps, _SECTIONS[steps[0]].short_key)
    return steps


def _unsweep(root: Node, steps: Steps, place: str) -> None:
    """A key that is set is no longer swept."""
    sweep, cases = (root.value.get(key, Node(None, "")) for key in ("sweep", "cases"))
    for case in cases.children() if isinstance(cases.value, list) else ():
        if isinstance(case.value, dict) and any(key == steps for key, _ in leaves(case)):
            raise InputError(f"{place}: the case at {case.place} sets this key; change it there")
    if isinstance(sweep.value, dict) and any(key == steps for key, _ in leaves(sweep)):
        kept = {".".join(key): node for key, node in leaves(sweep) if key != steps}
        root.value["sweep"] = Node(kept, sweep.place)


def _assignments(overrides: Any) -> Iterator[tuple[Steps, Node]]:
    if isinstance(overrides, Mapping):
        yield from leaves(nodes_of(overrides, "overrides"))
        return
    for assignment in [overrides] if isinstance(overrides, str) else overrides:
        place = f"--set {assignment}"
        path, equals, text = assignment.partition("=")
        if not equals or not path.strip():
            raise InputError(f"{place}: expected KEY=VALUE, as in network.users=8")
        if re.search(r"^[^'\"]*(^|\s)#", text):
            raise InputError(f"{place}: YAML reads # as the start of a comment; quote the text")
        yield steps_of(path, place), Node(parse(text, place, numbered=False).value, place)


def kind_key(steps: Steps) -> Steps | None:
    """The key that gives the kind of the section that a key is in, such as `csi.model`."""
    return (*steps[:-1], _SECTIONS[steps[0]].short_key) if steps[0] in _SECTIONS else None


def override(root: Node, overrides: Any) -> set[Steps]:
    """Apply assignments such as `a.b=value`, or a mapping of keys to values. Returns the keys."""
    done = set()
    for steps, value in _assignments(overrides):
        if steps[0] == "sweep" and len(steps) > 1 and steps[1] not in Sweep.model_fields:
            steps = (
                "sweep",
                Typed.of(
                    ".".join(steps[1:]),
                    as_written=".".join(getattr(s, "as_written", s) for s in steps[1:]),
                ),
            )
        elif isinstance(root.value, dict):
            _unsweep(root, in_full(steps, value), value.place)
        assign(root, steps, value)
        done.add(steps)
    return done
