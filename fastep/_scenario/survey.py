"""A scenario that sweeps further keys, or lists cases: each combination is an ordinary scenario."""

from __future__ import annotations

import itertools
import json
import math
import re
import typing
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pydantic import PrivateAttr

from fastep_kernels.catalog import OPTIONS

from .._errors import InputError
from .curves import curves_of
from .document import Node, Typed
from .function import plain_data
from .hints import suggestion
from .keys import Keys, Sweep
from .lists import expand
from .overrides import Steps, assign, in_full, leaves, made_idle
from .schema import Scenario
from .section import Section
from .values import text

MAX_COMBINATIONS = 1000
MAX_ROWS = 200_000
_TEXT_KEYS = ("path", "variable", "function", "label", "version")


class Combination(NamedTuple):
    """One ordinary scenario of a survey."""

    scenario: Scenario
    columns: dict[str, Any]  # each swept key's value, and `case`
    settings: dict[str, Any]  # those values, and all that the case sets, by dotted key

    @property
    def title(self) -> str:
        return ", ".join(f"{key} = {shown_value(value)}" for key, value in self.columns.items())


def shown_value(value: Any) -> str:
    """A key's value, briefly."""
    return f"{value:.10g}" if isinstance(value, float) else str(value)


class Survey(Scenario):
    """Its attributes are those of the first combination."""

    _keys: dict[str, Any] = PrivateAttr()
    _combinations: list[Combination] = PrivateAttr()

    def resolved(self) -> dict[str, Any]:
        return dict(self._keys)


def combinations_of(scenario: Scenario) -> list[Combination]:
    """The ordinary scenarios that make up any scenario."""
    return (
        scenario._combinations if isinstance(scenario, Survey) else [Combination(scenario, {}, {})]
    )


def _dotted(steps: Steps) -> str:
    own = steps.index("options") + 1 if "options" in steps else len(steps)  # these keep their case
    return ".".join([*steps[:own], *(getattr(each, "as_written", each) for each in steps[own:])])


def _sweepable() -> list[str]:
    names = []
    for key, field in Keys.model_fields.items():
        section: Any = (*typing.get_args(field.annotation), field.annotation)[0]  # may be optional
        nested = isinstance(section, type) and issubclass(section, Section)
        names += [f"{key}.{each}" for each in section.model_fields] if nested else [key]
    return [each for each in names if not each.startswith(("sweep", "detectors"))]


def _require_sweepable(steps: Steps, place: str) -> None:
    if steps[0] not in Keys.model_fields.keys() - {"sweep"} or steps == ("detectors",):
        name, known = ".".join(steps), _sweepable()
        meant = [each for each in known if each.endswith(f".{name}")]
        if name in (*OPTIONS, "detectors"):
            meant = [f"detectors.0.{'type' if name == 'detectors' else name}"]
        hint = f'did you mean "{meant[0]}"?' if meant else suggestion(name, Sweep.model_fields)
        raise InputError(f"{place}: sweep.{name}: unknown key; {hint}")


def _values(steps: Steps, node: Node) -> list[Node]:
    found: list[Node] = []
    for item in node.value if isinstance(node.value, list) else [node]:
        value = item.plain()
        numeric = (
            isinstance(value, str)
            and re.match(r"\[?[-+\u2212.]?\d", value)
            and steps[-1] not in (*_TEXT_KEYS, "modulation")
        )
        try:
            if value is None or isinstance(value, list):
                raise ValueError("expected numbers or names; put other values under cases")
            values = (
                expand([value], MAX_COMBINATIONS) if numeric or isinstance(value, dict) else None
            )
        except ValueError as error:
            raise InputError(f"{item.place}: sweep.{_dotted(steps)}: {error}") from None
        found += (
            [item]
            if values is None
            else [Node(Typed.of(v, quoted=False), item.place) for v in values]
        )
    if not found:
        raise InputError(f"{node.place}: sweep.{_dotted(steps)}: the list is empty")
    return found


class _Case(NamedTuple):
    label: str | None
    keys: dict[Steps, Node]


def _cases(node: Node, swept: dict[Steps, list[Node]]) -> Iterator[_Case]:
    if not (
        isinstance(node.value, list)
        and node.value
        and all(isinstance(c.value, dict) for c in node.value)
    ):
        example = "[{label: small, network: {aps: 64, antennas: 1}}, ...]"
        raise InputError(f"{node.place}: cases: expected a list of mappings, as in {example}")
    for case in node.value:
        keys = {in_full(steps, value): value for steps, value in leaves(case)}
        if twice := keys.keys() & swept.keys():
            raise InputError(f"{case.place}: {'.'.join(min(twice))} is both in a case and swept")
        label, read = keys.pop(("label",), Node(None, "")).plain(), text(100).func
        words = [
            f"{k[-1]}={v.value}"
            for k, v in keys.items()
            if not v.children() and v.value is not None
        ]
        try:
            yield _Case(read(label or ", ".join(words)[:100] or "base"), keys)  # type: ignore[call-arg]
        except ValueError as error:
            raise InputError(f"{case.place}: cases: label: {error}") from None


