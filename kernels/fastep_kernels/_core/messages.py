"""Steps 2, 3, 5 and 6 of EP: the messages between the APs and the central unit."""

from __future__ import annotations

from typing import NamedTuple

from .._runtime.jit import inline, kernel
from .._simd import Arena, Complexes, Real, Reals, complexes, maximum, reals, select, zero
from .links import Links, link_count, span
from .lmmse import Gaussian, Update

#: The variance of an estimate that carries no information. Symbols have unit energy, so this and
#: the other limits here do not depend on the channel's scale.
UNKNOWN = 1e30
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


@kernel
def mrc(message: Message, links: Links, out: Gaussian) -> None:
    """Combine the APs' extrinsic messages into one AWGN observation per user.

    P_k = Σ_l p_lk and r_k = Σ_l e_lk / P_k, over the APs that serve user k; `out` gets r and 1/P.
    A user of whom nothing is known gets 0 and `UNKNOWN`. O(links).
    """
    user = links.user
    for k in range(links.users):
        out.mean[k], out.variance[k] = 0.0, 0.0
    for link in range(link_count(links)):
        k = user[link]
        out.mean[k] = out.mean[k] + message.weighted_mean[link]
        out.variance[k] = out.variance[k] + message.precision[link]
    for k in range(links.users):
        unknown = out.variance[k] <= 1 / UNKNOWN
        variance = 1.0 / out.variance[k]
        out.mean[k] = select(unknown, zero(out.mean), out.mean[k] * variance)
        out.variance[k] = select(unknown, UNKNOWN, variance)


@inline
def _mean_over(values: Reals, links: Links, l: int) -> Real:
    first, count = span(links, l)
    total = zero(values)
    for link in range(first, first + count):
        total += values[links.user[link]]
    return total / count


@kernel
def feed_back(
    observed: Gaussian,
    posterior: Gaussian,
    message: Message,
    links: Links,
    scalar: bool,
    damping: float,
    prior: Gaussian,
) -> None:
    """Give each link its next prior: λ' = 1/v − p and γ' = m/v − e, damped as 1/λ and γ/λ.

    v is first floored at 1e-6/P, and with `scalar` averaged over D_l. A link whose λ' is at most
    1e-3 keeps its prior. `posterior.variance` is overwritten. O(links).
    """
    v, user = posterior.variance, links.user
    for k in range(links.users):
        floored = maximum(v[k], VARIANCE_FLOOR * observed.variance[k])
        v[k] = floored if scalar else 1.0 / floored
    for l in range(links.aps):
        shared = 1.0 / _mean_over(v, links, l) if scalar else zero(v)
        for link in range(links.start[l], links.start[l + 1]):
            k = user[link]
            sharpness = shared if scalar else v[k]
            precision = sharpness - message.precision[link]
            # Choosing between the results would compile to masked stores, which are slow on AVX2.
            keep = precision <= LEAST_PRECISION
            old, step = select(keep, 1.0, damping), select(keep, 0.0, (1.0 - damping) / precision)
            weighted = posterior.mean[k] * sharpness - message.weighted_mean[link]
            prior.mean[link] = old * prior.mean[link] + step * weighted
            prior.variance[link] = old * prior.variance[link] + step
