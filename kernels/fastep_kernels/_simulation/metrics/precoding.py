"""The downlink's rates, with the uplink's combiners as precoders.

User k has SINR = |E[h_kᴴw_k]|² / (Σ_i E|h_kᴴw_i|² − |E[h_kᴴw_k]|² + σ²). The precoders here are
those for ρ = 1, and the sums are of channels with user k's uplink power p_k folded in. So the noise
counts as p_k·σ²/ρ.
"""

from __future__ import annotations

import math

import numpy as np

from ..._core.links import link_count
from ..._core.rates import rounding_share
from ..._runtime.jit import inline, routine
from ..._simd import Doubles, Struct
from ..frame import Frame, ends_unit, fades_in_unit
from ..levels.responses import Responses, first_row
from .central_moments import CentralMoments, mean_and_variance, row_for


class Downlink(Struct):
    """One curve's precoders and rates in the drop that has ended last."""

    frame: Frame
    ap_power: float  # ρ/σ²
    responses: Responses  # of local combiners
    moments: CentralMoments  # or of centralized ones
    factor: Doubles  # [served link]: w_lk = factor·v_lk
    by_user: Doubles  # scratch, [k, 3]
    by_ap: Doubles  # scratch
    signal: Doubles  # [k]
    rest: Doubles  # [k]: all else that the user receives, without the noise
    rate: Doubles  # [k]


def new_downlink(frame: Frame, ap_power: float) -> Downlink:
    """Memory for one drop. The caller sets `responses` or `moments`."""
    downlink = Downlink(frame.precision, frame=frame, ap_power=ap_power)
    downlink.factor = np.zeros(frame.served.capacity)
    downlink.by_user = np.zeros((frame.users, 3))
    downlink.by_ap = np.zeros(frame.aps)
    downlink.signal, downlink.rest, downlink.rate = np.zeros((3, frame.users))
    return downlink


@inline
def _ratio(a: float, b: float) -> float:
    """a/b, or 0 for a user or a link that has no gain or no combiner."""
    return a / b if b > 0 else 0.0


@inline
def _find_rates(downlink: Downlink) -> None:
    for k in range(downlink.frame.users):
        noise = downlink.frame.drop.power[k] / downlink.ap_power
        downlink.rate[k] = math.log2(1 + downlink.signal[k] / (downlink.rest[k] + noise))


@inline
def _scale_locally(downlink: Downlink) -> None:
    """Each AP shares its power among its users in proportion to √β."""
    frame = downlink.frame
    served = frame.served
    norm = downlink.responses.norm[first_row(downlink.responses, frame.point) :]
    for l in range(frame.aps):
        total = 0.0
        for link in range(served.start[l], served.start[l + 1]):
            total += math.sqrt(frame.drop.gain_of[served.user[link], l])
        for link in range(served.start[l], served.start[l + 1]):
            share = _ratio(math.sqrt(frame.drop.gain_of[served.user[link], l]), total)
            downlink.factor[link] = math.sqrt(_ratio(share, norm[link] / fades_in_unit(frame)))


@inline
def _add_local_signal(downlink: Downlink, i: int) -> None:
    """What every user receives of user i's signal.

    The APs fade independently, so their means add up, and so do their variances.
    """
    frame = downlink.frame
    responses = downlink.responses
    fades = fades_in_unit(frame)
    means = downlink.by_user
    least = rounding_share(frame.h)
    for k in range(frame.users):
        means[k, 0] = 0.0
        means[k, 1] = 0.0
    for link in range(link_count(frame.served)):
        row = first_row(responses, frame.point) + link
        factor = downlink.factor[link]
        for k in range(frame.users if frame.served.user[link] == i else 0):
            real = factor * responses.real[row, k] / fades
            imag = factor * responses.imag[row, k] / fades
            power = factor * factor * responses.power[row, k] / fades
            means[k, 0] += real
            means[k, 1] += imag
            downlink.rest[k] += max(power - real * real - imag * imag, least * power)
    for k in range(frame.users):
        coherent = means[k, 0] ** 2 + means[k, 1] ** 2
        if k == i:
            downlink.signal[k] = coherent
        else:
            downlink.rest[k] += coherent


@routine
def precode_locally(downlink: Downlink, _: int) -> None:
    """At the end of a drop, find the rates of local precoders."""
    frame = downlink.frame
    if not ends_unit(frame, frame.filled - 1):
        return
    _scale_locally(downlink)
    for k in range(frame.users):
        downlink.rest[k] = 0.0
    for i in range(frame.users):
        _add_local_signal(downlink, i)
    _find_rates(downlink)


@inline
def _weigh_users(downlink: Downlink, norm: Doubles, weight: Doubles) -> None:
    """Each user's E‖v_k‖², and its a_k = (ω_k Σ_l β_lk)^−½. Each AP's Σ_i a_i ω_i is in `by_ap`.

    ω_k is the largest share that one AP has of the user's combiner.
    """
    frame = downlink.frame
    drop = frame.drop
    for l in range(frame.aps):
        downlink.by_ap[l] = 0.0
    for k in range(frame.users):
        at_ap = downlink.moments.norm[row_for(downlink.moments, k) :].T
        total = 0.0
        largest = 0.0
        gain = 0.0
        for l in range(frame.aps):
            total += at_ap[l]
            largest = max(largest, at_ap[l])
            gain += drop.serves_of[k, l] * drop.gain_of[k, l]
        largest_share = _ratio(largest, total)
        norm[k] = total / fades_in_unit(frame)
        weight[k] = _ratio(1.0, math.sqrt(largest_share * gain))
        for l in range(frame.aps):
            downlink.by_ap[l] += drop.serves_of[k, l] * weight[k] * largest_share


@routine
def precode_centrally(downlink: Downlink, _: int) -> None:
    """At the end of a drop, find the rates of centralized precoders.

    User k gets the power a_k / max_l Σ_i a_i ω_i, over its serving APs.
    """
    frame = downlink.frame
    moments = downlink.moments
    norm = downlink.by_user[:, 0:]
    weight = downlink.by_user[:, 1:]
    squared_factor = downlink.by_user[:, 2:]
    if not ends_unit(frame, frame.filled - 1):
        return
    _weigh_users(downlink, norm, weight)
    for k in range(frame.users):
        busiest = 0.0
        for l in range(frame.aps):
            busiest = max(busiest, frame.drop.serves_of[k, l] * downlink.by_ap[l])
        squared_factor[k] = _ratio(weight[k], busiest * norm[k])
    for link in range(link_count(frame.served)):
        downlink.factor[link] = math.sqrt(squared_factor[frame.served.user[link]])
    for k in range(frame.users):
        signal, variance = mean_and_variance(moments, k)
        downlink.signal[k] = squared_factor[k] * signal
        downlink.rest[k] = squared_factor[k] * variance
        for i in range(frame.users):
            power = moments.power[row_for(moments, i), k] / fades_in_unit(frame)
            downlink.rest[k] += squared_factor[i] * power if i != k else 0.0
    _find_rates(downlink)
