"""Stop rules.

Rules that depend on the counts are only consulted at fixed *milestones*, eight to each doubling
of the run. Where a cell stops is then decided by its counts alone, however the work was cut up.
On a channel file they fall after whole passes, since its channels may be in spatial order.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.catalog import ERRORS

from .._errors import warn
from .._store.ledger import Ledger
from .intervals import limits

#: Errors must be spread over this many units before they end a point: a few bad drops can hold
#: hundreds of errors and still say little about the mean.
LEAST_FAILING_UNITS = 30
UNFINISHED = "interrupted"
SKIPPED = "skipped"


class Status(NamedTuple):
    """By [point, curve]."""

    reason: NDArray[Any]  # the stop reason, or UNFINISHED
    wanted: NDArray[np.bool_]  # more counts are of use
    runnable: NDArray[np.bool_]  # and worth starting now
    needed: NDArray[np.float64]  # realizations before which a rule is unlikely to end it


def next_milestone(ledger: Ledger, realizations: int) -> int:
    """The first milestone above a number of realizations."""
    period = ledger.channels or ledger.scenario.unit
    least = 8 if ledger.scenario.source.has_drops else -(-256 // period)
    periods = realizations // period
    step = 1 << max(periods.bit_length() - 4, (least - 1).bit_length())
    return (periods // step + 1) * step * period


def warn_of_uneven_passes(realizations: Iterable[int], channels: int) -> None:
    """Warn if one of these lengths of a run can move the BER by 5% through its part of a pass."""
    for count in sorted(set(realizations) - {0}) if channels else ():
        passes, rest = divmod(count, channels)
        noticeable = rest * (channels - rest) > 1e-3 * channels * count
        if passes == 0 or (noticeable and max(rest, channels - rest) > 0.05 * count):
            weights = (
                f"use the first {rest:,} of the file's {channels:,} channels {passes + 1} times "
                f"and the others {passes}"
                if passes
                else f"use only the first {rest:,} of the file's {channels:,} channels"
            )
            warn(
                f"{count:,} realizations {weights}. If the channels are in any order, the BER and "
                f"its interval are biased; run a multiple of {channels:,}"
            )
            return


class Measured(NamedTuple):
    """Every cell's error rate, with its limits if a rule needs them."""

    rate: NDArray[Any]
    low: NDArray[Any]
    high: NDArray[Any]


def _measured(ledger: Ledger, metric: str) -> Measured:
    stop = ledger.scenario.stop
    rate = ledger.rate(metric)
    return Measured(
        rate, *(limits(ledger, metric) if stop.relative_error or stop.min_ber else (rate, rate))
    )


def _reasons_by_cell(ledger: Ledger, ber: Measured, deciding: Measured) -> NDArray[Any]:
    stop = ledger.scenario.stop
    done = ledger.column(ERRORS.realizations)
    capped = done >= ledger.span[1] - ledger.span[0]
    rules = {}
    if stop.depends_on_counts:
        milestones = [n for n in np.unique(done) if n and next_milestone(ledger, int(n) - 1) == n]
        due = capped | np.isin(done, milestones)
        failing = ledger.column(ERRORS.failing_units)
        if stop.min_errors:
            spread = failing >= min(LEAST_FAILING_UNITS, stop.min_errors)
            rules["min_errors"] = (
                due
                & spread
                & (ledger.column(ERRORS.bit_errors, ledger.deciding) >= stop.min_errors)
            )
        if stop.relative_error:
            narrow = deciding.high - deciding.low <= 2 * stop.relative_error * deciding.rate
            rules["relative_error"] = due & (failing >= LEAST_FAILING_UNITS) & narrow
        if stop.min_ber:
            rules["min_ber"] = due & (ber.high < stop.min_ber)
    rules["realizations" if stop.realizations else "max_realizations"] = capped
    if stop.max_time:
        rules["max_time"] = ledger.seconds >= stop.max_time
    reasons = np.array(UNFINISHED)
    for name, holds in reversed(rules.items()):  # the first rule that holds is the reason
        reasons = np.where(holds, name, reasons)
    return reasons


def _needed(ledger: Ledger, ber: Measured, deciding: Measured) -> NDArray[Any]:
    stop = ledger.scenario.stop
    done = ledger.column(ERRORS.realizations)
    growth = np.full(done.shape, np.inf)
    if not stop.depends_on_counts:
        return growth
    failing = ledger.column(ERRORS.failing_units)
    margin = 1 + 1 / np.sqrt(failing + 0.1)  # the factor by which the rate so far may be too low
    if stop.min_errors:
        growth = stop.min_errors / (
            (ledger.column(ERRORS.bit_errors, ledger.deciding) + 3) * margin
        )
    if stop.relative_error:
        rate, low, high = deciding
        growth = np.minimum(
            growth,
            ((high - low) / (2 * stop.relative_error * np.maximum(rate, high / 4) + 1e-300)) ** 2
            / margin,
        )
    if stop.min_ber:
        growth = np.minimum(
            growth, np.where(ber.low < stop.min_ber, ber.high / stop.min_ber, np.inf)
        )
    return np.where(np.isinf(growth), np.inf, np.minimum(growth, 1e15) * done)


def status(ledger: Ledger) -> Status:
    """Which cells are finished, and why."""
    stop = ledger.scenario.stop
    ber = _measured(ledger, "errors")
    deciding = ber if ledger.deciding == "errors" else _measured(ledger, ledger.deciding)
    reason = _reasons_by_cell(ledger, ber, deciding)
    runnable = reason == UNFINISHED
    if stop.min_ber:  # a point waits until those before it are known to be above the limit
        below, unclear = np.zeros((2, len(ledger.curves)), bool)
        for point in np.argsort(ledger.scenario.sweep.points):
            running = runnable[point].copy()
            reason[point, below] = SKIPPED
            runnable[point] &= ~(below | unclear)
            below |= ~running & (ber.rate[point] < stop.min_ber)
            unclear |= running & (ber.low[point] < stop.min_ber)
    return Status(reason, reason == UNFINISHED, runnable, _needed(ledger, ber, deciding))
