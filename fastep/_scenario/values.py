"""Field types that read values as people type them."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Collection
from decimal import Decimal, InvalidOperation
from typing import Any

from pydantic import BeforeValidator

from .document import key_name

MAX_POINTS = 1000
_SECONDS = {"": 1, "s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60}
_SECONDS |= {"h": 3600, "hour": 3600, "d": 86400, "day": 86400}


def shown(value: Any) -> str:
    """A value as an error message quotes it."""
    if isinstance(value, dict | list | tuple):
        return "a mapping" if isinstance(value, dict) else "a list"
    return "nothing" if value is None else f'"{str(value)[:60]}"'


def suggestion(word: str, choices: Collection[str]) -> str:
    """The cure for a misspelt name."""
    close = difflib.get_close_matches(word[:60], choices, n=1)
    return f'did you mean "{close[0]}"?' if close else f"expected one of {', '.join(choices)}"


def _decimal(value: Any) -> Decimal:
    text = re.sub("[\u2212\u2013]", "-", str(value)).strip().strip("“”‘’")
    try:
        number = Decimal(text if len(text) < 100 else "nan")
    except InvalidOperation:
        number = Decimal("nan")
    if not number.is_finite() or (number and abs(number.adjusted()) > 300):
        cure = "; write decimals with a point and thousands without commas" if "," in text else ""
        raise ValueError(f"expected a number, not {shown(value)}{cure * isinstance(value, str)}")
    return number


def _within(number: Decimal, least: float, most: float, value: Any) -> Decimal:
    if not Decimal(str(least)) <= number <= Decimal(str(most)):
        low, high = (
            f"{each:,}" if isinstance(each, int) else f"{each:g}" for each in (least, most)
        )
        raise ValueError(f"{shown(value)} is outside the limits, {low} to {high}")
    return number


def to_number(value: Any, least: float, most: float) -> float:
    """A real number within limits."""
    return float(_within(_decimal(value), least, most, value)) + 0.0


def number(least: float, most: float) -> BeforeValidator:
    """A real number: `0.001`, `1e-3`, `"1e-3"`."""
    return BeforeValidator(lambda value: to_number(value, least, most))


def count(least: int, most: int) -> BeforeValidator:
    """A whole number: `1000000`, `1e6`, `1_000_000`."""

    def read(value: Any) -> int:
        amount = _within(_decimal(value), least, most, value)
        if amount != amount.to_integral_value():
            raise ValueError(f"expected a whole number, not {shown(value)}")
        return int(amount)

    return BeforeValidator(read)


def _squeezed(text: str) -> str:
    return re.sub(r"[_.]", "", key_name(text))


def name(*choices: str) -> BeforeValidator:
    """One of a few names, in any letter case and with any separators."""

    def read(value: Any) -> str:
        for choice in choices:
            if isinstance(value, str) and _squeezed(value) == _squeezed(choice):
                return choice
        raise ValueError(
            f"{shown(value)} is not known; {suggestion(key_name(str(value)), choices)}"
        )

    return BeforeValidator(read)


def _flag(value: Any) -> bool:
    text = str(value).strip().lower()
    if text not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError(f"expected true or false, not {shown(value)}")
    return text in ("true", "yes", "on", "1")


def _duration(value: Any) -> float:
    text = str(value).strip().lower()
    if clock := re.fullmatch(r"(\d{1,6}):([0-5]\d):([0-5]\d)", text):
        text = str(sum(int(part) * 60**i for i, part in enumerate(reversed(clock.groups()))))
    amount = text.rstrip("abcdefghijklmnopqrstuvwxyz ")
    unit = text[len(amount) :].strip()
    unit = unit.removesuffix("s") if len(unit) > 2 else unit
    if unit not in _SECONDS or not amount or ":" in amount:
        raise ValueError(f"expected a time such as 90, 30min, 2h or 1:30:00, not {shown(value)}")
    return to_number(float(_decimal(amount)) * _SECONDS[unit], 1e-3, 1e9)


def text(limit: int) -> BeforeValidator:
    """One line of text."""

    def read(value: Any) -> str:
        if isinstance(value, dict | list | tuple):
            raise ValueError(f"expected text, not {shown(value)}; put it in quotes")
        line = str(value).strip()
        if not 0 < len(line) <= limit or re.search("[\0-\x1f\x7f-\x9f\ud800-\udfff]", line):
            raise ValueError(
                f"expected one line of 1 to {limit} characters; "
                "put text with backslashes in single quotes"
            )
        return line

    return BeforeValidator(read)


def to_list(value: Any) -> list[Any]:
    """A list, or a lone value as a list of one."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _steps(start: Any, step: Any, stop: Any, limit: int) -> list[Decimal]:
    first, stride, last = map(_decimal, (start, step, stop))
    if stride == 0 or (last - first) * stride < 0:
        raise ValueError(
            f"steps of {step} never get from {start} to {stop}; a range is start:step:stop"
        )
    steps = (last - first) / stride + Decimal("1e-9")
    if steps >= limit:
        raise ValueError(
            f"the range has {float(steps) + 1:.4g} values, more than the limit of {limit:,}"
        )
    return [first + i * stride for i in range(int(steps) + 1)]


