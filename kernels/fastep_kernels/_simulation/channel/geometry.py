"""The urban model's drops: positions, shadowing, powers and spatial correlation."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..._core import random
from ..._core.elementary import exp, log, unit_circle
from ..._runtime.jit import inline, kernel, routine
from ..._simd import (
    Complex,
    Complexes,
    Doubles,
    Real,
    Reals,
    Struct,
    abs2,
    complex_of,
    floor,
    lane_numbers,
    maximum,
    new_tile,
    select,
    splat,
    sqrt,
    width,
    zero,
)
from ...catalog.streams import (
    AP_PLACES,
    SHADOWING,
    USER_PLACES,
    Stream,
)
from ..drop import Drop, fill_toeplitz, groups, in_lanes
from ..spec import Spec
from .powers import PowerRule, new_power_rule, set_powers

_PER_DB = math.log(10) / 10


class Geometry(Struct):
    """The constants of the urban model. Lengths are in metres."""

    always_double = True

    drop: Drop
    seed: int
    side: float
    wrap: int
    height: float
    gain_at_1m_db: float
    path_loss_exponent: float
    shadowing_db: float
    decorrelation: float
    random_aps: int
    random_gains: int
    random_users: int
    terms: int
    series: Doubles  # [m, n]: the weight of order m in r_n
    spacing: float  # of the antennas, in wavelengths
    k_factor_by_distance: int
    power_rule: PowerRule
    ap_place: Reals  # [axis, g]
    ap_place_of: Doubles
    user_place: Reals
    user_place_of: Doubles
    shadow_factor: Doubles  # [k, i]
    white: Reals  # [k]
    waves: Reals  # [m]: cos mθ for even m, sin mθ for odd


def grid(aps: int, side: float) -> NDArray[np.float64]:
    """(L, 2) cell centres. If L is not a square, about √L rows share the APs evenly."""
    rows = [len(row) for row in np.array_split(np.arange(aps), round(math.sqrt(aps)))]
    cells = [((i + 0.5) / n, (j + 0.5) / len(rows)) for j, n in enumerate(rows) for i in range(n)]
    return side * np.array(cells)


def new_geometry(drop: Drop, spec: Spec) -> Geometry:
    """The constants from the channel's settings, and memory."""
    given = spec.channel
    aps = spec.aps
    users = spec.users
    same = ("gain_at_1m_db", "path_loss_exponent", "shadowing_db", "series")
    places = in_lanes("ap_place", 2, aps) | in_lanes("user_place", 2, users)
    geometry = Geometry(drop=drop, seed=spec.seed, **places, **{key: given[key] for key in same})
    drop.ap_positions = geometry.ap_place_of[:, :aps].T
    drop.user_positions = geometry.user_place_of[:, :users].T
    geometry.side = given["side_m"]
    geometry.wrap = given["wrap_around"]
    geometry.height = given["ap_height_m"]
    geometry.decorrelation = given["decorrelation_m"]
    geometry.terms = len(given["series"])
    geometry.spacing = given["antenna_spacing"]
    geometry.power_rule = new_power_rule(spec)
    geometry.waves = new_tile(np.float64, geometry.terms, real=True)
    geometry.shadow_factor = np.zeros((users, users))
    geometry.white = new_tile(np.float64, users, real=True)
    at_aps = given["ap_positions"]
    at_users = given["user_positions"]
    geometry.random_aps = at_aps == "random"
    geometry.random_users = at_users == "random"
    if not geometry.random_aps:
        at_aps = grid(aps, geometry.side) if at_aps == "grid" else at_aps
        geometry.ap_place_of[:, :aps] = np.transpose(at_aps)
    if not geometry.random_users:
        geometry.user_place_of[:, :users] = np.transpose(at_users)
    geometry.random_gains = given["gain_db"] is None
    if not geometry.random_gains:
        drop.gain_of[:, :aps] = 10 ** (np.transpose(given["gain_db"]) / 10)
    geometry.k_factor_by_distance = given["k_factor_db"] == "distance"
    if spec.has_los and not geometry.k_factor_by_distance:
        drop.k_factor_of[:, :aps] = 10 ** (np.transpose(given["k_factor_db"]) / 10)
    return geometry


@inline
def _source(geometry: Geometry, stream: Stream, number: int) -> random.Source:
    return random.Source(geometry.seed, stream.number, (lane_numbers(geometry) & 0) + number)


