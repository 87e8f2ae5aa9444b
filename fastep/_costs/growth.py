"""The exponent with which a cost grows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from .._statistics.paired import Estimate


def exponent(sizes: Sequence[float], costs: Sequence[float]) -> Estimate:
    """The least-squares slope on log-log axes, with 95% limits from three sizes on."""
    x = np.log(sizes) - np.log(sizes).mean()
    y = np.log(costs) - np.log(costs).mean()
    slope = float(x @ y / (x @ x))
    if len(x) < 3:
        return Estimate(slope)
    error = np.sqrt(((y - slope * x) ** 2).sum() / (len(x) - 2) / (x @ x))
    half = float(stdtrit(len(x) - 2, 0.975) * error)
    return Estimate(slope, slope - half, slope + half)
