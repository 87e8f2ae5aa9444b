"""The ticks and limits of a plot's axes."""

from __future__ import annotations

import math
import textwrap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._plotting import text_to_path, ticker
from .._scenario.combinations import shown_value

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_TICKS = 12


class _PlainPowers(ticker.LogFormatter):
    """Powers of ten as plain text. Matplotlib's own are slow to typeset, and have smaller text."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not super().__call__(x, pos):
            return ""
        digits, exponent = f"{x:.2e}".split("e")
        factor = "" if digits == "1.00" else f"{float(digits):g}×"
        return f"{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


def use_plain_powers(axis: Any) -> None:
    """Label a logarithmic axis."""
    axis.set_major_locator(ticker.LogLocator(numticks=12))
    axis.set_major_formatter(_PlainPowers())
    axis.set_minor_formatter(_PlainPowers(minor_thresholds=(1.5, 0.4)))


def limits_around(values: list[float]) -> tuple[float, float]:
    """The limits of a logarithmic axis: the next of 1, 2 and 5 times a power of ten."""
    least = min(values, default=1.1e-3) / 1.1
    most = max(values, default=0.9) * 1.1
    powers = range(math.floor(math.log10(least)) - 1, math.floor(math.log10(most)) + 2)
    steps = [float(f"{factor}e{power}") for power in powers for factor in (1, 2, 5)]
    return max(x for x in steps if x <= least), min(x for x in steps if x >= most)


def _set_names(axes: Any, names: list[str], is_math: bool) -> None:
    """Names as ticks: on up to three lines each where that fits, and else slanted."""
    font = axes.xaxis.label.get_fontproperties()
    room = 0.92 * axes.bbox.width * 72 / axes.figure.dpi / len(names)

    def wrapped(name: str) -> list[str] | None:
        for length in [len(name)] if is_math and "$" in name else range(len(name), 0, -1):
            lines = textwrap.wrap(name, length, break_long_words=False, break_on_hyphens=False)
            widths = [text_to_path.get_text_width_height_descent(x, font, False)[0] for x in lines]
            if max(widths, default=0) <= room:
                return lines if len(lines) <= 3 else None
        return None

    fitting = [wrapped(each) for each in names]
    if None in fitting:
        slant = {"rotation": 35 if room > 16 else 90, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(range(len(names)), names, parse_math=is_math, va="center_baseline", **slant)
    else:
        texts = ["\n".join(each or ()) for each in fitting]
        axes.set_xticks(range(len(names)), texts, parse_math=is_math)
    axes.set_xlim(-0.5, len(names) - 0.5)
    axes.grid(False, axis="x")


def are_names(values: list[Any]) -> bool:
    """Whether the values of x are names, between which no line can be drawn."""
    return not all(type(each) in (int, float) for each in values)


def _readable_ticks(values: NDArray[Any], digits: float) -> NDArray[Any] | None:
    """The swept values, or every few of even steps, if their labels fit into so many digits."""
    steps = np.diff(values)
    if len(values) == 1:
        return values
    is_even = np.allclose(steps, steps[0])
    needed = max(len(f"{each:g}") for each in values) + 0.6
    for stride in (1, 2, 3) if is_even else (1,):
        room = digits * stride * steps.min() / (1.1 * np.ptp(values))
        if len(values[::stride]) <= _MOST_TICKS and room >= needed:
            return values[::stride]
    return None


def set_x_ticks(axes: Any, values: list[Any], math: bool, is_log: bool = False) -> dict[Any, float]:
    """Put the ticks on the swept values, and return each value's place. Names are spaced evenly."""
    if are_names(values):
        _set_names(axes, [shown_value(each) for each in values], math)
        return {value: i for i, value in enumerate(values)}
    ordered = np.sort(values)
    ratios = ordered[1:] / ordered[:-1] if ordered[0] > 0 else np.ones(0)
    digit_width = 0.64 * axes.xaxis.label.get_fontsize() * axes.figure.dpi / 72
    ticks = _readable_ticks(ordered, axes.bbox.width / digit_width)
    is_geometric = len(ratios) > 1 and ratios.max() < 1.3 * ratios.min()
    if (is_log and len(ratios)) or (is_geometric and ordered[-1] >= 8 * ordered[0]):
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(ticker.FixedLocator(ordered.tolist(), _MOST_TICKS))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    elif ticks is not None and not axes.lines:
        axes.set_xticks(ticks)
    else:
        whole = all(each == int(each) for each in values)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(8, integer=whole, steps=[1, 2, 4, 5, 10]))
    axes.update_datalim([(ordered[0], 1), (ordered[-1], 1)], updatey=False)
    return {value: value for value in values}
