"""On arrays: the channel estimator, and Level 3's weights."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import checks
from .._arrays.call import Array, begin, get, next_tile, put, require_positive
from .._arrays.status import BAD_ARGUMENT, BAD_SHAPE
from .._arrays.wrap import flat, run
from .._core.estimation import Pilots, estimators, new_square
from .._core.linalg import multiply
from .._core.operand import Cursor
from .._runtime.jit import entry
from .._simd import Arena, Struct, complexes, ints, local, reals, reshape
from .access_point import lmmse


class InDouble(Struct):
    """Stands for double precision, whatever the arrays have: covariances are ill-conditioned."""

    always_double = True

    unused: int


@entry
def estimate_channel_into(
    despread: Array,
    covariance: Array,
    pilot_of_user: Array,
    noise_var: Array,
    least_squares: bool,
    estimate: Array,
    error_cov: Array,
    work: Array,
) -> int:
    """Estimate h (B, N, K) from despread[t] = Σ_{i on pilot t} h_i + noise, of shape (B, τ, N).

    `covariance` and `error_cov` stack the users' matrices as (B, K·N, N); `pilot_of_user` is (K,)
    and `noise_var` (B,). Workspace sizes: (2N + 2, N, max(K, τ)).

    Example:
        >>> despread, covariance = np.full((1, 1, 1), 2 + 0j), np.ones((1, 1, 1), complex)
        >>> h_hat, error_cov = np.empty_like(despread), np.empty_like(covariance)
        >>> work = np.empty(fk.workspace_size(4, 1, 1), np.uint8)
        >>> given = despread, covariance, np.zeros(1, np.int64), np.ones(1), False
        >>> fk.estimate_channel_into(*given, h_hat, error_cov, work), h_hat
        (0, array([[[1.+0.j]]]))
    """
    count, pilots, n = despread.shape
    users = len(pilot_of_user)
    stacked = covariance.shape == error_cov.shape == (count, users * n, n)
    if not (
        stacked
        and estimate.shape == (count, n, users)
        and noise_var.shape == (count,)
        and users > 0
    ):
        return BAD_SHAPE
    for k in range(users):
        if not 0 <= pilot_of_user[k] < pilots:
            return BAD_ARGUMENT
    double = local(InDouble, estimate)
    cursor = local(Cursor, double)
    arena = local(Arena, double)
    if begin(cursor, arena, work, (2 * n + 2, n, max(users, pilots))):
        z = complexes(arena, pilots * n, 1)
        r = complexes(arena, users * n * n, 1)
        noise = reals(arena, 1, 1)
        a = complexes(arena, users * n, n)
        c = complexes(arena, users * n, n)
        h = complexes(arena, n, users)
        sent = Pilots(users, pilots, ints(arena, users, 1), reals(arena, users, 1))
        scratch = new_square(arena, n)
        for k in range(users):
            sent.of_user[k] = pilot_of_user[k]
            sent.heard[k] = 1.0
        while next_tile(cursor, count):
            get(despread, cursor, z)
            get(covariance, cursor, r)
            get(noise_var, cursor, noise)
            require_positive(noise, 1, False, cursor)
            estimators(reshape(r, n), sent, n, noise[0], least_squares, a, c, scratch)
            for k in range(users):
                multiply(a[k * n :], z[sent.of_user[k] * n :], n, n, h[:, k:])
            put(h, cursor, estimate, False)
            put(c, cursor, error_cov, False)
    return cursor.status


def _require_covariance(r: Array) -> None:
    r = r.astype(complex)
    scale = abs(r).max(axis=(-2, -1), initial=0)[..., None]
    skew = abs(r - r.conj().swapaxes(-2, -1)).max(axis=-1, initial=0)
    if np.any(skew > 1e-4 * scale) or np.any(np.linalg.eigvalsh(r) < -1e-4 * scale):
        raise ValueError("covariance must be Hermitian and positive semi-definite")


def estimate_channel(
    despread: ArrayLike,
    covariance: ArrayLike,
    pilot_of_user: ArrayLike,
    noise_var: ArrayLike,
    power: ArrayLike = 1.0,
    method: str = "mmse",
) -> tuple[Array, Array]:
    """Estimate an AP's channels from y_t = Σ_{i on pilot t} √(p_i τ) h_i + n_t.

    Args:
        despread: (..., τ, N) the despread pilot signals y_t.
        covariance: (..., K, N, N) the covariances R_k of the channels.
        pilot_of_user: (K,) each user's pilot, from 0.
        noise_var: (...) the variance of n_t per antenna, above 0.
        power: (..., K) or a number: the pilot powers p_k.
        method: `mmse` or `ls`.

    Returns:
        The estimates (..., N, K) and their error covariances (..., K, N, N).

    Example:
        >>> covariance = [[[3.0]], [[1.0]]]  # two users on one pilot, and one antenna
        >>> h_hat, error_cov = fk.estimate_channel([[5.0]], covariance, [0, 0], noise_var=1.0)
        >>> h_hat.real
        array([[3., 1.]])
    """
    least_squares = checks.choice("method", method, ("mmse", "ls")) == "ls"
    y = checks.finite("despread", despread)
    r = checks.finite("covariance", covariance)
    pilots, n = checks.core_shape("despread", y, "τ, N")
    users = checks.core_shape("covariance", r, "K, N, N")[0]
    checks.core_shape("covariance", r, "K, N, N", (users, n, n))
    _require_covariance(r)
    assigned = checks.numeric("pilot_of_user", pilot_of_user, real=True)
    if assigned.shape != (users,) or not np.isin(assigned, np.arange(pilots)).all():
        raise ValueError(f"pilot_of_user must be {users} whole numbers from 0 to {pilots - 1}")
    noise = checks.variance("noise_var", noise_var, positive=True)
    p = checks.spread("power", checks.variance("power", power, positive=True), "K", (users,))
    shape = checks.batch_shape(
        {"despread": (y, 2), "covariance": (r, 3), "noise_var": (noise, 0), "power": (p, 1)}
    )
    energy = pilots * p.astype(float)
    folded = r * energy[..., None, None]
    inputs = (
        flat(y, shape, (pilots, n), complex),
        flat(folded.reshape(*folded.shape[:-3], users * n, n), shape, (users * n, n), complex),
        assigned.astype(np.int64),
        flat(noise, shape, (), float),
        least_squares,
    )
    outputs: Any = [((n, users), complex), ((users * n, n), complex)]
    h, c = run(
        estimate_channel_into,
        inputs,
        shape,
        outputs,
        (2 * n + 2, n, max(users, pilots)),
        "covariance",
    )
    dtype = checks.precision_of(y)[1]
    error_cov = c.reshape(*shape, users, n, n) / energy[..., None, None]
    return (h / np.sqrt(energy)[..., None, :]).astype(dtype), error_cov.astype(dtype)


def lsfd_weights(h: ArrayLike, noise_var: ArrayLike, served: ArrayLike | None = None) -> Array:
    """Level 3's weights 1/(1 − E[g_lk]), of shape (..., L, K), for perfectly known channels.

    `h` is (fades, ..., L, N, K): other fades of the same drop than those to be detected.
    `noise_var` broadcasts to (..., L), and `served` to (..., L, K).

    Example:
        >>> fades = np.full((10, 1, 1, 1), 2 + 0j)  # one link, whose gain g is always 4/5
        >>> fastep.lsfd_weights(fades, noise_var=1.0)
        array([[5.]])
    """
    fades = checks.finite("h", h)
    aps, antennas, users = checks.core_shape("h", fades, "L, N, K")
    if fades.ndim < 4 or len(fades) == 0:
        raise ValueError(f"h must have shape (fades, ..., L, N, K), not {fades.shape}")
    mask = (
        np.ones((aps, users), bool)
        if served is None
        else checks.numeric("served", served, real=True)
    )
    checks.core_shape("served", mask, "L, K", (aps, users))
    checks.require_binary("served", mask)
    checks.batch_shape({"h": (fades[0], 3), "served": (mask, 2)})
    errors = lmmse(np.zeros(antennas, fades.dtype), fades * (mask[..., None, :] != 0), noise_var)[1]
    return (mask != 0) / errors.mean(axis=0)