def _value_in(keys: Any, steps: Steps, typed: Node) -> Any:
    """A key's value as the scenario has read it, or as it was typed if it has no use there."""
    try:
        for step in _dotted(steps).split("."):
            keys = keys[int(step) if isinstance(keys, list) else step]
    except (LookupError, TypeError, ValueError):
        keys = plain_data(typed.plain())
    return keys[0] if isinstance(keys, list) and len(keys) == 1 else keys


def _document(base: Node, keys: dict[Steps, Node], dropped: list[set[Steps]]) -> Node:
    root = Node(base.value, base.place)
    for steps, value in keys.items():
        assign(root, steps, value)
    dropped.append({idle for steps in keys for idle in made_idle(root, steps)})
    for idle in dropped[-1]:
        assign(root, idle, Node(None, base.place))
    return root


def _check_together(found: list[Combination], dropped: list[set[Steps]], base: Node) -> None:
    if never := set.intersection(*dropped):
        key = min(never)
        raise InputError(
            f"{base.place_of(key)}: {'.'.join(key)}: no combination uses this key; remove it"
        )
    if len({each.scenario.sweep.key for each in found}) > 1:
        raise InputError(f"{base.place}: all cases must sweep snr_db, or all tx_power_dbm")
    rows = sum(len(curves_of(c.scenario)) * len(c.scenario.sweep.points) for c in found)
    if rows > MAX_ROWS:
        raise InputError(
            f"{base.place}: the sweep has {rows:,} rows, above the limit of {MAX_ROWS:,}"
        )


def _split(root: Node) -> tuple[Node, dict[Steps, list[Node]], list[_Case]]:
    """The document without what varies, the swept keys' values, and the cases."""
    base, swept = Node(dict(root.value), root.place), {}
    sweep, cases = base.value.get("sweep", Node(None, "")), base.value.pop("cases", Node(None, ""))
    if isinstance(sweep.value, dict) and not sweep.value.keys() & {"start", "stop", "step"}:
        others = {k: v for k, v in sweep.value.items() if k not in Sweep.model_fields}
        base.value["sweep"] = Node(
            {k: v for k, v in sweep.value.items() if k not in others}, sweep.place
        )
        for steps, node in leaves(Node(others, sweep.place)):
            _require_sweepable(steps, node.place)
            if in_full(steps, node) in swept:
                raise InputError(f"{node.place}: {'.'.join(steps)} is swept twice")
            if node.value is not None or _dotted(steps) not in _sweepable():
                swept[in_full(steps, node)] = _values(steps, node)
    listed = [] if cases.value is None else list(_cases(cases, swept))
    if len({case.label for case in listed}) < len(listed):
        raise InputError(f"{cases.place}: two cases have the same label; give each its own")
    return base, swept, listed


def build(root: Node, read: Callable[[Node], Scenario]) -> Scenario:
    """The scenario of a document, where `read` validates an ordinary one."""
    base, swept, cases = _split(root) if isinstance(root.value, dict) else (root, {}, [])
    if not (swept or cases):
        return read(base)
    if (count := math.prod(map(len, swept.values())) * max(len(cases), 1)) > MAX_COMBINATIONS:
        limit = f"above the limit of {MAX_COMBINATIONS:,}"
        raise InputError(
            f"{root.place_of(['sweep'])}: the sweep has {count:,} combinations, {limit}"
        )
    found, dropped = dict[str, Combination](), list[set[Steps]]()
    for case, values in itertools.product(
        cases or [_Case(None, {})], itertools.product(*swept.values())
    ):
        own, label = dict(zip(swept, values, strict=True)), {"case": case.label} if cases else {}
        try:
            scenario = read(_document(base, case.keys | own, dropped))
        except InputError as error:
            typed = [f"{_dotted(steps)} = {node.value}" for steps, node in own.items()]
            where = ", ".join([f'case "{case.label}"'] * bool(cases) + typed)
            raise InputError(f"{error}\n(in the combination with {where})") from None
        keys = scenario.resolved()
        settings = {_dotted(s): _value_in(keys, s, node) for s, node in (case.keys | own).items()}
        columns = {name: settings[name] for name in map(_dotted, own)} | label
        found.setdefault(json.dumps(columns), Combination(scenario, columns, settings))
    combinations = list(found.values())
    _check_together(combinations, dropped, base)
    survey = Survey.model_construct(**dict(combinations[0].scenario))
    survey._combinations, survey._keys = combinations, _keys_of(combinations, base, cases)
    return survey


def _keys_of(combinations: list[Combination], base: Node, cases: list[_Case]) -> dict[str, Any]:
    """Plain data that loads again: resolved where all combinations agree, and else as typed."""
    every = [each.scenario.resolved() for each in combinations]
    typed, keys = plain_data(base.plain()), dict[str, Any]()
    for key in Keys.model_fields:
        values = [each.get(key) for each in every]
        value = values[0] if values.count(values[0]) == len(values) else typed.get(key)
        keys |= {} if value is None else {key: value}
    swept = [name for name in combinations[0].columns if name != "case"]
    keys["sweep"] = keys.get("sweep", {}) | {
        name: list(dict.fromkeys(each.columns[name] for each in combinations)) for name in swept
    }
    if cases:
        settings = {each.columns["case"]: each.settings for each in combinations}
        keys["cases"] = [
            {"label": label} | {k: v for k, v in own.items() if k not in swept}
            for label, own in settings.items()
        ]
    return keys
