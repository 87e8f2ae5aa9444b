"""Step 4 of EP: the posterior mean and variance of a QAM symbol in complex Gaussian noise.

Without a prior, the level that is j steps of d from the nearest one has the weight
w_j = exp(P·jd·(2o − jd)), where r is o past the nearest level. So w_(j+1)/w_j falls by the factor
exp(−2Pd²) with each step, and a symbol takes three exponentials, whatever M is.

All moments are taken about the likeliest level, since E[s²] − E[s]² would lose a small variance.
"""

from __future__ import annotations

from .._runtime.jit import inline, kernel
from .._simd import (
    Complex,
    Real,
    Reals,
    absolute,
    any_lane,
    both_axes,
    by_precision,
    complex_of,
    flip,
    floor,
    from_axes,
    maximum,
    minimum,
    pair_of,
    rows_of,
    select,
    splat,
    zero,
)
from .elementary import exp, exp2
from .lmmse import Gaussian
from .qam import Axis, half_spacing, level, likeliest, log_posterior, observe_axis

_LOG2_E = 1.4426950408889634


@inline
def _one_side(
    neighbour: Real, fall: Real, levels: Real, least: Real, most_levels: int
) -> tuple[Real, Real, Real]:
    """Σw_j, Σj·w_j and Σj²·w_j over the `levels` on one side, of which w_1 is `neighbour`.

    After a weight below `least` the rest are 0, so no number becomes subnormal.
    """
    weight = select(levels > 0.0, neighbour, 0.0)
    ratio = weight
    total = weight
    first = weight
    second = weight
    j = splat(fall, 1.0)
    for _ in range(most_levels - 1):
        goes_on = select(levels > j, weight, 0.0) > least
        if not any_lane(goes_on):
            break
        j += 1.0
        ratio = select(goes_on, ratio * fall, 0.0)
        weight = weight * ratio + 0.0
        total += weight
        first += j * weight
        second += (j * j + 0.0) * weight
    return total, first, second


@inline
def _qpsk_moments(axes: Real, precision: Real) -> tuple[Real, Real]:
    """An axis has one other level, whose weight is exp(−4Ph|r|), with h² = ½."""
    other = exp2(absolute(axes) * (precision * (-4 * _LOG2_E * half_spacing(1))))
    inverse = 1.0 / (other + 1.0)
    chance = other * inverse
    mean = flip(half_spacing(1) - (2 * half_spacing(1)) * chance, axes)
    return mean, (chance + chance) * inverse + 0.0


@inline
def _16qam_moments(axes: Real, precision: Real) -> tuple[Real, Real]:
    """Four levels need no loop. A level x and its mirror image have weights exp(4Px|r|) apart."""
    d = 2 * half_spacing(2)
    slope = precision * (-2 * d * _LOG2_E) + 0.0
    past = absolute(axes) - d  # the border between the two positive levels
    is_outer = past > 0.0
    other = exp2(slope * absolute(past))  # the weight of the less likely of those
    mirror = exp2(slope * absolute(axes))
    kept = select(mirror > by_precision(mirror, 1e-5, 1e-10), mirror, 0.0)
    near = select(is_outer, other * mirror, mirror)  # the weights of the negative levels
    far = select(is_outer, kept, other * kept) * (kept * kept + 0.0) + 0.0
    # Σw, and Σj·w and Σj²·w for j steps down from the inner level, or from the outer one.
    negative = near + far
    inverse = 1.0 / (negative + other + 1.0)
    from_inner = negative + far
    first = select(is_outer, from_inner + negative + other, from_inner - other)
    second = other + select(is_outer, 4.0 * near + 9.0 * far, near + 4.0 * far)
    shift = first * inverse + 0.0
    mean = select(is_outer, splat(axes, 1.5 * d), 0.5 * d) - d * shift
    return flip(mean, axes), (d * d) * (second * inverse - shift * shift) + 0.0


