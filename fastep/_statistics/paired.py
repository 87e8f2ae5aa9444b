"""95% limits of what is made from several cells that share their draws, by the jackknife.

Each cell keeps its sums in groups, by the number of the unit. The groups are independent of each
other, so the scatter of a statistic with one group left out at a time gives its variance.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from fastep_kernels.catalog import GROUPS

Array = NDArray[Any]
#: The columns that have groups: the metric, and the field of a whole count or None for a real sum.
COMPARED = {
    "ber": ("errors", 0),
    "ser": ("errors", 1),
    "bler": ("blocks", 0),
    "se": ("se", None),
    "se_downlink": ("se_downlink", None),
    "gmi": ("gmi", None),
}
ERROR_RATES = ("ber", "ser", "bler")
#: With errors in fewer groups than this, the jackknife says little.
LEAST_FAILING_GROUPS = 5


class Grouped(NamedTuple):
    """A cell's value, which is in proportion to Σ sums / Σ weights over its groups."""

    value: float
    weights: Array
    sums: Array

    @classmethod
    def of(cls, value: float, weights: Sequence[float], sums: Sequence[float]) -> Grouped:
        """From lists that may leave out the last groups, if those are empty."""
        padded = np.pad(np.array([weights, sums], float), [(0, 0), (0, GROUPS - len(weights))])
        return cls(value, *padded)

    def without_each(self) -> Array:
        """[group]: the value without that group."""
        rest = (self.sums.sum() - self.sums) / (self.weights.sum() - self.weights)
        whole = self.sums.sum() / self.weights.sum()
        return np.asarray(self.value * rest / whole if whole else np.full(GROUPS, self.value))


class Estimate(NamedTuple):
    """A value with its limits. What cannot be given is None."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


def jackknife(statistic: Callable[..., Any], cells: Sequence[Grouped]) -> Estimate:
    """A smooth function of the cells' values, which must also take an array for each."""
    value = float(statistic(*(each.value for each in cells)))
    if min(np.count_nonzero(each.weights) for each in cells) < 2:
        return Estimate(value)
    used = sum(each.weights for each in cells) > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        others = statistic(*(each.without_each() for each in cells))[used]
    if not np.isfinite(others).all():
        return Estimate(value)
    half = float(stdtrit(len(others) - 1, 0.975) * np.sqrt((len(others) - 1) * others.var()))
    return Estimate(value, value - half, value + half)
