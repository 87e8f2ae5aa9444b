"""Reading a document that sweeps further keys, or lists cases, into its combinations."""

from __future__ import annotations

import functools
import itertools
import math
import re
import typing
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

from fastep_kernels.catalog import OPTIONS

from .._errors import InputError
from .._names import numbered, printable
from .combinations import Combination, ParameterSweep, shown_value
from .curves import curves_of
from .document import Node, Typed
from .function import TEXT_KEYS, exact_key, plain_data, to_function
from .hints import suggestion
from .idle import Reading, follows_from, read_without_idle, refuse_never_used
from .keys import Keys, Sweep
from .lists import expand
from .overrides import Steps, assign, in_full, kind_key, leaves, nodes_of, steps_of
from .paths import portable
from .schema import Scenario
from .section import Section
from .style import to_style
from .values import text

MAX_COMBINATIONS = 1000
MAX_ROWS = 200_000


def _dotted(steps: Steps) -> str:
    first_option = (
        steps.index("options") + 1 if "options" in steps else len(steps)
    )  # these keep their case
    return ".".join(
        [
            *steps[:first_option],
            *(getattr(each, "as_written", each) for each in steps[first_option:]),
        ]
    )


def _sweepable() -> list[str]:
    names = []
    for key, field in Keys.model_fields.items():
        section: Any = (*typing.get_args(field.annotation), field.annotation)[0]  # may be optional
        nested = isinstance(section, type) and issubclass(section, Section)
        names += [f"{key}.{each}" for each in section.model_fields] if nested else [key]
    return [each for each in names if not each.startswith(("sweep", "detectors"))]


def _require_sweepable(steps: Steps, place: str) -> None:
    if steps[0] not in Keys.model_fields.keys() - {"sweep"} or steps == ("detectors",):
        name = ".".join(steps)
        known = _sweepable()
        meant = [each for each in known if each.endswith(f".{name}")]
        if name in (*OPTIONS, "detectors"):
            meant = [f"detectors.0.{'type' if name == 'detectors' else name}"]
        hint = f'did you mean "{meant[0]}"?' if meant else suggestion(name, Sweep.model_fields)
        raise InputError(f"{place}: sweep.{name}: unknown key; {hint}")


def _holds_numbers(steps: Steps, text: str) -> bool:
    """Whether a swept text is to be read as numbers, as `0:2:10` is."""
    if "options" in steps:  # these take text too, such as `2 layers` or a quoted `007`
        is_numbers = re.fullmatch(r"\[?[-+\u2212.]?\d[-+\u2212.\d_eE:;, ]*\]?", text)
        return bool(is_numbers and re.search("[:;, ]", text))
    return bool(re.match(r"\[?[-+\u2212.]?\d", text)) and steps[-1] not in (
        *TEXT_KEYS,
        "modulation",
    )


def _values(steps: Steps, node: Node) -> list[Node]:
    found: list[Node] = []
    for item in node.value if isinstance(node.value, list) else [node]:
        value = item.plain()
        numeric = isinstance(value, str) and _holds_numbers(steps, value)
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
    style: dict[str, str] = {}  # noqa: RUF012


def _style_of(keys: dict[Steps, Node], place: str) -> dict[str, str]:
    """Take a case's style out of its keys."""
    typed = {key[1:]: keys.pop(key).plain() for key in list(keys) if key[0] == "style"}
    try:
        return to_style(typed.get((), {".".join(key): each for key, each in typed.items()}))
    except ValueError as error:
        raise InputError(f"{place}: cases: style: {error}") from None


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
        label = keys.pop(("label",), Node(None, "")).plain()
        style = _style_of(keys, case.place)
        read = text(100).func
        words = [
            f"{k[-1]}={to_function(v.value).name if callable(v.value) else portable(v.value)}"
            for k, v in keys.items()
            if not v.children() and v.value is not None
        ]
        try:
            yield _Case(read(label or printable(", ".join(words))[:100] or "base"), keys, style)  # type: ignore[call-arg]
        except ValueError as error:
            raise InputError(f"{case.place}: cases: label: {error}") from None