@inline
def _plain_moments(axes: Real, precision: Real, axis_bits: int) -> tuple[Real, Real]:
    """The moments of an axis without a prior. It is mirrored to its positive half."""
    half = 1 << axis_bits - 1
    d = 2 * half_spacing(axis_bits)
    mode = minimum(floor(absolute(axes) * (1 / d)), half - 1)  # among the positive levels
    above = (half - 1) - mode
    centre = mode * d + 0.5 * d
    offset = absolute(axes) - centre
    # The product of the two neighbours' weights is `fall`, so only the likelier needs an `exp`.
    is_up = select(above > 0.0, offset, 0.0) > 0.0
    slope = precision * (d * _LOG2_E) + 0.0
    likelier = exp2(slope * minimum(2.0 * select(is_up, offset, -offset) - d, 0.0))
    root = exp2(slope * -d)
    other = root * (root / maximum(likelier, by_precision(root, 1e-18, 1e-150))) + 0.0
    negligible = by_precision(root, 1e-9, 1e-18)
    fall = select(root * root > negligible, root * root, 0.0)
    least = negligible * likelier + 0.0
    up = _one_side(select(is_up, likelier, other), fall, above, least, half - 1)
    down = _one_side(select(is_up, other, likelier), fall, mode + half, least, 2 * half - 1)
    inverse = 1.0 / (up[0] + down[0] + 1.0)
    shift = (up[1] - down[1]) * inverse + 0.0
    variance = maximum((up[2] + down[2]) * inverse - shift * shift, 0.0)
    return flip(centre + d * shift, axes), (d * d) * variance + 0.0


@inline
def _informed_axis(axis: Axis, prior: Reals) -> tuple[Real, Real]:
    """The moments of one axis with a prior, which needs an exponential for each level. O(√M)."""
    mode, top = likeliest(axis, prior, True)
    total = zero(prior)
    first = zero(prior)
    second = zero(prior)
    for index in range(1 << axis.axis_bits):
        weight = exp(log_posterior(axis, index, prior, True, -1) - top)
        distance = index - mode
        total += weight
        first += weight * distance
        second += weight * distance * distance
    shift = first / total
    spacing = 2 * half_spacing(axis.axis_bits)
    variance = maximum(second / total - shift * shift, 0.0)
    return level(mode, axis.axis_bits) + spacing * shift, spacing * spacing * variance


@inline
def _informed_moments(r: Complex, variance: Real, bits: int, prior: Reals) -> tuple[Complex, Real]:
    real = _informed_axis(observe_axis(r.real, variance, bits), prior)
    imag = _informed_axis(observe_axis(r.imag, variance, bits), prior[:, 1:])
    return complex_of(real[0], imag[0]), real[1] + imag[1]


@inline
def _each_plain(observed: Gaussian, users: int, axis_bits: int, out: Gaussian) -> None:
    """Two users go at once, since each step of one has to wait for the step before."""
    for k in range(0, users, 2):
        other = min(k + 1, users - 1)
        r = pair_of(observed.mean[k], observed.mean[other])
        precision = 1.0 / pair_of(observed.variance[k], observed.variance[other])
        if axis_bits == 1:
            mean, variance = _qpsk_moments(both_axes(r), precision)
        elif axis_bits == 2:
            mean, variance = _16qam_moments(both_axes(r), precision)
        else:
            mean, variance = _plain_moments(both_axes(r), precision, axis_bits)
        out.mean[k], out.mean[other] = rows_of(from_axes(mean))
        by_axis = from_axes(variance)
        out.variance[k], out.variance[other] = rows_of(by_axis.real + by_axis.imag)


@kernel
def qam_moments(
    observed: Gaussian, users: int, axis_bits: int, prior: Reals, informed: bool, out: Gaussian
) -> None:
    """The posterior mean and variance of each user's symbol.

    `prior[k, bit]` is read only if `informed`. O(K√M).
    """
    if informed:
        for k in range(users):
            out.mean[k], out.variance[k] = _informed_moments(
                observed.mean[k], observed.variance[k], axis_bits, prior[k:]
            )
    else:
        _each_plain(observed, users, axis_bits, out)


@inline
def temperature_at(iteration: int, first: float, cooling: float) -> float:
    """τ in an iteration, which counts from 0."""
    return max(1.0, first - cooling * iteration)


@inline
def tempered_moments(
    observed: Gaussian,
    temperature: float,
    users: int,
    axis_bits: int,
    prior: Reals,
    informed: bool,
    out: Gaussian,
) -> None:
    """`qam_moments` as if the noise were `temperature` times as strong, for annealed EP."""
    for k in range(users):
        out.variance[k] = temperature * observed.variance[k]
    qam_moments(Gaussian(observed.mean, out.variance), users, axis_bits, prior, informed, out)
