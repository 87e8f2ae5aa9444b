"""95% intervals for the BER, built on the independent unit.

Errors come in bursts, so the bits of a unit (a realization, a drop, or a reused channel) count
as fewer independent ones: their number is divided by the design effect, the measured variance
between units over the binomial one. A Clopper-Pearson interval on those effective counts follows.

A sample of bursts usually misses the largest ones, and so understates both mean and variance.
The upper limit therefore allows for one more burst than was seen, as Fay and Feuer's gamma
interval does. Its size is set by the sample's skew, and while few units have failed by the worst
that a unit can plausibly do.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, stdtrit

from fastep_kernels.catalog import ERRORS, GROUP_FIELDS

from .._store.ledger import Ledger

Array = NDArray[Any]


def by_channel(tallies: Array, users: int, channels: int) -> Array:
    """The same tallies, with groups of a file's channels as the units wherever channels repeat.

    A file of one channel is left as it is: its results hold for that channel alone.
    """
    if channels < 2:
        return tallies
    size, errors = (tallies[..., ERRORS.per_user + users + i :: 2] for i in range(2))
    sums = {
        ERRORS.units: size > 0,
        ERRORS.failing_units: errors > 0,
        ERRORS.errors_squared: errors**2,
        ERRORS.errors_cubed: errors**3,
        ERRORS.errors_by_size: errors * size,
        ERRORS.sizes_squared: size**2,
    }
    grouped = tallies.copy()
    for index, terms in sums.items():
        grouped[..., index] = terms.sum(axis=-1)
    return np.where(tallies[..., ERRORS.realizations, None] > channels, grouped, tallies)


def interval(
    tallies: Array, bits_per_realization: Array, users: int, channels: int = 0, share: float = 1.0
) -> tuple[Array, Array]:
    """The lower and upper limits. With fewer than two units they are 0 and 1.

    `share` is the part of a unit's bits that a failure not yet seen is taken to cost.
    """
    independent = np.minimum(tallies[..., ERRORS.units], channels if channels > 1 else np.inf)
    t = np.moveaxis(by_channel(tallies, users, channels), -1, 0)
    size = t[ERRORS.realizations]
    units = t[ERRORS.units]
    errors = t[ERRORS.bit_errors]
    squares = t[ERRORS.errors_squared]
    with np.errstate(divide="ignore", invalid="ignore"):
        bits = size * bits_per_realization
        rate = errors / size
        mean = errors / units
        scatter = squares - 2 * rate * t[ERRORS.errors_by_size] + rate**2 * t[ERRORS.sizes_squared]
        # A last drop of a few fades is only a part of a unit, and tells little of the scatter.
        effective = units if channels else size**2 / t[ERRORS.sizes_squared]
        widening = stdtrit(np.fmax(effective - 1, 1), 0.975) / 1.959964
        variance = scatter * effective / (effective - 1) * widening**2
        effect = np.fmin(np.fmax(variance / (errors * (1 - errors / bits)), 1), bits)
        low = betaincinv(errors / effect, (bits - errors) / effect + 1, 0.025)

        skew = (t[ERRORS.errors_cubed] - 3 * mean * squares + 2 * errors * mean**2) / (
            squares - errors * mean
        )
        unseen = share * bits / independent / (1 + t[ERRORS.failing_units]) ** 2
        burst = np.fmax(
            np.fmax(np.where(np.isfinite(skew), np.fmin(skew, np.sqrt(squares)), 0), unseen), 1
        )
        effect = (effect * errors + burst**2) / (errors + burst)
        high = betaincinv((errors + burst) / effect, (bits - errors) / effect, 0.975)
    enough = units > 1
    return np.where(enough & (errors > 0), low, 0.0), np.where(enough & (errors < bits), high, 1.0)


def limits(ledger: Ledger, metric: str = "errors") -> tuple[Array, Array]:
    """The 95% limits of every cell's BER or BLER."""
    used = ledger.layout[metric]
    users = ledger.scenario.network.users
    end = used.stop - GROUP_FIELDS if ledger.channels else used.start + ERRORS.per_user
    used = slice(used.start, end)
    tallies = ledger.whole[..., used] + ledger.tail[..., used]
    # A failure not yet seen may cost a whole realization. In a drop it may cost half of one user's
    # bits, or one of its realizations.
    share = max(0.5 / users, 1 / ledger.scenario.unit) if ledger.scenario.source.has_drops else 1
    if ledger.scenario.power.control == "max_min":  # one weak user takes all the others with it
        share = max(share, 0.5)
    return interval(tallies, ledger.trials(metric), users, ledger.channels, share)
