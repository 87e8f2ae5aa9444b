"""What an AP computes, on arrays: LMMSE, the extrinsic message, and both as one step."""

from __future__ import annotations

from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from .._arrays import checks
from .._arrays.call import Array, begin, describe, get, is_complex, next_tile, put, require_positive
from .._arrays.status import BAD_ARGUMENT, BAD_SHAPE
from .._arrays.whitening import noise_scale
from .._arrays.wrap import flat, run
from .._core import lmmse as core
from .._core import messages
from .._core.operand import Cursor, Operand, fail, magnitude
from .._core.scalar_lmmse import Tridiagonal, reduce_channel, reduce_symbol, scalar_lmmse
from .._runtime.jit import entry, inline, kernel
from .._simd import Arena, Complexes, Reals, complexes, local, reals, reshape, zero
from ..catalog import checked_option
from .options import DEFAULTS


class Work(NamedTuple):
    """One AP's problem and its solution."""

    ap: core.Ap
    stored: Complexes  # h, as the array has it
    scale: Reals
    prior: core.Gaussian
    update: core.Update
    reduced: Tridiagonal
    scratch: core.Scratch


@inline
def _allocate(arena: Arena, antennas: int, users: int) -> Work:
    n = min(antennas, users)
    stored = complexes(arena, antennas * users, 1)
    y = complexes(arena, antennas, 1)
    ap = core.Ap(
        antennas,
        users,
        1.0,
        reshape(stored, users).T,
        y,
        complexes(arena, n, n),
        complexes(arena, n, 1),
    )
    update = core.new_update(arena, n, users)
    reduced = Tridiagonal(
        update.factor,
        reals(arena, n, 1),
        complexes(arena, n, 1),
        reals(arena, 2, 1),
        complexes(arena, users, n),
        complexes(arena, n, 1),
    )
    prior = core.new_gaussian(arena, users)
    scratch = core.new_scratch(arena, n, users)
    return Work(ap, stored, reals(arena, 1, 1), prior, update, reduced, scratch)


@kernel
def _solve(work: Work, noise_var: Operand, scalar: bool, cursor: Cursor) -> None:
    ap = work.ap
    entries = work.ap.antennas * work.ap.users
    require_positive(work.prior.variance, ap.users, False, cursor)
    if is_complex(noise_var):
        fail(cursor, BAD_ARGUMENT)
    noise_scale(noise_var, cursor, 0, magnitude(work.stored, entries) / entries, work.scale)
    for i in range(entries):
        work.stored[i] = work.scale[0] * work.stored[i]
    for i in range(ap.antennas):
        ap.y[i] = work.scale[0] * ap.y[i]
    core.prepare_channel(ap)
    core.prepare_symbol(ap)
    if scalar:
        # Deviations from the first variance, so that equal variances give exactly that value.
        u = work.prior.variance
        deviation = zero(work.scale)
        for k in range(ap.users):
            deviation += u[k] - u[0]
        u[0] = u[0] + deviation / ap.users
        reduce_channel(ap, work.reduced, work.scratch)
        reduce_symbol(ap, work.reduced)
        scalar_lmmse(ap, work.reduced, work.prior, False, work.update, work.scratch)
    else:
        core.lmmse_variance(ap, work.prior.variance, work.update, work.scratch)
        core.lmmse_mean(ap, work.prior, False, work.update, work.scratch)


@entry
def _ap_into(
    y: Array,
    h: Array,
    noise_var: Array,
    prior_mean: Array,
    prior_var: Array,
    scalar: bool,
    as_message: bool,
    complex_out: Array,
    real_out: Array,
    work: Array,
) -> int:
    count, antennas, users = h.shape
    per_user = (
        prior_mean.shape == prior_var.shape == complex_out.shape == real_out.shape == (count, users)
    )
    if not (per_user and y.shape == (count, antennas) and noise_var.shape == (count,)):
        return BAD_SHAPE
    cursor = local(Cursor, complex_out)
    arena = local(Arena, complex_out)
    if begin(cursor, arena, work, (1, antennas, users)):
        memory = _allocate(arena, antennas, users)
        out = messages.Message(memory.update.variance, memory.update.shift)
        while next_tile(cursor, count):
            get(y, cursor, memory.ap.y)
            get(h, cursor, memory.stored)
            get(prior_mean, cursor, memory.prior.mean)
            get(prior_var, cursor, memory.prior.variance)
            _solve(memory, describe(noise_var, local(Operand, cursor)), scalar, cursor)
            if as_message:
                messages.extrinsic(memory.prior.mean, memory.update, users, out)
            else:
                for k in range(users):
                    memory.update.shift[k] = memory.prior.mean[k] + memory.update.shift[k]
            put(out.weighted_mean.T, cursor, complex_out, False)
            put(out.precision.T, cursor, real_out, False)
    return cursor.status


