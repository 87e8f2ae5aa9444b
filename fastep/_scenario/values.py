"""Field types that read values as people type them."""

from __future__ import annotations

import re
from collections.abc import Collection
from decimal import Decimal, InvalidOperation
from typing import Any

from pydantic import BeforeValidator

from .._names import printable
from .document import key_name
from .hints import suggestion
from .paths import Located
from .units import Units, conversion, split_unit

_SECONDS = {"": 1, "s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60}
_SECONDS |= {"h": 3600, "hour": 3600, "d": 86400, "day": 86400}
TRUTH_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def shown(value: Any) -> str:
    """A value as an error message quotes it."""
    if isinstance(value, dict | list | tuple):
        return "a mapping" if isinstance(value, dict) else "a list"
    return "nothing" if value is None else f'"{printable(str(value)[:60])}"'


def bare(value: Any) -> str:
    """A value's text without the semicolon with which MATLAB ends a line."""
    return str(value).strip().removesuffix(";").strip()


def with_plain_minus(text: str) -> str:
    """A text with the typographic minus and the en dash as hyphens."""
    return re.sub("[\u2212\u2013]", "-", text)


def to_decimal(value: Any, typed: Any = None) -> Decimal:
    """A finite number. A refusal quotes `typed`, if the value is only a part of that."""
    text = with_plain_minus(bare(value)).strip("“”‘’")
    try:
        number = Decimal(text if len(text) < 100 else "nan")
    except InvalidOperation:
        number = Decimal("nan")
    if not number.is_finite() or (number and abs(number.adjusted()) > 300):
        cure = "; write decimals with a point and thousands without commas" if "," in text else ""
        raise ValueError(
            f"expected a number, not {shown(typed or value)}{cure * isinstance(value, str)}"
        )
    return number


def _within(number: Decimal, least: float, most: float, value: Any) -> Decimal:
    if not Decimal(str(least)) <= number <= Decimal(str(most)):
        low, high = (
            f"{each:,}" if isinstance(each, int) else f"{each:g}" for each in (least, most)
        )
        raise ValueError(f"{shown(value)} is outside the limits, {low} to {high}")
    return number


def to_number(value: Any, least: float, most: float, units: Units | None = None) -> float:
    """A real number within limits. It may be followed by one of `units`."""
    digits, unit = split_unit(bare(value)) if isinstance(value, str) else (value, "")
    amount = to_decimal(digits, typed=value) if unit else to_decimal(value)
    if unit:
        amount = conversion(unit, units or {})(amount)
    return float(_within(amount, least, most, value)) + 0.0


def number(least: float, most: float, units: Units | None = None) -> BeforeValidator:
    """A real number: `0.001`, `1e-3`, `"1e-3"`, `20 MHz`."""
    return BeforeValidator(lambda value: to_number(value, least, most, units))


def count(least: int, most: int) -> BeforeValidator:
    """A whole number: `1000000`, `1e6`, `1_000_000`."""

    def read(value: Any) -> int:
        if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.000", bare(value)):
            raise ValueError(f"the point in {shown(value)} is ambiguous; write thousands as 10000")
        amount = _within(to_decimal(value), least, most, value)
        if amount != amount.to_integral_value():
            raise ValueError(f"expected a whole number, not {shown(value)}")
        return int(amount)

    return BeforeValidator(read)


def _squeezed(text: str) -> str:
    return re.sub(r"[_.]", "", key_name(bare(text)))


def name_in(choices: Collection[str]) -> BeforeValidator:
    """One of a few names, such as a table's keys, in any letter case and with any separators."""

    def read(value: Any) -> str:
        for choice in choices:
            if isinstance(value, str) and _squeezed(value) == _squeezed(choice):
                return choice
        raise ValueError(
            f"{shown(value)} is not known; {suggestion(key_name(str(value)), choices)}"
        )

    return BeforeValidator(read)


def name(*choices: str) -> BeforeValidator:
    """One of these names."""
    return name_in(choices)


def _flag(value: Any) -> bool:
    truth = (TRUTH_WORDS | {"1": True, "0": False}).get(bare(value).lower())
    if truth is None:
        raise ValueError(f"expected true or false, not {shown(value)}")
    return truth


def _duration(value: Any) -> float:
    text = bare(value).lower()
    if clock := re.fullmatch(r"(\d{1,6}):([0-5]\d):([0-5]\d)", text):
        text = str(sum(int(part) * 60**i for i, part in enumerate(reversed(clock.groups()))))
    amount = text.rstrip("abcdefghijklmnopqrstuvwxyz ")
    unit = text[len(amount) :].strip()
    unit = unit.removesuffix("s") if len(unit) > 2 else unit
    if unit not in _SECONDS or not amount or ":" in amount:
        raise ValueError(f"expected a time such as 90, 30min, 2h or 1:30:00, not {shown(value)}")
    return to_number(float(to_decimal(amount)) * _SECONDS[unit], 1e-3, 1e9)


def text(limit: int) -> BeforeValidator:
    """One line of text."""

    def read(value: Any) -> str:
        if value is None or isinstance(value, dict | list | tuple):
            raise ValueError(f"expected text, not {shown(value)}; put it in quotes")
        line = str(value).strip()
        if not 0 < len(line) <= limit or re.search("[\0-\x1f\x7f-\x9f\ud800-\udfff]", line):
            raise ValueError(
                f"expected one line of 1 to {limit} characters; "
                "put text with backslashes in single quotes"
            )
        return value if isinstance(value, Located) else line

    return BeforeValidator(read)


def to_list(value: Any) -> list[Any]:
    """A list, or a lone value as a list of one."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, list | tuple | range) else [value]


FLAG = BeforeValidator(_flag)
DURATION = BeforeValidator(_duration)
