"""The columns of spectral efficiency, from its tallies."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from fastep_kernels.catalog import (
    ERRORS,
    GROUP_FIELDS,
    SE,
    SE_BINS,
    real_sums,
)

from .._store.ledger import Ledger
from .percentile import fifth_percentile

Array = NDArray[Any]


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


def rate_columns(
    ledger: Ledger, whole: Array, tail: Array, name: str
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A cell's columns of the metric `name`, and its values by user.

    `whole` and `tail` are the cell's tallies of whole units and of the rest.
    """
    scenario = ledger.scenario
    users = scenario.network.users
    factor = scenario.data_share
    realizations = whole[ERRORS.realizations] + tail[ERRORS.realizations]
    percentile = [f"{name}_5th{end}" for end in ("", "_low", "_high")]
    row: dict[str, Any] = dict.fromkeys((name, f"{name}_low", f"{name}_high", *percentile))
    by_user: dict[str, Any] = {name: [None] * users}
    fields = ledger.layout[name]
    se = whole[fields] + tail[fields]
    if not se[SE.units]:
        return row, by_user
    each = factor * real_sums(se, SE.per_user, users) / (realizations / scenario.unit)
    row[name] = float(each.mean())
    by_user[name] = each.tolist()
    tail_share = tail[ERRORS.realizations] / scenario.unit
    half = _half_width(whole[fields], tail[fields], tail_share, users, ledger.channels or np.inf)
    if half is not None:
        row[f"{name}_low"] = max(row[name] - factor * half, 0.0)
        row[f"{name}_high"] = row[name] + factor * half
    histogram = se[SE.per_user + 2 * users : -GROUP_FIELDS]
    if histogram.size:
        row |= zip(percentile, fifth_percentile(histogram, users, factor), strict=True)
        used = np.flatnonzero(histogram[:SE_BINS] > 0)
        by_user[f"{name}_histogram"] = [used.tolist(), histogram[used].astype(int).tolist()]
    else:
        row[percentile[0]] = float(np.percentile(each, 5))
    return row, by_user