@kernel
def _scatter(source: random.Source, count: int, side: float, place: Reals) -> None:
    """Uniform positions in the square."""
    for g in range(-(-count // width(place))):
        x, y, _, _ = random.random_words(source, lane_numbers(place) + g * width(place))
        place[0, g] = side * random.uniform(x)
        place[1, g] = side * random.uniform(y)


@inline
def _offset(difference: Real, geometry: Geometry) -> Real:
    """The difference of two coordinates, to the nearest image if the area wraps around."""
    if geometry.wrap:
        return difference - geometry.side * floor(difference / geometry.side + 0.5)
    return difference


@kernel
def _factor_shadowing(geometry: Geometry) -> None:
    """Cholesky-factor the users' correlation 2^(−distance/decorrelation), keeping unit variances.

    Users at one spot make it singular, and wrap-around can make it slightly indefinite.
    """
    place = geometry.user_place_of
    c = geometry.shadow_factor
    for k in range(geometry.drop.users):
        total = 0.0
        for i in range(k):
            dx = abs(place[0, k] - place[0, i])
            dy = abs(place[1, k] - place[1, i])
            if geometry.wrap:
                dx = min(dx, geometry.side - dx)
                dy = min(dy, geometry.side - dy)
            rest = 2.0 ** (-math.sqrt(dx * dx + dy * dy) / geometry.decorrelation)
            for j in range(i):
                rest -= c[k, j] * c[i, j]
            c[k, i] = rest / c[i, i] if c[i, i] > 1e-6 else 0.0
            total += c[k, i] ** 2
        c[k, k] = math.sqrt(max(1.0 - total, 0.0))
        if total > 1.0:
            for i in range(k):
                c[k, i] /= math.sqrt(total)


@inline
def _to_user(geometry: Geometry, g: int, k: int) -> Complex:
    """The horizontal vector from each AP to a user."""
    dx = _offset(geometry.user_place_of[0, k] - geometry.ap_place[0, g], geometry)
    return complex_of(dx, _offset(geometry.user_place_of[1, k] - geometry.ap_place[1, g], geometry))


@inline
def _squared_distance(geometry: Geometry, g: int, k: int) -> Real:
    """From each AP to a user, in three dimensions, and at least 1 m²."""
    return maximum(abs2(_to_user(geometry, g, k)) + geometry.height**2, 1.0)


@inline
def _bearing(geometry: Geometry, g: int, k: int) -> Complex:
    """exp(jθ) from each AP to a user."""
    ray = _to_user(geometry, g, k)
    return select(abs2(ray) > 0.0, ray / sqrt(abs2(ray)), splat(geometry, 1.0 + 0.0j))


@kernel
def _gains(geometry: Geometry, number: int) -> None:
    """β in dB = gain at 1 m − 10·exponent·log10(d / 1 m) + shadowing, with d at least 1 m."""
    drop = geometry.drop
    source = _source(geometry, SHADOWING, number)
    for g in range(groups(drop)):
        for k in range(drop.users):
            index = (lane_numbers(drop) + g * width(drop)) * drop.users + k
            geometry.white[k] = math.sqrt(2.0) * random.normal(source, index).real
            shadow = zero(geometry.white)
            for i in range(k + 1):
                shadow += geometry.shadow_factor[k, i] * geometry.white[i]
            square = _squared_distance(geometry, g, k)
            level = (geometry.gain_at_1m_db + geometry.shadowing_db * shadow) * _PER_DB
            drop.gain[k, g] = exp(level - 0.5 * geometry.path_loss_exponent * log(square))


@kernel
def local_scattering(
    bearing: Complex, geometry: Geometry, scale: Real, n: int, out: Complexes
) -> None:
    """The first row of scale·R for the bearing θ, given as exp(jθ). R is Hermitian Toeplitz, with

    r_n = Σ_m J_m(πn)·exp(jmθ − m²s²/2). Orders ±m pair up to a cosine (even) or a sine (odd).
    """
    turn = bearing
    for m in range(1, geometry.terms):
        geometry.waves[m] = turn.imag if m % 2 else turn.real
        turn = turn * bearing
    out[0, 0] = scale * geometry.series[0, 0]
    for i in range(1, n):
        even = splat(out, geometry.series[0, i])
        odd = zero(scale)
        for m in range(1, geometry.terms, 2):
            odd += geometry.series[m, i] * geometry.waves[m]
            if m + 1 < geometry.terms:
                even += geometry.series[m + 1, i] * geometry.waves[m + 1]
        out[0, i] = scale * complex_of(even, odd)


@routine
def draw_drop(geometry: Geometry, number: int) -> None:
    """Make drop `number`: positions, gains, powers and the covariances' first rows."""
    drop = geometry.drop
    n = geometry.drop.antennas
    if geometry.random_aps:
        source = _source(geometry, AP_PLACES, number)
        _scatter(source, drop.aps, geometry.side, geometry.ap_place)
    if geometry.random_users:
        source = _source(geometry, USER_PLACES, number)
        _scatter(source, drop.users, geometry.side, geometry.user_place)
    if geometry.random_gains:
        _factor_shadowing(geometry)
        _gains(geometry, number)
    set_powers(geometry.power_rule, drop)
    for g in range(groups(drop)):
        for k in range(drop.users):
            bearing = _bearing(geometry, g, k)
            out = drop.covariance[(g * drop.users + k) * n :]
            local_scattering(bearing, geometry, drop.power[k] * drop.gain[k, g] + 0.0, n, out)


@routine
def aim_los(geometry: Geometry, _: int) -> None:
    """The steering vectors a_n = exp(−2πj·spacing·n·sin θ), and K-factors of 13 − 0.03·d dB.

    It also completes the covariances, since a line of sight is added to the whole matrices.
    """
    drop = geometry.drop
    n = geometry.drop.antennas
    for g in range(groups(drop)):
        for k in range(drop.users):
            fill_toeplitz(drop.covariance[(g * drop.users + k) * n :], n)
            sine = _bearing(geometry, g, k).imag
            for i in range(n):
                turns = (-geometry.spacing * i) * sine + 0.0
                drop.steering[g * drop.users + k, i] = unit_circle(turns - floor(turns + 0.5))
            if geometry.k_factor_by_distance:
                distance = sqrt(_squared_distance(geometry, g, k))
                drop.k_factor[k, g] = exp((13.0 - 0.03 * distance) * _PER_DB + 0.0)
