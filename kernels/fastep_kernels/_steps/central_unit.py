"""What the central unit computes, on arrays: MRC, and the whole step back to the APs."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import checks, soft_bits
from .._arrays.call import (
    Array,
    begin,
    describe_shared,
    get,
    get_llr,
    has_shape,
    next_tile,
    put,
    require_positive,
)
from .._arrays.served import read_links
from .._arrays.status import BAD_ARGUMENT, BAD_SHAPE
from .._arrays.wrap import flat, run
from .._core import messages
from .._core.links import Links, allocate_links, serve_everyone
from .._core.lmmse import Gaussian, new_gaussian
from .._core.operand import Cursor, Operand
from .._core.posterior import temperature_at, tempered_moments
from .._runtime.jit import entry, inline, kernel
from .._simd import Arena, Complexes, local, reals, reshape
from ..catalog import bits_per_symbol, checked_option
from .options import DEFAULTS, Options, are_valid, completed


class CentralStep(NamedTuple):
    """What `central_step` returns.

    Example:
        >>> step = fk.central_step([[1.0], [3.0]], [[0.5], [1.5]], 0.0, 1.0, "qpsk")
        >>> estimate, estimate_var, prior_mean, prior_var = step
    """

    estimate: Array  #: (..., K) the combined estimate r
    estimate_var: Array  #: (..., K) its variance 1/P
    prior_mean: Array  #: (..., L, K) the mean of the prior that goes back to each AP
    prior_var: Array  #: (..., L, K) its variance


@entry
def mrc_into(
    precision: Array, weighted_mean: Array, estimate: Array, estimate_var: Array, work: Array
) -> int:
    """`mrc` for compiled callers, from (B, L, K) to (B, K). The workspace's sizes are (L, 1, K).

    Example:
        >>> p, e = np.array([[[1.0], [3.0]]]), np.array([[[0.5], [1.5 + 0j]]])
        >>> r, r_var = np.empty((1, 1), complex), np.empty((1, 1))
        >>> work = np.empty(fk.workspace_size(2, 1, 1), np.uint8)
        >>> fk.mrc_into(p, e, r, r_var, work), r_var
        (0, array([[0.25]]))
    """
    count, aps, users = precision.shape
    if weighted_mean.shape != precision.shape or not estimate.shape == estimate_var.shape == (
        count,
        users,
    ):
        return BAD_SHAPE
    cursor = local(Cursor, estimate)
    arena = local(Arena, estimate)
    links = local(Links, estimate)
    if begin(cursor, arena, work, (aps, 1, users)):
        allocate_links(links, aps, users, aps * users, arena)
        serve_everyone(links)
        message = messages.new_message(arena, aps * users)
        out = new_gaussian(arena, users)
        while next_tile(cursor, count):
            get(precision, cursor, message.precision)
            get(weighted_mean, cursor, message.weighted_mean)
            messages.mrc(message, links, out)
            put(out.mean.T, cursor, estimate, False)
            put(out.variance.T, cursor, estimate_var, False)
    return cursor.status


@kernel
def _move_links(links: Links, dense: Complexes, packed: Complexes, pack: bool) -> None:
    """Copy between [l·K + k] and [link]. Packing may be in place."""
    for l in range(links.aps):
        for link in range(links.start[l], links.start[l + 1]):
            if pack:
                packed[link] = dense[l * links.users + links.user[link]]
            else:
                dense[l * links.users + links.user[link]] = packed[link]


@inline
def _move_prior(links: Links, dense: Gaussian, packed: Gaussian, pack: bool) -> None:
    _move_links(links, dense.mean, packed.mean, pack)
    _move_links(links, dense.variance, packed.variance, pack)


@entry
def central_step_into(
    precision: Array,
    weighted_mean: Array,
    served: Array | None,
    prior_llr: Array | None,
    options: Options,
    prior_mean: Array,
    prior_var: Array,
    estimate: Array,
    estimate_var: Array,
    work: Array,
    iteration: int = 0,
) -> int:
    """`central_step` for compiled callers. The workspace's sizes are (L, 1, K).

    The messages and the priors are (B, L, K), and the priors are updated in place. `served` is
    (L, K) or None, and `prior_llr` (B, K, bits) or None. The outputs are (B, K).
    `iteration` counts from 0, and gives the temperature if `options` anneal.

    Example:
        >>> p, e = np.array([[[1.0], [3.0]]]), np.array([[[0.5], [1.5 + 0j]]])
        >>> r, r_var = np.empty((1, 1), complex), np.empty((1, 1))
        >>> work = np.empty(fk.workspace_size(2, 1, 1), np.uint8)
        >>> prior = np.zeros_like(e), np.ones_like(p)
        >>> fk.central_step_into(p, e, None, None, fk.Options(), *prior, r, r_var, work), r
        (0, array([[0.5+0.j]]))
    """
    ep = completed(options)
    count, aps, users = shape = precision.shape
    if not (are_valid(ep) and iteration >= 0):
        return BAD_ARGUMENT
    if not (
        weighted_mean.shape == prior_mean.shape == prior_var.shape == shape
        and estimate.shape == estimate_var.shape == (count, users)
        and has_shape(served, (aps, users))
        and has_shape(prior_llr, (count, users, ep.bits))
    ):
        return BAD_SHAPE
    cursor = local(Cursor, estimate)
    arena = local(Arena, estimate)
    links = local(Links, estimate)
    if begin(cursor, arena, work, (aps, 1, users)):
        allocate_links(links, aps, users, aps * users, arena)
        read_links(describe_shared(served, local(Operand, cursor)), 0, links)
        message = messages.new_message(arena, aps * users)
        llr = reals(arena, users * ep.bits, 1)
        dense = new_gaussian(arena, aps * users)
        prior = new_gaussian(arena, aps * users)
        observed = new_gaussian(arena, users)
        posterior = new_gaussian(arena, users)
        while next_tile(cursor, count):
            get(precision, cursor, message.precision)
            get(weighted_mean, cursor, message.weighted_mean)
            get(prior_mean, cursor, dense.mean)
            get(prior_var, cursor, dense.variance)
            informed = get_llr(prior_llr, cursor, llr)
            _move_links(links, message.precision, message.precision, True)
            _move_links(links, message.weighted_mean, message.weighted_mean, True)
            _move_prior(links, dense, prior, True)
            require_positive(prior.variance, links.start[aps], False, cursor)

            messages.mrc(message, links, observed)
            tempered_moments(
                observed,
                temperature_at(iteration, ep.temperature, ep.cooling),
                users,
                ep.bits // 2,
                reshape(llr, ep.bits),
                informed,
                posterior,
            )
            feedback = messages.reply(observed, posterior, users, ep.scalar, ep.damping)
            messages.feed_back_to_all(feedback, message, links, prior)

            _move_prior(links, dense, prior, False)
            put(observed.mean.T, cursor, estimate, False)
            put(observed.variance.T, cursor, estimate_var, False)
            put(reshape(dense.mean, users), cursor, prior_mean, False)
            put(reshape(dense.variance, users), cursor, prior_var, False)
    return cursor.status


def _messages(
    precision: ArrayLike, weighted_mean: ArrayLike
) -> tuple[dict[str, tuple[Array, int]], tuple[int, ...]]:
    e = checks.finite("weighted_mean", weighted_mean)
    core = checks.core_shape("weighted_mean", e, "L, K")
    p = checks.spread("precision", checks.finite("precision", precision, real=True), "L, K", core)
    return {"precision": (p, 2), "weighted_mean": (e, 2)}, core


def mrc(precision: ArrayLike, weighted_mean: ArrayLike) -> tuple[Array, Array]:
    """r = Σ_l e / Σ_l p and 1/Σ_l p, both (..., K), from messages (..., L, K).

    Unserved links must hold zeros. A user with no precision gets 0 and the variance 1e30.

    Example:
        >>> fk.mrc(precision=[[1.0], [3.0]], weighted_mean=[[0.5], [1.5]])
        (array([0.5+0.j]), array([0.25]))
    """
    named, (aps, users) = _messages(precision, weighted_mean)
    (p, _), (e, _) = named.values()
    shape = checks.batch_shape(named)
    real, complex_ = checks.precision_of(e)
    inputs = (flat(p, shape, (aps, users), real), flat(e, shape, (aps, users), complex_))
    r, variance = run(
        mrc_into,
        inputs,
        shape,
        [((users,), complex_), ((users,), real)],
        (aps, 1, users),
        "precision",
    )
    return r, variance


def central_step(
    precision: ArrayLike,
    weighted_mean: ArrayLike,
    prior_mean: ArrayLike,
    prior_var: ArrayLike,
    modulation: str,
    variance: str = DEFAULTS["variance"],
    damping: float = DEFAULTS["damping"],
    served: ArrayLike | None = None,
    prior_llr: ArrayLike | None = None,
    temperature: float = DEFAULTS["temperature"],
) -> CentralStep:
    """Combine the APs' messages, and make the priors to send back. These are steps 3 to 6 of EP.

    Args:
        precision: (..., L, K) each AP's p, from `ap_step`.
        weighted_mean: (..., L, K) each AP's e.
        prior_mean: (..., L, K) the means that were sent last, which damping needs; 0 at first.
        prior_var: (..., L, K) their variances; 1 at first.
        modulation: qpsk, 16qam, 64qam or 256qam.
        variance: `per_user`, or the paper's one `scalar` per AP.
        damping: the share of the old prior that is kept.
        served: (L, K) booleans. The messages of other links are ignored.
        prior_llr: (..., K, bits) each bit's prior ln P(1)/P(0).
        temperature: annealed EP's factor on the noise in this iteration's posterior.

    Example:
        >>> step = fk.central_step([[1.0], [3.0]], [[0.5], [1.5]], 0.0, 1.0, "qpsk")
        >>> step.estimate, step.estimate_var, step.prior_mean.shape
        (array([0.5+0.j]), array([0.25]), (2, 1))
    """
    options = Options(
        bits=bits_per_symbol(modulation),
        scalar=checked_option("variance", variance) == "scalar",
        damping=checked_option("damping", damping),
        temperature=checked_option("temperature", temperature),
    )
    named, core = _messages(precision, weighted_mean)
    aps, users = core
    u = checks.variance("prior_var", prior_var, positive=True)
    named["prior_mean"] = (
        checks.spread("prior_mean", checks.finite("prior_mean", prior_mean), "L, K", core),
        2,
    )
    named["prior_var"] = (checks.spread("prior_var", u, "L, K", core), 2)
    mask = np.ones(core, bool) if served is None else checks.numeric("served", served, real=True)
    if mask.shape != core:
        raise ValueError(f"served must have shape (L, K) = {core}, not {mask.shape}")
    checks.require_binary("served", mask)
    if prior_llr is not None:
        named["prior_llr"] = (soft_bits.prior(prior_llr, "K, bits", (users, options.bits)), 2)
    shape = checks.batch_shape(named)
    real, complex_ = checks.precision_of(named["weighted_mean"][0])
    dtypes = (real, complex_, complex_, real, real)
    p, e, a, u, *llr = (
        flat(x, shape, x.shape[-2:], d) for (x, _), d in zip(named.values(), dtypes, strict=False)
    )
    a = a.copy()
    u = u.copy()
    inputs = (
        p,
        e,
        mask.astype(bool, order="C"),
        llr[0] if llr else None,
        options,
        a,
        u,
    )
    outputs: Any = [((users,), complex_), ((users,), real)]
    r, r_var = run(central_step_into, inputs, shape, outputs, (aps, 1, users), "precision")
    return CentralStep(r, r_var, a.reshape(shape + core), u.reshape(shape + core))
