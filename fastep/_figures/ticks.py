"""The ticks and limits of a plot's axes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._scenario.combinations import shown_value
from .plotting import ticker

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
    axis.set_minor_formatter(_PlainPowers(minor_thresholds=(0.99, 0.4)))


def decades_around(values: list[float]) -> tuple[float, float]:
    """The limits of a logarithmic axis."""
    high = math.floor(math.log10(max(values, default=0.5) * 0.999)) + 1
    low = min(high - 1, math.floor(math.log10(min(values, default=1e-3) * 0.999)))
    return 10.0**low, 10.0**high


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


def set_x_ticks(axes: Any, values: list[Any], math: bool) -> dict[Any, float]:
    """Put the ticks on the swept values, and return each value's place. Names are spaced evenly."""
    if not all(type(each) in (int, float) for each in values):
        names = [shown_value(each).replace(", ", "\n") for each in values]
        axes.set_xticks(range(len(values)), names, parse_math=math)
        axes.set_xlim(-0.4, len(values) - 0.6)
        return {value: i for i, value in enumerate(values)}
    ordered = np.sort(values)
    ratios = ordered[1:] / ordered[:-1] if ordered[0] > 0 else np.ones(0)
    digit_width = 0.64 * axes.xaxis.label.get_fontsize() * axes.figure.dpi / 72
    ticks = _readable_ticks(ordered, axes.bbox.width / digit_width)
    if len(ratios) > 1 and ordered[-1] >= 8 * ordered[0] and ratios.max() < 1.3 * ratios.min():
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
