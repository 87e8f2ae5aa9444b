"""A drop: positions, shadowing, powers and spatial correlation.

This runs in double precision with the APs in the lanes: tile column g holds the APs g·width and
on. `Doubles` fields ending in `_of` are the same memory as a tile, indexed by AP.
"""

from __future__ import annotations

import math

from .._core import random
from .._core.elementary import exp, log
from .._runtime.jit import inline, kernel
from .._simd import (
    Complex,
    Complexes,
    Doubles,
    Ints,
    Real,
    Reals,
    Struct,
    abs2,
    complex_of,
    conj,
    floor,
    lane_numbers,
    maximum,
    select,
    splat,
    sqrt,
    width,
    zero,
)

_PER_DB = math.log(10) / 10


class Geometry(Struct):
    """The constants of the urban model. Lengths are in metres."""

    side: float
    wrap: int
    height: float
    gain_at_1m_db: float
    path_loss_exponent: float
    shadowing_db: float
    decorrelation: float
    random_aps: int
    random_users: int
    terms: int
    series: Doubles  # [m, n]: the weight of order m in r_n
    equalise: int  # scale each user's mean gain to 1/K
    control_exponent: float
    noise_power: float  # gains are divided by this, so that σ² is 1/power


class Drop(Struct):
    """What stays fixed while the fading changes."""

    always_double = True

    geometry: Geometry
    seed: int
    aps: int
    antennas: int
    users: int
    ap_place: Reals  # [axis, g]
    ap_place_of: Doubles
    user_place: Reals
    user_place_of: Doubles
    shadow_factor: Doubles  # [k, i]
    white: Reals  # [k]
    gain: Reals  # [k, g]: β, without the powers
    gain_of: Doubles
    offset: Doubles  # [k]: the user's own power factor
    power: Doubles  # [k]: all that multiplies β
    covariance: Complexes  # [(g·K + k)·N + i, j]: power·β·R

    # Clusters and pilots.
    pilots: int
    clustered: int
    threshold: float  # a linear ratio
    pilot: Ints  # [k]
    master: Ints  # [k]
    per_pilot: Doubles
    serves: Reals  # [k, g]: 1 or 0
    serves_of: Doubles