def _as_typed(steps: Steps, node: Node) -> Any:
    return plain_data({steps[-1]: node.plain()}, strict="options" in steps).popitem()[1]


def _value_in(keys: Any, steps: Steps, typed: Node) -> Any:
    """A key's value as the scenario has read it, or as it was typed if it has no use there."""
    try:
        for step in _dotted(steps).split("."):
            keys = keys[int(step) if isinstance(keys, list) else step]
    except (LookupError, TypeError, ValueError):
        keys = _as_typed(steps, typed)
    # Where the schema has made a list of a lone number or name, the lone one is shown.
    is_lone = isinstance(keys, list) and len(keys) == 1 and not isinstance(keys[0], list | dict)
    return keys[0] if is_lone and "options" not in steps else keys


def _swept_value_in(keys: Any, steps: Steps, typed: Node) -> Any:
    """The same for a swept key, whose value must be one number or name."""
    value = _value_in(keys, steps, typed)
    return _as_typed(steps, typed) if isinstance(value, list | dict) else value


def _document(base: Node, keys: dict[Steps, Node]) -> Node:
    root = Node(base.value, base.place)
    for steps, value in keys.items():
        assign(root, steps, value)
    return root


def _lies_in(keys: Collection[Steps], key: Steps) -> bool:
    """Whether a key is one of these, or within one, as a detector's is within `detectors`."""
    return any(key[: len(each)] == each for each in keys)


def _refuse_idle_keys(
    base: Node,
    readings: list[tuple[_Case, list[Reading]]],
    swept: dict[Steps, list[Node]],
    overridden: Collection[Steps],
) -> None:
    """A key must have an effect somewhere; and one that a case sets, in that case."""
    first_values = {steps: values[0] for steps, values in swept.items()}
    root = _document(base, readings[0][0].keys | first_values)
    everything = [each for _, of_case in readings for each in of_case]
    refuse_never_used(everything, lambda key: not follows_from(key, overridden), root)
    for case, of_case in readings:
        chosen = case.keys.keys() | swept.keys()
        own = {key for key in case.keys if kind_key(key) not in chosen}
        whose = f' of the case "{case.label}"'
        refuse_never_used(
            of_case, functools.partial(_lies_in, own), _document(base, case.keys), whose
        )


def _check_together(found: list[Combination], base: Node) -> None:
    if len({each.scenario.sweep.key for each in found}) > 1:
        raise InputError(
            f"{base.place}: all cases must sweep the same one of snr_db, ebn0_db and tx_power_dbm"
        )
    rows = sum(len(curves_of(c.scenario)) * len(c.scenario.sweep.points) for c in found)
    if rows > MAX_ROWS:
        raise InputError(
            f"{base.place}: the sweep has {rows:,} rows, above the limit of {MAX_ROWS:,}"
        )


def _split(root: Node) -> tuple[Node, dict[Steps, list[Node]], list[_Case]]:
    """The document without what varies, the swept keys' values, and the cases."""
    base = Node(dict(root.value), root.place)
    swept = {}
    sweep = base.value.get("sweep", Node(None, ""))
    cases = base.value.pop("cases", Node(None, ""))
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


