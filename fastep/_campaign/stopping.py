"""Stop rules.

Rules that depend on the counts are only consulted at fixed *milestones*, eight to each doubling
of the run. Where a cell stops is then decided by its counts alone, however the work was cut up.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastep_kernels import _tally as field

from .._scenario.schema import Scenario
from .ledger import Ledger

#: Errors must be spread over this many units before they end a point: a few bad drops can hold
#: hundreds of errors and still say little about the mean.
LEAST_FAILING_UNITS = 30
UNFINISHED, SKIPPED = "interrupted", "skipped"


class Status(NamedTuple):
    """By [point, curve]."""

    reason: NDArray[Any]  # the stop reason, or UNFINISHED
    wanted: NDArray[np.bool_]  # more counts are of use
    runnable: NDArray[np.bool_]  # and worth starting now


def next_milestone(scenario: Scenario, realizations: int) -> int:
    """The first milestone above a number of realizations."""
    units = realizations // scenario.unit
    least = 8 if scenario.channel.model == "urban_micro" else 256
    step = max(least, 1 << max(units.bit_length() - 4, 0))
    return (units // step + 1) * step * scenario.unit


def _own_reasons(
    ledger: Ledger, low: NDArray[Any], high: NDArray[Any], ber: NDArray[Any]
) -> NDArray[Any]:
    scenario, stop, done = ledger.scenario, ledger.scenario.stop, ledger.column(field.REALIZATIONS)
    capped = done >= ledger.span[1] - ledger.span[0]
    rules = {}
    if stop.depends_on_counts:
        milestones = [n for n in np.unique(done) if n and next_milestone(scenario, int(n) - 1) == n]
        due, failing = capped | np.isin(done, milestones), ledger.column(field.FAILING_UNITS)
        if stop.min_errors:
            spread = failing >= min(LEAST_FAILING_UNITS, stop.min_errors)
            rules["min_errors"] = (
                due & spread & (ledger.column(field.BIT_ERRORS) >= stop.min_errors)
            )
        if stop.relative_error:
            narrow = high - low <= 2 * stop.relative_error * ber
            rules["relative_error"] = due & (failing >= LEAST_FAILING_UNITS) & narrow
        if stop.min_ber:
            rules["min_ber"] = due & (high < stop.min_ber)
    rules["realizations" if stop.realizations else "max_realizations"] = capped
    if stop.max_time:
        rules["max_time"] = ledger.seconds >= stop.max_time
    return np.select(list(rules.values()), list(rules), UNFINISHED)


def status(ledger: Ledger) -> Status:
    """Which cells are finished, and why."""
    stop = ledger.scenario.stop
    bits = ledger.column(field.REALIZATIONS) * ledger.bits_per_realization
    ber = ledger.column(field.BIT_ERRORS) / np.maximum(bits, 1)
    low, high = ledger.interval() if stop.relative_error or stop.min_ber else (ber, ber)
    reason = _own_reasons(ledger, low, high, ber)
    runnable = reason == UNFINISHED
    if stop.min_ber:  # a point waits until those before it are known to be above the limit
        below, unclear = np.zeros((2, len(ledger.curves)), bool)
        for point in np.argsort(ledger.scenario.sweep.points):
            running = runnable[point].copy()
            reason[point, below] = SKIPPED
            runnable[point] &= ~(below | unclear)
            below |= ~running & (ber[point] < stop.min_ber)
            unclear |= running & (low[point] < stop.min_ber)
    return Status(reason, reason == UNFINISHED, runnable)