@inline
def groups(drop: Drop) -> int:
    """The number of tile columns that hold all APs."""
    return -(-drop.aps // width(drop))


@inline
def _source(drop: Drop, stream: int, number: int) -> random.Source:
    return random.Source(drop.seed, stream, (lane_numbers(drop) & 0) + number)


@kernel
def _scatter(source: random.Source, count: int, side: float, place: Reals) -> None:
    """Uniform positions in the square."""
    for g in range(-(-count // width(place))):
        x, y, _, _ = random.random_words(source, lane_numbers(place) + g * width(place))
        place[0, g], place[1, g] = side * random.uniform(x), side * random.uniform(y)


@inline
def _offset(difference: Real, geometry: Geometry) -> Real:
    """The difference of two coordinates, to the nearest image if the area wraps around."""
    if geometry.wrap:
        return difference - geometry.side * floor(difference / geometry.side + 0.5)
    return difference


@kernel
def _factor_shadowing(drop: Drop) -> None:
    """Cholesky-factor the users' correlation 2^(−distance/decorrelation), keeping unit variances.

    Users at one spot make it singular, and wrap-around can make it slightly indefinite.
    """
    geometry, place, c = drop.geometry, drop.user_place_of, drop.shadow_factor
    for k in range(drop.users):
        total = 0.0
        for i in range(k):
            dx, dy = abs(place[0, k] - place[0, i]), abs(place[1, k] - place[1, i])
            if geometry.wrap:
                dx, dy = min(dx, geometry.side - dx), min(dy, geometry.side - dy)
            rest = 2.0 ** (-math.sqrt(dx * dx + dy * dy) / geometry.decorrelation)
            for j in range(i):
                rest -= c[k, j] * c[i, j]
            c[k, i] = rest / c[i, i] if c[i, i] > 1e-6 else 0.0
            total += c[k, i] ** 2
        c[k, k] = math.sqrt(max(1.0 - total, 0.0))
        for i in range(k if total > 1.0 else 0):
            c[k, i] /= math.sqrt(total)


@inline
def _to_user(drop: Drop, g: int, k: int) -> Complex:
    """The horizontal vector from each AP to a user."""
    dx = _offset(drop.user_place_of[0, k] - drop.ap_place[0, g], drop.geometry)
    return complex_of(dx, _offset(drop.user_place_of[1, k] - drop.ap_place[1, g], drop.geometry))


@kernel
def _gains(drop: Drop, number: int) -> None:
    """β in dB = gain at 1 m − 10·exponent·log10(d / 1 m) + shadowing, with d at least 1 m."""
    geometry, source = drop.geometry, _source(drop, random.SHADOWING, number)
    for g in range(groups(drop)):
        for k in range(drop.users):
            index = (lane_numbers(drop) + g * width(drop)) * drop.users + k
            drop.white[k] = math.sqrt(2.0) * random.normal(source, index).real
            shadow = zero(drop.white)
            for i in range(k + 1):
                shadow += drop.shadow_factor[k, i] * drop.white[i]
            square = maximum(abs2(_to_user(drop, g, k)) + geometry.height**2, 1.0)
            level = (geometry.gain_at_1m_db + geometry.shadowing_db * shadow) * _PER_DB
            drop.gain[k, g] = exp(level - 0.5 * geometry.path_loss_exponent * log(square))


@kernel
def _powers(drop: Drop) -> None:
    """Equalise the users, or apply fractional power control: the weakest sends at full power."""
    geometry, weakest = drop.geometry, math.inf
    for k in range(drop.users):
        drop.power[k] = 1e-200
        for l in range(drop.aps):
            drop.power[k] += drop.gain_of[k, l] / drop.aps
        weakest = min(weakest, drop.power[k])
    for k in range(drop.users):
        if geometry.equalise:
            drop.power[k] = drop.offset[k] / (drop.users * drop.power[k])
        else:
            control = (weakest / drop.power[k]) ** geometry.control_exponent
            drop.power[k] = drop.offset[k] * control / geometry.noise_power


@kernel
def local_scattering(
    bearing: Complex, geometry: Geometry, scale: Real, n: int, out: Complexes
) -> None:
    """scale·R for the bearing θ, given as exp(jθ). R is Hermitian Toeplitz, with first row

    r_n = Σ_m J_m(πn)·exp(jmθ − m²s²/2). Orders ±m pair up to a cosine (even) or a sine (odd).
    """
    for i in range(n):
        out[0, i] = splat(out, geometry.series[0, i])
    turn = bearing
    for m in range(1, geometry.terms):
        wave = complex_of(zero(scale), turn.imag) if m % 2 else complex_of(turn.real, zero(scale))
        for i in range(1, n):
            out[0, i] = out[0, i] + geometry.series[m, i] * wave
        turn = turn * bearing
    for i in range(n):
        out[0, i] = scale * out[0, i]
    for i in range(1, n):
        out[i, 0] = conj(out[0, i])
        for j in range(1, n):
            out[i, j] = out[i - 1, j - 1]


@kernel
def draw_drop(drop: Drop, number: int) -> None:
    """Make drop `number`: positions, gains, powers and covariances."""
    geometry, n = drop.geometry, drop.antennas
    if geometry.random_aps:
        _scatter(_source(drop, random.AP_PLACES, number), drop.aps, geometry.side, drop.ap_place)
    if geometry.random_users:
        _scatter(
            _source(drop, random.USER_PLACES, number), drop.users, geometry.side, drop.user_place
        )
    _factor_shadowing(drop)
    _gains(drop, number)
    _powers(drop)
    for g in range(groups(drop)):
        for k in range(drop.users):
            ray = _to_user(drop, g, k)
            bearing = select(abs2(ray) > 0.0, ray / sqrt(abs2(ray)), splat(drop, 1.0 + 0.0j))
            out = drop.covariance[(g * drop.users + k) * n :]
            local_scattering(bearing, geometry, drop.power[k] * drop.gain[k, g] + 0.0, n, out)
