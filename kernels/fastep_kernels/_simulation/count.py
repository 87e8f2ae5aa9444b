"""Counting errors."""

from __future__ import annotations

import math

from .. import _tally as field
from .._core.linalg import add_abs2
from .._core.lmmse import Gaussian
from .._core.qam import bit_errors, nearest, qam_moments
from .._runtime.jit import inline, kernel
from .._simd import Doubles, Reals, lanes_of, minimum
from .state import FILE, PERFECT, URBAN, Point, Simulation


@kernel
def count_errors(sim: Simulation, result: Gaussian, errors: Reals) -> None:
    """Add one symbol's bit errors by user, symbol errors and squared error to a vector."""
    users, bits = sim.air.users, sim.bits
    posterior = Gaussian(sim.posterior_mean, sim.posterior_variance)
    qam_moments(result, users, bits, posterior.variance, False, posterior)
    symbols, squares = errors[users], errors[users + 1]
    for k in range(users):
        r, sent = result.mean[k], sim.sent[k]
        wrong = bit_errors(sent.real, nearest(r.real, bits)) + bit_errors(
            sent.imag, nearest(r.imag, bits)
        )
        errors[k] = errors[k] + wrong
        symbols += minimum(wrong, 1.0)
        squares = add_abs2(squares, posterior.mean[k] - sim.x[k]) + 0.0 * r.real + 0.0 * r.imag
    errors[users], errors[users + 1] = symbols, squares


@inline
def _add_real(tally: Doubles, at: int, value: float) -> None:
    if not math.isfinite(value):
        tally[field.NOT_FINITE] += 1
        return
    coarse = math.floor(min(value, 1e12) / field.COARSE)
    tally[at] += coarse
    tally[at + 1] += math.floor((min(value, 1e12) - coarse * field.COARSE) / field.FINE + 0.5)


@inline
def _add_unit(tally: Doubles, errors: float, realizations: int) -> None:
    tally[field.REALIZATIONS] += realizations
    tally[field.UNITS] += 1
    tally[field.FAILING_UNITS] += errors > 0
    tally[field.BIT_ERRORS] += errors
    tally[field.ERRORS_SQUARED] += errors * errors
    tally[field.ERRORS_CUBED] += errors * errors * errors
    tally[field.ERRORS_BY_SIZE] += errors * realizations
    tally[field.SIZES_SQUARED] += realizations * realizations


@kernel
def close_tile(sim: Simulation, point: Point, curve: int, first: int, lanes: int) -> None:
    """Move a curve's counts from the lanes to the tally."""
    users, errors, tally = sim.air.users, sim.errors[curve:].T, point.tally[curve:].T
    per_user = point.drop_errors[curve:].T if sim.model == URBAN else tally[field.PER_USER :]
    for lane in range(lanes):
        total = 0.0
        for k in range(users):
            per_user[k] += lanes_of(errors[k:])[lane]
            total += lanes_of(errors[k:])[lane]
        tally[field.SYMBOL_ERRORS] += lanes_of(errors[users:])[lane]
        _add_real(tally, field.SQUARED_ERROR, float(lanes_of(errors[users + 1 :])[lane]))
        if sim.csi != PERFECT:
            _add_real(tally, field.NMSE, float(lanes_of(sim.nmse)[lane]))
        if sim.model != URBAN:
            _add_unit(tally, total, 1)
        if sim.model == FILE:
            group = (first + lane) % sim.file_channels % sim.file_groups
            tally[field.PER_USER + users + 2 * group] += 1
            tally[field.PER_USER + users + 2 * group + 1] += total


@kernel
def close_drop(sim: Simulation, point: Point, curve: int, realizations: int) -> None:
    """Move a curve's counts from the drop to the tally."""
    users, tally, total = sim.air.users, point.tally[curve:].T, 0.0
    for k in range(users):
        errors, place = point.drop_errors[curve, k], 0
        if errors > 0:
            decades = math.log10(errors / (realizations * sim.symbols * 2 * sim.bits))
            place = max(1, field.BINS - 1 + math.ceil(decades * field.BINS_PER_DECADE - 1e-9))
        tally[field.PER_USER + k] += errors
        tally[field.PER_USER + users + place] += 1
        point.drop_errors[curve, k] = 0.0
        total += errors
    _add_unit(tally, total, realizations)
