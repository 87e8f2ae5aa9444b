"""The columns of spectral efficiency, from its tallies."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from fastep_kernels.catalog import ERRORS, SE, SE_BINS_PER_OCTAVE, SE_LEAST, real_sums

from .._store.ledger import Ledger

Array = NDArray[Any]


def bin_edges(bins: Any, factor: float) -> Array:
    """The spectral efficiency at which each of these bins starts. The first reaches down to 0."""
    bins = np.asarray(bins)
    return np.where(bins > 0, factor * SE_LEAST * 2 ** (bins / SE_BINS_PER_OCTAVE), 0.0)


def _fifth_percentile(counts: Array, factor: float) -> float:
    reached = np.cumsum(counts)
    wanted = 0.05 * counts.sum()
    place = int(np.searchsorted(reached, wanted))
    low, high = bin_edges([place, place + 1], factor)
    return float(high - (high - low) * (reached[place] - wanted) / counts[place])


def _half_width(
    whole: Array, tail: Array, tail_share: float, users: int, most: float
) -> float | None:
    """Half the 95% interval of the mean rate, without the pre-log; None with a single unit.

    `whole` is the tally of the whole units, of which at most `most` are independent. `tail` is
    that of a last unit with `tail_share` of its fades. It weighs that much in the mean, but it
    stays out of the units' spread, unless there is no other way to get one.
    """
    units = whole[SE.units]
    independent = min(units, most)
    if independent + tail[SE.units] < 2:
        return None
    mean = real_sums(whole, SE.per_user, users).mean() / units
    if independent > 1:
        spread = max(real_sums(whole, SE.squares)[0] / units - mean**2, 0)
        variance = spread * independent / (independent - 1)
    else:
        variance = (real_sums(tail, SE.per_user, users).mean() / tail_share - mean) ** 2 / 2
    quantile = stdtrit(max(independent - 1, 1), 0.975)
    return float(quantile * np.sqrt(variance / (independent + tail_share)))


def se_columns(ledger: Ledger, whole: Array, tail: Array) -> tuple[dict[str, Any], dict[str, Any]]:
    """A cell's columns, and its values by user, from its tallies of whole units and of the rest."""
    scenario = ledger.scenario
    users = scenario.network.users
    factor = scenario.data_share
    tally = whole + tail
    realizations = tally[ERRORS.realizations]
    row: dict[str, Any] = dict.fromkeys(("se", "se_low", "se_high", "se_5th"))
    by_user: dict[str, Any] = {"se": [None] * users}
    fields = ledger.layout["se"]
    se = tally[fields]
    if not se[SE.units]:
        return row, by_user
    each = factor * real_sums(se, SE.per_user, users) / (realizations / scenario.unit)
    row["se"] = float(each.mean())
    by_user["se"] = each.tolist()
    tail_share = tail[ERRORS.realizations] / scenario.unit
    half = _half_width(whole[fields], tail[fields], tail_share, users, ledger.channels or np.inf)
    if half is not None:
        row["se_low"] = max(row["se"] - factor * half, 0.0)
        row["se_high"] = row["se"] + factor * half
    row["se_5th"] = float(np.percentile(each, 5))
    histogram = se[SE.per_user + 2 * users :]
    if histogram.size:
        row["se_5th"] = _fifth_percentile(histogram, factor)
        used = np.flatnonzero(histogram)
        by_user["se_histogram"] = [used.tolist(), histogram[used].astype(int).tolist()]
    return row, by_user
