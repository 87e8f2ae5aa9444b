"""The columns of spectral efficiency and GMI, from their tallies."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from fastep_kernels.catalog import COARSE, ERRORS, FINE, GMI, SE, SE_BINS_PER_OCTAVE, SE_LEAST

from .._scenario.curves import Curve
from .._scenario.rates import pre_log
from .._store.ledger import Ledger

Array = NDArray[Any]


def real_sums(tally: Array, at: int, count: int = 1) -> Array:
    """The real sums that start at a field."""
    return np.asarray(tally[at : at + 2 * count].reshape(-1, 2) @ [COARSE, FINE])


def bin_edges(bins: Any, factor: float) -> Array:
    """The spectral efficiency at which each of these bins starts. The first reaches down to 0."""
    bins = np.asarray(bins)
    return np.where(bins > 0, factor * SE_LEAST * 2 ** (bins / SE_BINS_PER_OCTAVE), 0.0)


def _fifth_percentile(counts: Array, factor: float) -> float:
    reached, wanted = np.cumsum(counts), 0.05 * counts.sum()
    place = int(np.searchsorted(reached, wanted))
    low, high = bin_edges([place, place + 1], factor)
    return float(high - (high - low) * (reached[place] - wanted) / counts[place])


def rate_columns(
    ledger: Ledger, curve: Curve, tally: Array
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A cell's columns, and its values by user."""
    scenario, realizations = ledger.scenario, tally[ERRORS.realizations]
    users, factor = scenario.network.users, pre_log(scenario)
    row: dict[str, Any] = dict.fromkeys(("se", "se_low", "se_high", "se_5th", "gmi"))
    by_user: dict[str, Any] = {"se": [None] * users}
    se, gmi = tally[ledger.layout["se"]], tally[ledger.layout["gmi"]]
    if gmi[GMI.soft] and curve.detector.row.is_soft:
        symbols = realizations * users * scenario.symbols_for(curve.bits)
        row["gmi"] = factor * max(curve.bits - float(real_sums(gmi, GMI.lost)[0] / symbols), 0.0)
    if se[SE.units]:
        weight = realizations / scenario.unit
        each = factor * real_sums(se, SE.per_user, users) / weight
        row["se"], by_user["se"] = float(each.mean()), each.tolist()
        if (units := min(se[SE.units], ledger.channels or np.inf)) > 1:
            spread = max(factor**2 * real_sums(se, SE.squares)[0] / weight - row["se"] ** 2, 0)
            half = float(stdtrit(units - 1, 0.975) * np.sqrt(spread / (units - 1)))
            row["se_low"], row["se_high"] = max(row["se"] - half, 0.0), row["se"] + half
        row["se_5th"] = float(np.percentile(each, 5))
        if (counts := se[SE.per_user + 2 * users :]).size:
            row["se_5th"], (used,) = _fifth_percentile(counts, factor), counts.nonzero()
            by_user["se_histogram"] = [used.tolist(), counts[used].astype(int).tolist()]
    return row, by_user