@entry
def lmmse_into(
    y: Array,
    h: Array,
    noise_var: Array,
    prior_mean: Array,
    prior_var: Array,
    mean: Array,
    variance: Array,
    work: Array,
) -> int:
    """`lmmse` for compiled callers. The workspace's sizes are (1, N, D).

    `y` is (B, N), `h` (B, N, D) and `noise_var` (B,). The prior, and the outputs `mean` and
    `variance`, are (B, D).

    Example:
        >>> y, h = np.full((1, 1), 2 + 0j), np.ones((1, 1, 1), complex)
        >>> prior = np.zeros((1, 1), complex), np.ones((1, 1))
        >>> work = np.empty(fk.workspace_size(1, 1, 1), np.uint8)
        >>> mean, variance = np.empty((1, 1), complex), np.empty((1, 1))
        >>> fk.lmmse_into(y, h, np.ones(1), *prior, mean, variance, work), variance
        (0, array([[0.5]]))
    """
    return _ap_into(y, h, noise_var, prior_mean, prior_var, False, False, mean, variance, work)


@entry
def ap_step_into(
    y: Array,
    h: Array,
    noise_var: Array,
    prior_mean: Array,
    prior_var: Array,
    scalar: bool,
    precision: Array,
    weighted_mean: Array,
    work: Array,
) -> int:
    """`ap_step` for compiled callers. The workspace's sizes are (1, N, D).

    `y` is (B, N), `h` (B, N, D) and `noise_var` (B,). The prior, and the outputs `precision` and
    `weighted_mean`, are (B, D). `scalar` averages the variances over the users.

    Example:
        >>> y, h = np.full((1, 1), 2 + 0j), np.ones((1, 1, 1), complex)
        >>> prior = np.zeros((1, 1), complex), np.ones((1, 1))
        >>> work = np.empty(fk.workspace_size(1, 1, 1), np.uint8)
        >>> p, e = np.empty((1, 1)), np.empty((1, 1), complex)
        >>> fk.ap_step_into(y, h, np.ones(1), *prior, False, p, e, work), e
        (0, array([[2.+0.j]]))
    """
    return _ap_into(
        y, h, noise_var, prior_mean, prior_var, scalar, True, weighted_mean, precision, work
    )


@entry
def extrinsic_into(
    mean: Array,
    variance: Array,
    prior_mean: Array,
    prior_var: Array,
    precision: Array,
    weighted_mean: Array,
    work: Array,
) -> int:
    """`extrinsic` for compiled callers. All arrays are (B, D), and the workspace is (1, 1, D).

    Example:
        >>> posterior = np.ones((1, 1), complex), np.full((1, 1), 0.5)
        >>> prior = np.zeros((1, 1), complex), np.ones((1, 1))
        >>> p, e = np.empty((1, 1)), np.empty((1, 1), complex)
        >>> work = np.empty(fk.workspace_size(1, 1, 1), np.uint8)
        >>> fk.extrinsic_into(*posterior, *prior, p, e, work), e
        (0, array([[2.+0.j]]))
    """
    count, users = shape = mean.shape
    if (
        not variance.shape
        == prior_mean.shape
        == prior_var.shape
        == precision.shape
        == weighted_mean.shape
        == shape
    ):
        return BAD_SHAPE
    cursor = local(Cursor, weighted_mean)
    arena = local(Arena, weighted_mean)
    if begin(cursor, arena, work, (1, 1, users)):
        prior = core.new_gaussian(arena, users)
        update = core.new_update(arena, 0, users)
        out = messages.new_message(arena, users)
        while next_tile(cursor, count):
            get(mean, cursor, update.shift)
            get(variance, cursor, update.variance)
            get(prior_mean, cursor, prior.mean)
            get(prior_var, cursor, prior.variance)
            require_positive(update.variance, users, False, cursor)
            require_positive(prior.variance, users, False, cursor)
            for k in range(users):
                update.shift[k] = update.shift[k] - prior.mean[k]
                update.explained[k] = (prior.variance[k] - update.variance[k]) / prior.variance[k]
            messages.extrinsic(prior.mean, update, users, out)
            put(out.precision.T, cursor, precision, False)
            put(out.weighted_mean.T, cursor, weighted_mean, False)
    return cursor.status


