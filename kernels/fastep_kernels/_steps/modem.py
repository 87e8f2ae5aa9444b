"""QAM on arrays: mapping, posterior moments, decisions and LLRs."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._arrays import checks, soft_bits
from .._arrays.call import Array, begin, get, get_llr, has_shape, next_tile, put, require_positive
from .._arrays.status import BAD_ARGUMENT, BAD_SHAPE
from .._arrays.wrap import flat, run
from .._core import posterior, qam
from .._core.lmmse import Gaussian, new_gaussian
from .._core.operand import Cursor, fail
from .._runtime.jit import entry, inline, kernel
from .._simd import (
    Arena,
    Reals,
    all_lanes,
    complex_of,
    complexes,
    local,
    maximum,
    minimum,
    reals,
    reshape,
    select,
    zero,
)
from ..catalog import CERTAIN, UNKNOWN, bits_per_symbol


@inline
def is_modulation(bits: int) -> bool:
    """Whether this is the number of bits per symbol of a supported modulation."""
    return 2 <= bits <= 8 and bits % 2 == 0


@kernel
def _get_observed(estimate: Array, estimate_var: Array, cursor: Cursor, out: Gaussian) -> None:
    get(estimate, cursor, out.mean)
    get(estimate_var, cursor, out.variance)
    require_positive(out.variance, estimate.shape[1], True, cursor)
    for k in range(estimate.shape[1]):
        out.variance[k] = minimum(maximum(out.variance[k], CERTAIN), UNKNOWN)


@kernel
def _amplitude(label: Reals, axis_bits: int, cursor: Cursor) -> Reals:
    """The level of the label in label[0, 0], label[0, 2], ..., as TS 38.211 nests it."""
    value = zero(label)
    for bit in range(axis_bits - 1, -1, -1):
        b = label[0, 2 * bit]
        if not all_lanes(b * b == b):
            fail(cursor, BAD_ARGUMENT)
        value = (1.0 - 2.0 * b) * ((1 << axis_bits - 1 - bit) - value) + 0.0
    return value * qam.half_spacing(axis_bits) + 0.0


@entry
def qam_map_into(bits: Array, symbols: Array, work: Array) -> int:
    """`qam_map` for compiled callers. The workspace's sizes are (1, 1, K).

    `bits` is (B, K, bits per symbol), and the output `symbols` is (B, K).

    Example:
        >>> bits, symbols = np.zeros((1, 1, 2), np.uint8), np.empty((1, 1), complex)
        >>> work = np.empty(fk.workspace_size(1, 1, 1), np.uint8)
        >>> fk.qam_map_into(bits, symbols, work), symbols.round(3)
        (0, array([[0.707+0.707j]]))
    """
    count, users, per_symbol = bits.shape
    if symbols.shape != (count, users) or not is_modulation(per_symbol):
        return BAD_SHAPE
    cursor = local(Cursor, symbols)
    arena = local(Arena, symbols)
    if begin(cursor, arena, work, (1, 1, users)):
        flat_bits = reals(arena, users * per_symbol, 1)
        x = complexes(arena, users, 1)
        label = reshape(flat_bits, per_symbol)
        while next_tile(cursor, count):
            get(bits, cursor, flat_bits)
            for k in range(users):
                real = _amplitude(label[k:], per_symbol // 2, cursor)
                x[k] = complex_of(real, _amplitude(label[k:, 1:], per_symbol // 2, cursor))
            put(x.T, cursor, symbols, False)
    return cursor.status


@entry
def qam_moments_into(
    estimate: Array,
    estimate_var: Array,
    bits: int,
    prior_llr: Array | None,
    mean: Array,
    variance: Array,
    work: Array,
) -> int:
    """`qam_moments` for compiled callers. The workspace's sizes are (1, 1, K).

    Each symbol has `bits` bits. `prior_llr` is (B, K, bits) or None, and the rest are (B, K).

    Example:
        >>> r, r_var = np.full((1, 1), 0.5 - 1j), np.ones((1, 1))
        >>> mean, variance = np.empty_like(r), np.empty_like(r_var)
        >>> work = np.empty(fk.workspace_size(1, 1, 1), np.uint8)
        >>> fk.qam_moments_into(r, r_var, 2, None, mean, variance, work), variance.round(3)
        (0, array([[0.42]]))
    """
    count, users = shape = estimate.shape
    if not is_modulation(bits):
        return BAD_ARGUMENT
    if not (
        estimate_var.shape == mean.shape == variance.shape == shape
        and has_shape(prior_llr, (count, users, bits))
    ):
        return BAD_SHAPE
    cursor = local(Cursor, mean)
    arena = local(Arena, mean)
    if begin(cursor, arena, work, (1, 1, users)):
        state = new_gaussian(arena, users)
        prior = reals(arena, users * bits, 1)
        while next_tile(cursor, count):
            _get_observed(estimate, estimate_var, cursor, state)
            informed = get_llr(prior_llr, cursor, prior)
            posterior.qam_moments(state, users, bits // 2, reshape(prior, bits), informed, state)
            put(state.mean.T, cursor, mean, False)
            put(state.variance.T, cursor, variance, False)
    return cursor.status


_MAXLOG, _EXACT, _HARD = range(3)


@kernel
def _demap(
    seen: Gaussian, users: int, axis_bits: int, prior: Reals, informed: bool, mode: int, out: Reals
) -> None:
    for k in range(users):
        for axis in range(2):
            r = seen.mean[k].imag if axis else seen.mean[k].real
            axis_prior = prior[k:, axis:]
            observed = qam.observe_axis(r, seen.variance[k], axis_bits)
            decided, _ = qam.likeliest(observed, axis_prior, informed)
            for bit in range(axis_bits):
                value = zero(out)
                if mode == _HARD:
                    for index in range(1 << axis_bits):
                        value = select(
                            decided == index, qam.label_bit(index, bit, axis_bits), value
                        )
                else:
                    value = qam.axis_llr(observed, bit, axis_prior, informed, mode == _EXACT)
                out[k, 2 * bit + axis] = value


@entry
def _demap_into(
    estimate: Array,
    estimate_var: Array,
    prior_llr: Array | None,
    mode: int,
    out: Array,
    work: Array,
) -> int:
    count, users, bits = out.shape
    matching = estimate.shape == estimate_var.shape == (count, users)
    if not (matching and is_modulation(bits) and has_shape(prior_llr, out.shape)):
        return BAD_SHAPE
    cursor = local(Cursor, estimate)
    arena = local(Arena, estimate)
    if begin(cursor, arena, work, (1, 1, users)):
        seen = new_gaussian(arena, users)
        prior = reals(arena, users * bits, 1)
        result = reals(arena, users, bits)
        while next_tile(cursor, count):
            _get_observed(estimate, estimate_var, cursor, seen)
            informed = get_llr(prior_llr, cursor, prior)
            _demap(seen, users, bits // 2, reshape(prior, bits), informed, mode, result)
            put(result, cursor, out, mode == _HARD)
    return cursor.status


@entry
def qam_llr_into(
    estimate: Array,
    estimate_var: Array,
    prior_llr: Array | None,
    exact: bool,
    llr: Array,
    work: Array,
) -> int:
    """`qam_llr` for compiled callers. The workspace's sizes are (1, 1, K).

    The estimates and their variances are (B, K). `prior_llr`, which may be None, and the output
    `llr` are (B, K, bits). Without `exact` the LLRs are max-log.

    Example:
        >>> r, r_var, llr = np.full((1, 1), 0.5 - 1j), np.ones((1, 1)), np.empty((1, 1, 2))
        >>> work = np.empty(fk.workspace_size(1, 1, 1), np.uint8)
        >>> fk.qam_llr_into(r, r_var, None, True, llr, work), llr.round(3)
        (0, array([[[-1.414,  2.828]]]))
    """
    return _demap_into(estimate, estimate_var, prior_llr, _EXACT if exact else _MAXLOG, llr, work)


def qam_map(bits: ArrayLike, modulation: str, dtype: DTypeLike = np.complex128) -> Array:
    """Map bits (..., bits per symbol) to unit-energy symbols (...), as in 3GPP TS 38.211.

    Example:
        >>> fk.qam_map([[0, 0], [1, 0]], "qpsk").round(3)
        array([ 0.707+0.707j, -0.707+0.707j])
    """
    labels = checks.numeric("bits", bits, real=True)
    core = checks.core_shape("bits", labels, "bits per symbol", (bits_per_symbol(modulation),))
    checks.require_binary("bits", labels)
    if np.dtype(dtype) not in (np.complex64, np.complex128):
        raise ValueError(f"dtype must be complex64 or complex128, not {np.dtype(dtype)}")
    shape = labels.shape[:-1]
    inputs = (flat(labels[..., None, :], shape, (1, *core), np.uint8),)
    return run(qam_map_into, inputs, shape, [((1,), dtype)], (1, 1, 1), "bits")[0][..., 0]


def _observations(
    estimate: ArrayLike, estimate_var: ArrayLike, bits: int, prior_llr: ArrayLike | None
) -> tuple[tuple[int, ...], Array, Array, Array | None]:
    """Checked inputs, flattened to a batch of single users."""
    r = checks.finite("estimate", estimate)
    v = checks.variance("estimate_var", estimate_var)
    arrays = {"estimate": (r, 0), "estimate_var": (v, 0)}
    prior = None
    if prior_llr is not None:
        prior = soft_bits.prior(prior_llr, "bits per symbol", (bits,))
        arrays["prior_llr"] = (prior, 1)
    shape = checks.batch_shape(arrays)
    real, complex_ = checks.precision_of(r)
    if prior is not None:
        prior = flat(prior[..., None, :], shape, (1, bits), real)
    return (
        shape,
        flat(r[..., None], shape, (1,), complex_),
        flat(v[..., None], shape, (1,), real),
        prior,
    )


def qam_moments(
    estimate: ArrayLike,
    estimate_var: ArrayLike,
    modulation: str,
    prior_llr: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """The posterior mean and variance (...) of symbols seen as `estimate` (...) in Gaussian noise.

    `prior_llr` (..., bits per symbol) gives each bit's prior ln P(1)/P(0).

    Example:
        >>> mean, variance = fk.qam_moments([0.5 - 1j], [1.0], "qpsk")
        >>> mean.round(3), variance.round(3)
        (array([0.431-0.628j]), array([0.42]))
    """
    bits = bits_per_symbol(modulation)
    shape, r, v, prior = _observations(estimate, estimate_var, bits, prior_llr)
    outputs: Any = [((1,), r.dtype), ((1,), v.dtype)]
    mean, variance = run(
        qam_moments_into, (r, v, bits, prior), shape, outputs, (1, 1, 1), "estimate"
    )
    return mean[..., 0], variance[..., 0]


def _demapped(
    estimate: ArrayLike,
    estimate_var: ArrayLike,
    modulation: str,
    prior_llr: ArrayLike | None,
    mode: int,
) -> Array:
    bits = bits_per_symbol(modulation)
    shape, r, v, prior = _observations(estimate, estimate_var, bits, prior_llr)
    outputs: Any = [((1, bits), np.uint8 if mode == _HARD else v.dtype)]
    return run(_demap_into, (r, v, prior, mode), shape, outputs, (1, 1, 1), "estimate")[0][
        ..., 0, :
    ]


def qam_llr(
    estimate: ArrayLike,
    estimate_var: ArrayLike,
    modulation: str,
    prior_llr: ArrayLike | None = None,
    demapping: str = "exact",
) -> Array:
    """Extrinsic LLRs ln P(1)/P(0), (..., bits per symbol), by `exact` or `maxlog` demapping.

    Example:
        >>> fk.qam_llr([0.5 - 1j], [1.0], "qpsk").round(3)
        array([[-1.414,  2.828]])
    """
    exact = checks.choice("demapping", demapping, ("exact", "maxlog")) == "exact"
    return _demapped(estimate, estimate_var, modulation, prior_llr, _EXACT if exact else _MAXLOG)


def qam_decide(
    estimate: ArrayLike,
    estimate_var: ArrayLike,
    modulation: str,
    prior_llr: ArrayLike | None = None,
) -> Array:
    """The bits (..., bits per symbol) of the likeliest symbols."""
    return _demapped(estimate, estimate_var, modulation, prior_llr, _HARD)
