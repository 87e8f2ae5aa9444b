"""The 5th percentile of the users' rates over the drops, and its 95% limits, from a histogram.

The limits are Woodruff's: those of the share of users below the percentile, read back through the
distribution. The users of one drop are not independent, so that share's variance is the drops'.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, stdtrit

from fastep_kernels.catalog import SE_BINS, SE_BINS_PER_OCTAVE, SE_LEAST, SE_PLACES

Array = NDArray[Any]
SHARE = 0.05


def bin_edges(bins: Any, factor: float) -> Array:
    """The spectral efficiency at which each of these bins starts. The first reaches down to 0."""
    bins = np.asarray(bins)
    return np.where(bins > 0, factor * SE_LEAST * 2 ** (bins / SE_BINS_PER_OCTAVE), 0.0)


def _from_counts_alone(counts: Array, factor: float) -> float:
    reached = np.cumsum(counts)
    wanted = SHARE * counts.sum()
    place = int(np.searchsorted(reached, wanted))
    low, high = bin_edges([place, place + 1], factor)
    return float(high - (high - low) * (reached[place] - wanted) / counts[place])


def _shares_at_limits(counts: Array, ranks: Array, users: int) -> Array:
    """The shares of a sample's users between which the true percentile lies."""
    drops = counts.sum() / users
    place = np.searchsorted(np.cumsum(counts), SHARE * counts.sum()) + 1
    below = counts[:place].sum()
    scatter = (ranks[:place].sum() - below**2 / drops) * drops / (drops - 1)
    binomial = below * (1 - below / counts.sum())
    effect = np.clip(scatter / binomial if binomial else users, 1, users)
    independent = counts.sum() / effect * (1.959964 / stdtrit(drops - 1, 0.975)) ** 2
    return np.asarray(betaincinv(independent * SHARE, independent * (1 - SHARE), [0.025, 0.975]))


def fifth_percentile(histogram: Array, users: int, factor: float) -> list[float | None]:
    """The value and its limits. Counts of an older format give no limits, and a coarser value."""
    counts, ranks, places = histogram.reshape(3, SE_BINS)
    if ranks.sum() != counts.sum() * users:
        return [_from_counts_alone(counts, factor), None, None]
    used = np.flatnonzero(counts > 0)
    values = bin_edges(used + places[used] / counts[used] / SE_PLACES, factor)
    shares = (np.cumsum(counts[used]) - counts[used] / 2) / counts.sum()
    value = float(np.interp(SHARE, shares, values))
    if counts.sum() < 2 * users:
        return [value, None, None]
    # Below the least value that was seen, nothing is known but that a rate is at least 0.
    limits = np.interp(
        _shares_at_limits(counts[used], ranks[used], users), [0, *shares], [0, *values]
    )
    return [value, min(float(limits[0]), value), max(float(limits[1]), value)]
