"""Field types that read lists of numbers as people type them."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any

from pydantic import BeforeValidator

from .._errors import warn
from .units import METRES, SAME, Units, conversion, split_unit
from .values import bare, name, shown, to_decimal, to_list, to_number, with_plain_minus
from .yaml_pitfalls import COMMA_CURE

MAX_POINTS = 1000
MAX_APS = 10_000


def _length(first: Decimal, stride: Decimal, last: Decimal) -> int:
    if stride == 0 or (last - first) * stride < 0:
        return 0
    return int((last - first) / stride + Decimal("1e-9")) + 1


def _steps(start: Any, step: Any, stop: Any, limit: int) -> list[str]:
    texts, units = zip(*(split_unit(str(each)) for each in (start, step, stop)), strict=True)
    first, stride, last = map(to_decimal, texts)
    if len({unit.lower().replace("dbm", "db") for unit in units} - {""}) > 1:
        raise ValueError("a range takes one unit, as in 0:5:20 dBm")
    if not (length := _length(first, stride, last)):
        raise ValueError(
            f"steps of {step} never get from {start} to {stop}; a range is start:step:stop"
        )
    if length > limit:
        size = float(min(length, 10**300))
        raise ValueError(f"the range has {size:.4g} values, more than the limit of {limit:,}")
    return [f"{first + i * stride}{units[2] or units[0] or units[1]}" for i in range(length)]


def _warn_of_order(word: str, place: str) -> None:
    """Warn of a range that makes better sense in Python's order, start:stop:step."""
    first, middle, last = (to_decimal(split_unit(each)[0]) for each in word.split(":"))
    length = _length(first, middle, last)
    lands = first + (length - 1) * middle == last
    if _length(first, last, middle) > length and (length <= 2 or not lands):
        warn(
            f"{place}: {word} is read as start:step:stop, which gives {length} "
            f"value{'s' if length > 1 else ''}; for steps of {last} write {first}:{last}:{middle}"
        )


def _words(item: str, limit: int) -> Iterator[str]:
    if re.search(r"\d,\d", item) and (item.count(",") == 1 or re.search("[:; ]", item.strip("; "))):
        raise ValueError(f"the comma in {shown(item)} is ambiguous; {COMMA_CURE}")
    tight = ":".join(map(str.strip, item.split(":"))).strip("[]; ")
    for word in re.split(r"[\s,;]+", re.sub(r"(?<=\d) +(?=[^\W\d]|[%°])", "", tight)):
        parts = word.split(":")
        if len(parts) in (2, 3):
            yield from _steps(parts[0], parts[1] if len(parts) == 3 else 1, parts[-1], limit)
        else:
            yield word
        if len(parts) == 3:
            _warn_of_order(word, getattr(item, "place", "scenario"))


def _items(value: Any, limit: int) -> Iterator[Any]:
    for item in to_list(value):
        if isinstance(item, dict):
            given = {key for key, each in item.items() if each is not None}
            if not {"start", "stop"} <= given or item.keys() - {"start", "stop", "step"}:
                raise ValueError(
                    f"a range has the keys start, stop and step, not {', '.join(map(str, item))}"
                )
            step = item["step"] if "step" in given else 1
            yield from _steps(item["start"], step, item["stop"], limit)
        elif isinstance(item, str):
            yield from _words(item, limit)
        else:
            yield item


def expand(value: Any, limit: int) -> list[Any]:
    """A list of numbers from a lone one, `{start, stop, step}`, `0:2:20`, `[0 5 10]` or a mix."""
    values = []
    for item in _items(value, limit):
        values.append(item)
        if len(values) > limit:
            raise ValueError(f"more than the limit of {limit:,} values")
    if not values:
        raise ValueError("the list is empty; give at least one value")
    return values


def several(element: Callable[..., Any], limit: int, *, distinct: bool = True) -> BeforeValidator:
    """A list of values, as `expand` reads it. Repeats are dropped if they must be `distinct`."""

    def read(value: Any) -> tuple[Any, ...]:
        values = [element(each) for each in expand(value, limit)]
        return tuple(dict.fromkeys(values) if distinct else values)

    return BeforeValidator(read)


def numbers(bound: float, units: Units, limit: int, *, distinct: bool = True) -> BeforeValidator:
    """A list of real numbers from −`bound` to `bound`, which may have units."""
    plain: Any = several(
        lambda x: to_number(x, -bound, bound, units), limit, distinct=distinct
    ).func

    def read(value: Any) -> tuple[float, ...]:
        items = expand(value, limit)
        values = plain(items)
        typed = {split_unit(str(each))[1] for each in items}
        scaled = [unit for unit in typed if unit and conversion(unit, units) is not SAME]
        if scaled and "" in typed:
            raise ValueError(f"only some values are marked as {scaled[0]}; give each its unit")
        return values

    return BeforeValidator(read)


def _as_pair(position: Any) -> Any:
    """A position as [x, y], if it is the complex number x + yi that MATLAB code keeps."""
    if isinstance(position, str) and position.rstrip("; ").endswith(("i", "j")):
        with contextlib.suppress(ValueError):
            position = complex(re.sub(r"[\s*]", "", with_plain_minus(bare(position)))[:-1] + "j")
    return [position.real, position.imag] if isinstance(position, complex) else position


def _positions(value: Any) -> Any:
    row: Any = numbers(1e7, METRES, 100, distinct=False).func
    rows = [_as_pair(each) for each in to_list(value)]
    rows = [rows] if len(rows) == 2 and all(len(to_list(each)) == 1 for each in rows) else rows
    pairs = tuple(map(row, rows))
    if any(len(pair) != 2 for pair in pairs):
        raise ValueError("expected a list of [x, y] pairs, in metres")
    return pairs


def _refuse_file(typed: Any, wanted: str) -> None:
    if re.search(r"(?i)\.(csv|txt|tsv|dat|mat|np[yz]|json|h5|xlsx?)$", bare(typed)):
        raise ValueError(
            f"{shown(typed)} looks like a file, but this key takes {wanted}; paste them here, "
            "or read the file in a function for channel: {model: custom}"
        )


def _bounded(row: Any, bound: float) -> list[Any]:
    """A row with its infinite values at the bound. A blocked link's gain is minus infinity."""
    infinity = r"(?i)(?<![\w.])\.?inf(inity)?\b"
    return [
        re.sub(infinity, f"{bound:g}", str(each)) if re.search(infinity, str(each)) else each
        for each in to_list(row)
    ]


def matrix(bound: float, units: Units, columns: int) -> BeforeValidator:
    """A list of rows of real numbers, or MATLAB's rows between semicolons."""
    row: Any = numbers(bound, units, columns, distinct=False).func

    def read(value: Any) -> tuple[Any, ...]:
        rows = to_list(value)
        if len(rows) == 1 and isinstance(rows[0], str | os.PathLike):
            _refuse_file(rows[0], "rows of numbers")
            rows = str(rows[0]).rstrip("; ").split(";")
        if not rows:
            raise ValueError("the list is empty")
        return tuple(row(_bounded(each, bound)) for each in rows)

    return BeforeValidator(read)


def layout(*choices: str) -> BeforeValidator:
    """A named layout, or a list of [x, y] positions."""
    named: Any = name(*choices).func

    def read(value: Any) -> Any:
        if isinstance(value, str):
            _refuse_file(value, "[x, y] pairs")
        return named(value) if isinstance(value, str) else _positions(value)

    return BeforeValidator(read)