def build(
    root: Node, read: Callable[[Node], Scenario], overridden: Collection[Steps] = ()
) -> Scenario:
    """The scenario of a document, where `read` validates an ordinary one."""
    base, swept, cases = _split(root) if isinstance(root.value, dict) else (root, {}, [])
    if not (swept or cases):
        return read_without_idle(base, read, lambda key: follows_from(key, overridden)).scenario
    if (count := math.prod(map(len, swept.values())) * max(len(cases), 1)) > MAX_COMBINATIONS:
        limit = f"above the limit of {MAX_COMBINATIONS:,}"
        raise InputError(
            f"{root.place_of(['sweep'])}: the sweep has {count:,} combinations, {limit}"
        )
    found: dict[Any, Combination] = {}
    readings: list[tuple[_Case, list[Reading]]] = [(c, []) for c in cases or [_Case(None, {})]]
    for (case, so_far), values in itertools.product(readings, itertools.product(*swept.values())):
        chosen = dict(zip(swept, values, strict=True))
        try:
            so_far.append(read_without_idle(_document(base, case.keys | chosen), read))
        except InputError as error:
            typed = [f"{_dotted(steps)} = {node.value}" for steps, node in chosen.items()]
            where = ", ".join([f'case "{case.label}"'] * bool(cases) + typed)
            raise InputError(f"{error}\n(in the combination with {where})") from None
        scenario = so_far[-1].scenario
        keys = scenario.resolved()
        of_case = {_dotted(s): _value_in(keys, s, node) for s, node in case.keys.items()}
        of_sweep = {_dotted(s): _swept_value_in(keys, s, node) for s, node in chosen.items()}
        columns = of_sweep | ({"case": case.label} if cases else {})
        found.setdefault(
            exact_key(columns), Combination(scenario, columns, of_case | of_sweep, case.style)
        )
    combinations = _with_distinct_columns(list(found.values()))
    _refuse_idle_keys(base, readings, swept, overridden)
    _check_together(combinations, base)
    return ParameterSweep.of(_keys_of(combinations, base, cases), combinations)


def _column_values(values: list[Any]) -> dict[Any, Any]:
    """What stands for each of a swept key's values in the table, by its `exact_key`.

    That is the value itself, unless two could be taken for each other. Then all become text,
    and those that read alike are numbered.
    """
    distinct = {exact_key(each): each for each in values}
    plain = [shown_value(each) if isinstance(each, str) else each for each in distinct.values()]
    texts = [shown_value(each) for each in plain]
    if len(set(plain)) == len(set(texts)) == len(distinct):
        return dict(zip(distinct, plain, strict=True))
    texts = [str(each) for each in plain]
    return dict(zip(distinct, numbered(texts, "{} #{}"), strict=True))


def _with_distinct_columns(combinations: list[Combination]) -> list[Combination]:
    shown = {
        name: _column_values([each.columns[name] for each in combinations])
        for name in combinations[0].columns
    }
    return [
        each._replace(columns={k: shown[k][exact_key(v)] for k, v in each.columns.items()})
        for each in combinations
    ]


def _sections(typed: dict[str, Any], combinations: list[Combination]) -> dict[str, Any]:
    """Each section: resolved where all combinations agree on it, and else as it was typed."""
    every = [each.scenario.resolved() for each in combinations]
    keys: dict[str, Any] = {}
    for key in Keys.model_fields:
        all_agree = len({exact_key(each.get(key)) for each in every}) == 1
        value = every[0].get(key) if all_agree else typed.get(key)
        keys |= {} if value is None else {key: value}
    return keys


def with_shared_sections(keys: dict[str, Any], combinations: list[Combination]) -> dict[str, Any]:
    """A stored sweep's keys, with every value of the sections on which its combinations agree."""
    return keys | _sections(keys, combinations) | {"sweep": keys["sweep"]}


def settings_in(scenario: Scenario, stored: dict[str, Any]) -> dict[str, Any]:
    """A stored combination's settings, with the values that reading its scenario gives today."""
    keys = scenario.resolved()
    settings = {}
    for name, value in stored.items():
        read = _value_in if isinstance(value, list | dict) else _swept_value_in
        settings[name] = read(keys, steps_of(name, "stored"), nodes_of(value))
    return settings


def _keys_of(combinations: list[Combination], base: Node, cases: list[_Case]) -> dict[str, Any]:
    """A sweep as plain data that loads again."""
    keys = _sections(plain_data(base.plain()), combinations)
    keys["sweep"] = dict(keys.get("sweep", {}))
    swept = [name for name in combinations[0].columns if name != "case"]
    for name in swept:
        values = {exact_key(each.settings[name]): each.settings[name] for each in combinations}
        keys["sweep"][name] = list(values.values())
    if cases:
        settings = {each.columns["case"]: each.settings for each in combinations}
        keys["cases"] = [
            {"label": case.label}
            | ({"style": case.style} if case.style else {})
            | {k: v for k, v in settings[case.label].items() if k not in swept}
            for case in cases
        ]
    return keys
