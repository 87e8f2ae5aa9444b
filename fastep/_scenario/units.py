"""Units that may follow a number. Each table converts to the unit in which its keys are kept."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from decimal import Decimal

Units = dict[str, Callable[[Decimal], Decimal]]


def _times(factor: float) -> Callable[[Decimal], Decimal]:
    return lambda amount: amount * Decimal(str(factor))


def _level(offset: int) -> Callable[[Decimal], Decimal]:
    return lambda power: 10 * power.log10() + offset if power > 0 else Decimal("-1e9")


SAME = _times(1)
DB: Units = {"dB": SAME}
DBM: Units = {"dBm": SAME, "dBW": lambda level: level + 30, "mW": _level(0), "W": _level(30)}
DBM_PER_HZ: Units = {"dBm/Hz": SAME}
HERTZ: Units = {"Hz": SAME, "kHz": _times(1e3), "MHz": _times(1e6), "GHz": _times(1e9)}
NANOSECONDS: Units = {"ns": SAME, "us": _times(1e3), "µs": _times(1e3), "s": _times(1e9)}
METRES: Units = {"m": SAME, "km": _times(1e3), "cm": _times(0.01)}
DEGREES: Units = dict.fromkeys(("deg", "°", "degree", "degrees"), SAME) | {
    "rad": _times(180 / math.pi)
}
WAVELENGTHS: Units = dict.fromkeys(("λ", "lambda", "wavelength", "wavelengths"), SAME)
PERCENT: Units = {"%": _times(0.01)}


def split_unit(text: str) -> tuple[str, str]:
    """A number's text, and what follows it."""
    found = re.fullmatch(r"(.*[\d.])\s*([^\W\d_][^\d\s,;:]*|[%°])", text[:200])
    return (found[1], found[2]) if found else (text, "")


def conversion(unit: str, units: Units) -> Callable[[Decimal], Decimal]:
    """The function that converts from a unit, which may be in any letter case."""
    for name, convert in units.items():
        if name.lower() == unit.lower():
            return convert
    wanted = f"its unit is {' or '.join(units)}" if units else "it takes a plain number"
    raise ValueError(f'"{unit}" does not fit this key; {wanted}')
