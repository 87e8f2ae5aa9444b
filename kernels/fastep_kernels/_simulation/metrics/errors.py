"""Bit errors, symbol errors and squared errors."""

from __future__ import annotations

import math

from ..._core.linalg import add_abs2
from ..._core.lmmse import Gaussian
from ..._core.posterior import qam_moments
from ..._core.qam import bit_errors, nearest
from ..._runtime.jit import inline, routine
from ..._simd import Complexes, Doubles, Reals, Struct, lanes_of, minimum
from ...catalog import BINS, BINS_PER_DECADE, ERRORS, GROUP_FIELDS, MAX_GROUPS
from ..detection.detector_run import Reading, current_output
from ..frame import Frame, ends_unit
from ..wiring import Wiring
from .sums import add_real, by_cell, group_at, row_of


class Errors(Struct):
    """The tally, and the counts that are still on their way to it."""

    frame: Frame
    reading: Reading
    tally: Doubles
    first_group: int  # in a tally
    user_bits: int  # in a realization
    in_drop: Doubles  # [cell, k]: bit errors in the current drop
    in_tile: Reals  # [curve, column]: each user's bit errors, then symbol errors and squared error
    mean: Complexes  # the posterior
    variance: Reals
    is_coded: int
    wrong_bits: Reals  # with coding, [curve, k]: the decoder's bit errors
    nmse: Reals  # [curve], under estimated CSI


def new_metric(wiring: Wiring) -> Errors:
    """The metric, with its memory."""
    spec = wiring.spec
    frame = wiring.frame
    metric = Errors(
        spec.real, frame=frame, reading=wiring.reading, tally=by_cell(frame, spec.fields("errors"))
    )
    metric.first_group = spec.fields("errors") - GROUP_FIELDS
    metric.user_bits = spec.user_bits
    metric.in_drop = by_cell(frame, spec.users)
    metric.in_tile = frame.tile(spec.curves, spec.users + 2, real=True)
    metric.mean = frame.tile(spec.users)
    metric.variance = frame.tile(spec.users, real=True)
    if wiring.wrong_bits is not None:
        metric.is_coded = True
        metric.wrong_bits = wiring.wrong_bits
    if spec.estimated:
        metric.nmse = wiring.statistics.training.nmse
    return metric


@routine
def add(metric: Errors, curve: int) -> None:
    """Count one symbol's errors in the lanes."""
    frame = metric.frame
    errors = metric.in_tile[curve:].T
    posterior = Gaussian(metric.mean, metric.variance)
    users = frame.users
    result = current_output(metric.reading)
    qam_moments(result, users, frame.axis_bits, posterior.variance, False, posterior)
    symbols = errors[users]
    squares = errors[users + 1]
    for k in range(users):
        r = result.mean[k]
        sent = frame.sent[k]
        wrong = bit_errors(sent.real, nearest(r.real, frame.axis_bits))
        wrong += bit_errors(sent.imag, nearest(r.imag, frame.axis_bits))
        errors[k] = errors[k] + wrong
        symbols += minimum(wrong, 1.0)
        # Zero times r carries an overflow into the sum, where `close` finds it.
        squares = add_abs2(squares, posterior.mean[k] - frame.x[k]) + 0.0 * r.real + 0.0 * r.imag
    errors[users] = symbols
    errors[users + 1] = squares


@inline
def _add_checked(tally: Doubles, at: int, value: float) -> None:
    """Add a real number, or count it as an overflow."""
    if math.isfinite(value):
        add_real(tally, at, value)
    else:
        tally[ERRORS.not_finite] += 1


@inline
def _add_unit(tally: Doubles, errors: float, realizations: int) -> None:
    """Add one independent unit, with the moments of its errors that the intervals need."""
    tally[ERRORS.realizations] += realizations
    tally[ERRORS.units] += 1
    tally[ERRORS.failing_units] += min(errors, 1.0)
    tally[ERRORS.bit_errors] += errors
    tally[ERRORS.errors_squared] += errors * errors
    tally[ERRORS.errors_cubed] += errors * errors * errors
    tally[ERRORS.errors_by_size] += errors * realizations
    tally[ERRORS.sizes_squared] += realizations * realizations


@inline
def _close_drop(metric: Errors, in_drop: Doubles, realizations: int, tally: Doubles) -> None:
    """Add a finished drop, and put each user's BER in it into the histogram."""
    users = metric.frame.users
    total = 0.0
    for k in range(users):
        errors = in_drop[k]
        place = 0
        if errors > 0:
            decades = math.log10(errors / (realizations * metric.user_bits))
            place = max(1, BINS - 1 + math.ceil(decades * BINS_PER_DECADE - 1e-9))
        tally[ERRORS.per_user + k] += errors
        tally[ERRORS.per_user + users + place] += 1
        in_drop[k] = 0.0
        total += errors
    _add_unit(tally, total, realizations)


@routine
def close(metric: Errors, curve: int) -> None:
    """Move a curve's counts from the lanes to the tally."""
    frame = metric.frame
    errors = metric.in_tile[curve:].T
    users = frame.users
    tally = row_of(metric.tally, frame, curve)
    per_user = row_of(metric.in_drop, frame, curve) if frame.has_drops else tally[ERRORS.per_user :]
    if metric.is_coded:  # the decoder's bits count, and not the detector's
        for k in range(users):
            errors[k] = minimum(metric.wrong_bits[curve, k], metric.user_bits)
    for lane in range(frame.filled):
        total = 0.0
        realization = frame.first + lane
        for k in range(users):
            per_user[k] += lanes_of(errors[k:])[lane]
            total += lanes_of(errors[k:])[lane]
        tally[ERRORS.symbol_errors] += lanes_of(errors[users:])[lane]
        group = metric.first_group + group_at(frame, lane)
        tally[group] += 1
        tally[group + 1] += total
        tally[group + 2] += lanes_of(errors[users:])[lane]
        _add_checked(tally, ERRORS.squared_error, float(lanes_of(errors[users + 1 :])[lane]))
        if frame.estimated:
            _add_checked(tally, ERRORS.nmse, float(lanes_of(metric.nmse[curve:])[lane]))
        if not frame.has_drops:
            _add_unit(tally, total, 1)
        elif ends_unit(frame, lane):
            _close_drop(metric, per_user, realization % frame.unit + 1, tally)
        if frame.channels:
            group = ERRORS.per_user + users + 2 * (realization % frame.channels % MAX_GROUPS)
            tally[group] += 1
            tally[group + 1] += total
    for column in range(users + 2):
        errors[column] = 0.0