def expand(value: Any, limit: int) -> list[Any]:
    """A list of numbers from a lone one, `{start, stop, step}`, `0:2:20`, `[0 5 10]` or a mix."""
    values: list[Any] = []
    for item in to_list(value):
        if isinstance(item, dict):
            if not {"start", "stop"} <= item.keys() <= {"start", "stop", "step"}:
                raise ValueError(
                    f"a range has the keys start, stop and step, not {', '.join(item)}"
                )
            values += _steps(item["start"], item.get("step", 1), item["stop"], limit)
        elif isinstance(item, str):
            if re.search(r"\d,\d", item) and (
                item.count(",") == 1 or re.search("[:; ]", item.strip())
            ):
                raise ValueError(f"the comma in {shown(item)} is ambiguous; write 0.5 or [0, 5]")
            for word in re.split(
                r"[\s,;]+", ":".join(map(str.strip, item.split(":"))).strip("[] ")
            ):
                parts = word.split(":")
                if len(parts) in (2, 3):
                    values += _steps(parts[0], parts[1] if len(parts) == 3 else 1, parts[-1], limit)
                else:
                    values.append(word)
                if len(values) > limit:
                    break
        else:
            values.append(item)
        if len(values) > limit:
            raise ValueError(f"more than the limit of {limit:,} values")
    if not values:
        raise ValueError("the list is empty; give at least one value")
    return values


def several(element: Callable[..., Any], limit: int, *, distinct: bool = True) -> BeforeValidator:
    """A list of numbers, as `expand` reads it. Repeats are dropped if they must be `distinct`."""

    def read(value: Any) -> tuple[Any, ...]:
        values = [element(each) for each in expand(value, limit)]
        return tuple(dict.fromkeys(values) if distinct else values)

    return BeforeValidator(read)


def _positions(value: Any) -> Any:
    rows = to_list(value)
    rows = [rows] if len(rows) == 2 and all(len(to_list(each)) == 1 for each in rows) else rows
    pairs = [expand(row, 100) for row in rows]
    if any(len(pair) != 2 for pair in pairs):
        raise ValueError("expected a list of [x, y] pairs, in metres")
    return tuple(tuple(to_number(each, -1e7, 1e7) for each in pair) for pair in pairs)


def layout(*choices: str) -> BeforeValidator:
    """A named layout, or a list of [x, y] positions."""
    named: Any = name(*choices).func
    return BeforeValidator(
        lambda value: named(value) if isinstance(value, str) else _positions(value)
    )


FLAG, DURATION = BeforeValidator(_flag), BeforeValidator(_duration)