def _problem(
    y: ArrayLike, h: ArrayLike, noise_var: ArrayLike, prior_mean: ArrayLike, prior_var: ArrayLike
) -> tuple[tuple[int, ...], tuple[Array, ...]]:
    channel = checks.finite("h", h)
    antennas, users = checks.core_shape("h", channel, "N, D")
    received = checks.finite("y", y)
    checks.core_shape("y", received, "N", (antennas,))
    noise = checks.variance("noise_var", noise_var)
    a = checks.spread("prior_mean", checks.finite("prior_mean", prior_mean), "D", (users,))
    u = checks.spread(
        "prior_var", checks.variance("prior_var", prior_var, positive=True), "D", (users,)
    )
    named = {
        "y": (received, 1),
        "h": (channel, 2),
        "noise_var": (noise, 0),
        "prior_mean": (a, 1),
        "prior_var": (u, 1),
    }
    shape = checks.batch_shape(named)
    real, complex_ = checks.precision_of(received, channel)
    return shape, (
        flat(received, shape, (antennas,), complex_),
        flat(channel, shape, (antennas, users), complex_),
        flat(noise, shape, (), float),
        flat(a, shape, (users,), complex_),
        flat(u, shape, (users,), real),
    )


def _call(arrays: tuple[ArrayLike, ...], scalar: bool, as_message: bool) -> list[Array]:
    shape, inputs = _problem(*arrays)
    _, antennas, users = inputs[1].shape
    outputs: Any = [((users,), inputs[3].dtype), ((users,), inputs[4].dtype)]
    return run(
        _ap_into,
        (*inputs, scalar, as_message),
        shape,
        outputs,
        (1, antennas, users),
        "y, h or the prior",
    )


def lmmse(
    y: ArrayLike,
    h: ArrayLike,
    noise_var: ArrayLike,
    prior_mean: ArrayLike = 0.0,
    prior_var: ArrayLike = 1.0,
) -> tuple[Array, Array]:
    """The posterior of the symbols x in y = Hx + n, under a Gaussian prior. It is step 1 of EP.

    Args:
        y: (..., N) what one AP has received.
        h: (..., N, D) the channels of the D users that it serves.
        noise_var: (...) the noise variance at each antenna.
        prior_mean: (..., D), or anything that broadcasts to that.
        prior_var: likewise.

    Returns:
        The posterior means μ and variances diag Σ, both (..., D).

    Example:
        >>> mean, variance = fk.lmmse(y=[2.0], h=[[1.0]], noise_var=1.0)
        >>> mean, variance
        (array([1.+0.j]), array([0.5]))
    """
    mean, variance = _call((y, h, noise_var, prior_mean, prior_var), False, False)
    return mean, variance


def ap_step(
    y: ArrayLike,
    h: ArrayLike,
    noise_var: ArrayLike,
    prior_mean: ArrayLike = 0.0,
    prior_var: ArrayLike = 1.0,
    variance: str = DEFAULTS["variance"],
) -> tuple[Array, Array]:
    """An AP's fronthaul message: `lmmse` and then `extrinsic`, without their cancellation.

    Args:
        y: (..., N) what the AP has received.
        h: (..., N, D) the channels of the D users that it serves.
        noise_var: (...) the noise variance at each antenna.
        prior_mean: (..., D), from `central_step`; 0 in the first iteration.
        prior_var: (..., D), likewise; 1 in the first iteration.
        variance: `per_user`, or `scalar` to average all variances over the D users.

    Returns:
        The precision p and the weighted mean e, both (..., D). The AP's own estimate is e/p.

    Example:
        >>> fk.ap_step(y=[2.0], h=[[1.0]], noise_var=1.0)
        (array([1.]), array([2.+0.j]))
    """
    scalar = checked_option("variance", variance) == "scalar"
    weighted_mean, precision = _call((y, h, noise_var, prior_mean, prior_var), scalar, True)
    return precision, weighted_mean


def extrinsic(
    mean: ArrayLike, variance: ArrayLike, prior_mean: ArrayLike = 0.0, prior_var: ArrayLike = 1.0
) -> tuple[Array, Array]:
    """Divide a Gaussian prior out of a posterior, element by element. It is step 2 of EP.

    Returns:
        The precision p = 1/variance − 1/prior_var, and the weighted mean
        e = mean/variance − prior_mean/prior_var. Both have the arguments' broadcast shape.

    Example:
        >>> fk.extrinsic(mean=[1.0], variance=[0.5])
        (array([1.]), array([2.+0.j]))
    """
    arrays = {
        "mean": checks.finite("mean", mean),
        "variance": checks.variance("variance", variance, positive=True),
        "prior_mean": checks.finite("prior_mean", prior_mean),
        "prior_var": checks.variance("prior_var", prior_var, positive=True),
    }
    shape = checks.batch_shape({name: (array, 0) for name, array in arrays.items()})
    real, complex_ = checks.precision_of(arrays["mean"])
    dtypes = (complex_, real, complex_, real)
    inputs = tuple(
        flat(a[..., None], shape, (1,), d) for a, d in zip(arrays.values(), dtypes, strict=True)
    )
    p, e = run(
        extrinsic_into, inputs, shape, [((1,), real), ((1,), complex_)], (1, 1, 1), "variance"
    )
    return p[..., 0], e[..., 0]
