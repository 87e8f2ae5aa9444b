"""Steps 2, 3, 5 and 6 of EP: the messages between the APs and the central unit."""

from __future__ import annotations

from typing import NamedTuple

from .._runtime.jit import inline, kernel
from .._simd import (
    Arena,
    Complex,
    Complexes,
    Ints,
    Real,
    Reals,
    complexes,
    maximum,
    reals,
    select,
    zero,
)
from ..catalog import UNKNOWN
from .links import Links, link_count, span
from .lmmse import Gaussian, Update, from_link

# Symbols have unit energy, so these limits do not depend on the channel's scale.
VARIANCE_FLOOR = 1e-6
LEAST_PRECISION = 1e-3


class Message(NamedTuple):
    """An AP's Gaussian likelihood for each link: p, and the precision-weighted mean e."""

    precision: Reals
    weighted_mean: Complexes


@inline
def new_message(arena: Arena, count: int) -> Message:
    """Memory for `count` messages."""
    return Message(reals(arena, count, 1), complexes(arena, count, 1))


@inline
def message_from(message: Message, first: int) -> Message:
    """The entries from `first` on."""
    return Message(message.precision[first:], message.weighted_mean[first:])


@inline
def extrinsic(prior_mean: Complexes, update: Update, count: int, out: Message) -> None:
    """Divide the prior out of the posterior: p = 1/d − λ and e = μ/d − γ. O(|D|).

    Computed as p = (1 − d/u)/d and e = a·p + (μ − a)/d, which do not cancel.
    """
    for k in range(count):
        inverse = 1.0 / update.variance[k]
        p = update.explained[k] * inverse
        out.precision[k] = p
        out.weighted_mean[k] = prior_mean[k] * p + update.shift[k] * inverse


@inline
def clear_sums(users: int, sums: Gaussian) -> None:
    """Start the sums of `mrc`."""
    for k in range(users):
        sums.mean[k] = 0.0
        sums.variance[k] = 0.0


@inline
def add_to_sums(message: Message, user: Ints, count: int, sums: Gaussian) -> None:
    """Add some links' e and p to those of their users."""
    for i in range(count):
        k = user[i]
        sums.mean[k] = sums.mean[k] + message.weighted_mean[i]
        sums.variance[k] = sums.variance[k] + message.precision[i]


@inline
def combined(weighted_mean: Complex, precision: Real) -> tuple[Complex, Real]:
    """r and 1/P from one user's sums. A user of whom nothing is known gets 0 and `UNKNOWN`."""
    unknown = precision <= 1 / UNKNOWN
    variance = 1.0 / precision
    r = select(unknown, zero(weighted_mean), weighted_mean * variance)
    return r, select(unknown, UNKNOWN, variance)


@inline
def divide_sums(users: int, out: Gaussian) -> None:
    """Turn each user's sums into r and 1/P."""
    for k in range(users):
        out.mean[k], out.variance[k] = combined(out.mean[k], out.variance[k])


@kernel
def mrc(message: Message, links: Links, out: Gaussian) -> None:
    """Combine the APs' extrinsic messages into one AWGN observation per user.

    P_k = Σ_l p_lk and r_k = Σ_l e_lk / P_k, over the APs that serve user k; `out` gets r and 1/P.
    O(links).
    """
    clear_sums(links.users, out)
    add_to_sums(message, links.user, link_count(links), out)
    divide_sums(links.users, out)


class Reply(NamedTuple):
    """What the central unit sends back, by user."""

    mean: Complexes  # m
    spread: Reals  # v with `scalar`, and else 1/v
    scalar: bool
    damping: float


@inline
def floored(posterior_variance: Real, observed_variance: Real) -> Real:
    """The posterior's v, but at least 1e-6/P."""
    return maximum(posterior_variance, VARIANCE_FLOOR * observed_variance)


@inline
def reply(
    observed: Gaussian, posterior: Gaussian, users: int, scalar: bool, damping: float
) -> Reply:
    """Floor the posterior's v. `posterior.variance` is overwritten."""
    for k in range(users):
        variance = floored(posterior.variance[k], observed.variance[k])
        posterior.variance[k] = variance if scalar else 1.0 / variance
    return Reply(posterior.mean, posterior.variance, scalar, damping)


@inline
def feed_back(feedback: Reply, message: Message, user: Ints, count: int, prior: Gaussian) -> None:
    """Give an AP's links their next prior: λ' = 1/v − p and γ' = m/v − e, damped as 1/λ and γ/λ.

    With `scalar` v is averaged over D_l. A link whose λ' is at most 1e-3 keeps its prior. O(|D|).
    """
    shared = zero(feedback.spread)
    if feedback.scalar:
        for i in range(count):
            shared += feedback.spread[user[i]]
        shared = 1.0 / (shared / count)
    for i in range(count):
        k = user[i]
        sharpness = shared if feedback.scalar else feedback.spread[k]
        precision = sharpness - message.precision[i]
        # Choosing between the results would compile to masked stores, which are slow on AVX2.
        keep = precision <= LEAST_PRECISION
        old = select(keep, 1.0, feedback.damping)
        step = select(keep, 0.0, (1.0 - feedback.damping) / precision)
        weighted = feedback.mean[k] * sharpness - message.weighted_mean[i]
        prior.mean[i] = old * prior.mean[i] + step * weighted
        prior.variance[i] = old * prior.variance[i] + step


@kernel
def feed_back_to_all(feedback: Reply, message: Message, links: Links, prior: Gaussian) -> None:
    """`feed_back` to every AP."""
    for l in range(links.aps):
        first, count = span(links, l)
        feed_back(
            feedback,
            message_from(message, first),
            links.user[first:],
            count,
            from_link(prior, first),
        )
